//! The HTTP transport under `object_store`. That crate's own transport keeps the cause of a failure
//! in private types, would send requests for this machine to a proxy, and does not repeat a
//! listing that breaks off.

use std::sync::{LazyLock, OnceLock};
use std::time::Duration;

use futures::TryStreamExt;
use hyper::{Method, StatusCode};
use object_store::ClientOptions;
use object_store::client::{
    HttpClient, HttpConnector, HttpError, HttpErrorKind, HttpRequest, HttpResponse,
    HttpResponseBody, HttpService,
};
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;

use super::error::{S3Error, root_cause};
use super::listing_page::remove_unusable_keys;
use super::settings::env_variable;
use crate::net::{crypto_provider, is_loopback};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
const READ_TIMEOUT: Duration = Duration::from_secs(60);
/// An upload that is slower than this counts as broken.
const MIN_UPLOAD_BYTES_PER_SECOND: u64 = 32 << 10;
const MAX_IDLE_CONNECTIONS: usize = 64;
/// Far more than a page of a listing takes.
const MAX_TEXT_BYTES: usize = 16 << 20;

#[derive(Clone, Copy, Debug)]
pub(super) struct S3Transport;

impl HttpConnector for S3Transport {
    fn connect(&self, _: &ClientOptions) -> object_store::Result<HttpClient> {
        Ok(HttpClient::new(Self))
    }
}

#[async_trait::async_trait]
impl HttpService for S3Transport {
    async fn call(&self, request: HttpRequest) -> Result<HttpResponse, HttpError> {
        send_once(request).await.map_err(|error| {
            tracing::debug!("a request to the object store has failed: {error}");
            // `object_store` repeats a request of any method after `Request`, and none after `Unknown`.
            let kind =
                if error.is_transient { HttpErrorKind::Request } else { HttpErrorKind::Unknown };
            HttpError::new(kind, error)
        })
    }
}

/// Sends a request once, and gives the response whatever its status.
pub(super) async fn send_unchecked(request: HttpRequest) -> Result<HttpResponse, S3Error> {
    let method = request.method().clone();
    let uri = request.uri().clone();
    let host = uri.host().unwrap_or_default();
    let upload_time =
        Duration::from_secs(request.body().content_length() as u64 / MIN_UPLOAD_BYTES_PER_SECOND);
    let port = uri.port().map(|port| format!(":{port}")).unwrap_or_default();
    let no_response = |cause| S3Error::transient(format!("no answer from {host}{port} ({cause})"));
    let client = shared_client(bypasses_proxy(host), method == Method::PUT)?;
    match tokio::time::timeout(READ_TIMEOUT + upload_time, client.execute(request)).await {
        Ok(Ok(response)) => Ok(response),
        Ok(Err(error)) => Err(no_response(root_cause(&error))),
        Err(_elapsed) => Err(no_response("timed out".into())),
    }
}

/// Sends a request once. A response that reports an error becomes an error.
async fn send_once(request: HttpRequest) -> Result<HttpResponse, S3Error> {
    let (method, uri) = (request.method().clone(), request.uri().clone());
    let response = send_unchecked(request).await?;

    // An object's body is streamed. Any other body is read here, so that a break in it makes
    // `object_store` repeat the request.
    let is_listing = uri.query().is_some_and(|query| query.contains("list-type="));
    if response.status().is_success() && method != Method::POST && !is_listing {
        return Ok(response);
    }
    let (mut head, body) = response.into_parts();
    let mut text = read_text(body).await?;
    // The end of an upload in parts can fail after its status has been sent.
    if head.status != StatusCode::OK || text.contains("<Error>") {
        return Err(S3Error::from_response(&head, &text));
    }
    if is_listing {
        let (page, unusable_keys) = remove_unusable_keys(&text)?;
        head.extensions.insert(unusable_keys);
        text = page;
    }
    Ok(HttpResponse::from_parts(head, text.into()))
}

/// Whether a proxy could not reach this host: the machine itself, or a service on its link.
fn bypasses_proxy(host: &str) -> bool {
    let is_on_link = host.parse().is_ok_and(|address: std::net::Ipv4Addr| address.is_link_local());
    is_loopback(host) || is_on_link || host.starts_with("[fd00:ec2:")
}

/// One of four clients, which keep their connections for the life of the process.
fn shared_client(bypasses_proxy: bool, is_upload: bool) -> Result<&'static HttpClient, S3Error> {
    static TLS: LazyLock<Result<rustls::ClientConfig, S3Error>> = LazyLock::new(tls_config);
    static CLIENTS: [OnceLock<Result<HttpClient, S3Error>>; 4] = [const { OnceLock::new() }; 4];
    let build = || {
        let mut builder = reqwest::Client::builder()
            .redirect(reqwest::redirect::Policy::none())
            .pool_max_idle_per_host(MAX_IDLE_CONNECTIONS)
            .user_agent(concat!("bluerank/", env!("CARGO_PKG_VERSION")))
            .connect_timeout(CONNECT_TIMEOUT)
            .tls_backend_preconfigured(TLS.clone()?);
        if bypasses_proxy {
            builder = builder.no_proxy();
        }
        // The read timeout would also run while an upload's body is being sent.
        if !is_upload {
            builder = builder.read_timeout(READ_TIMEOUT);
        }
        builder.build().map(HttpClient::new).map_err(|error| S3Error::permanent(root_cause(&error)))
    };
    let index = 2 * usize::from(bypasses_proxy) + usize::from(is_upload);
    CLIENTS[index].get_or_init(build).as_ref().map_err(S3Error::clone)
}

/// Trusts the certificate authorities of the system or of `SSL_CERT_FILE`, and of `AWS_CA_BUNDLE`.
fn tls_config() -> Result<rustls::ClientConfig, S3Error> {
    let mut roots = rustls::RootCertStore::empty();
    roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    if let Some(path) = env_variable(&["AWS_CA_BUNDLE"]) {
        let bundle = CertificateDer::pem_file_iter(&path);
        let bundle = bundle
            .map_err(|error| S3Error::permanent(format!("AWS_CA_BUNDLE, {path}: {error}")))?;
        roots.add_parsable_certificates(bundle.flatten());
    }
    let builder = rustls::ClientConfig::builder_with_provider(crypto_provider());
    let builder = builder.with_safe_default_protocol_versions().map_err(S3Error::permanent)?;
    Ok(builder.with_root_certificates(roots).with_no_client_auth())
}

async fn read_text(body: HttpResponseBody) -> Result<String, S3Error> {
    let mut pieces = body.bytes_stream();
    let mut bytes = Vec::new();
    while let Some(piece) =
        pieces.try_next().await.map_err(|error| S3Error::from_library(&error))?
    {
        bytes.extend_from_slice(&piece);
        if bytes.len() > MAX_TEXT_BYTES {
            return Err(S3Error::permanent("the answer is too long for that of an S3 store"));
        }
    }
    Ok(String::from_utf8_lossy(&bytes).into_owned())
}
