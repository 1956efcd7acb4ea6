//! TLS for the server's port.

use std::path::Path;
use std::sync::Arc;

use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::TlsAcceptor;

use crate::model::{Error, Result};
use crate::net::crypto_provider;

/// Reads a chain of certificates and its private key, both in PEM.
pub(crate) fn tls_acceptor(chain_file: &Path, key_file: &Path) -> Result<TlsAcceptor> {
    let chain = CertificateDer::pem_file_iter(chain_file).and_then(Iterator::collect);
    let chain =
        chain.map_err(|error| Error::input(chain_file, format!("no certificate: {error}")))?;
    let key = PrivateKeyDer::from_pem_file(key_file)
        .map_err(|error| Error::input(key_file, format!("no private key: {error}")))?;
    let mut config = rustls::ServerConfig::builder_with_provider(crypto_provider())
        .with_safe_default_protocol_versions()
        .and_then(|builder| builder.with_no_client_auth().with_single_cert(chain, key))
        .map_err(|error| Error::input(chain_file, format!("not usable with this key: {error}")))?;
    config.alpn_protocols = vec![b"h2".to_vec(), b"http/1.1".to_vec()];
    Ok(Arc::new(config).into())
}
