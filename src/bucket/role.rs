//! Temporary keys for a role. A service is asked for a key only if an environment variable names
//! that service.

use std::sync::{Arc, OnceLock};

use object_store::RetryConfig;
use object_store::aws::AmazonS3ConfigKey::{
    ContainerAuthorizationTokenFile, ContainerCredentialsFullUri, ContainerCredentialsRelativeUri,
    MetadataEndpoint, RoleArn, RoleSessionName, StsEndpoint, WebIdentityTokenFile,
};
use object_store::aws::{AmazonS3Builder, AmazonS3ConfigKey, AwsCredential, AwsCredentialProvider};

use super::error::S3Error;
use super::settings::{amazon_host, checked_url, env_variable, fits_header};
use super::transport::S3Transport;
use crate::model::{Error, Result};

/// A key for the role, which is cached until shortly before it expires. `None` if no environment
/// variable names a role.
pub(super) async fn role_credential(
    region: &str,
    retry: &RetryConfig,
) -> Result<Option<Arc<AwsCredential>>, S3Error> {
    static PROVIDER: OnceLock<AwsCredentialProvider> = OnceLock::new();
    let provider = match PROVIDER.get() {
        Some(provider) => provider,
        None => {
            let Some(config) = provider_config(region).map_err(S3Error::permanent)? else {
                return Ok(None);
            };
            // `object_store` hands out its providers only as part of a store.
            let mut builder = AmazonS3Builder::new().with_bucket_name("unused");
            for (setting, value) in config {
                builder = builder.with_config(setting, value);
            }
            let store = builder.with_retry(retry.clone()).with_http_connector(S3Transport).build();
            let store = store.map_err(S3Error::permanent)?;
            PROVIDER.get_or_init(|| store.credentials().clone())
        }
    };
    // The status is dropped, so that a 404 of the key service cannot pass for a missing object.
    let failed = |error| {
        let S3Error { cause, is_transient, .. } = S3Error::from_library(&error);
        S3Error { is_transient, ..S3Error::permanent(format!("no key for the role: {cause}")) }
    };
    provider.get_credential().await.map(Some).map_err(failed)
}

/// The settings for the one key service that the environment names. They must be complete: with
/// any of them missing, `object_store` would turn to the address of Amazon's instance metadata.
fn provider_config(region: &str) -> Result<Option<Vec<(AmazonS3ConfigKey, String)>>> {
    let required = |name: &str| {
        env_variable(&[name]).ok_or_else(|| Error::Failed(format!("the role also needs {name}")))
    };
    let is_metadata_disabled = env_variable(&["AWS_EC2_METADATA_DISABLED"])
        .is_some_and(|value| value.eq_ignore_ascii_case("true"));
    Ok(if let Some(file) = env_variable(&["AWS_WEB_IDENTITY_TOKEN_FILE"]) {
        let endpoint = env_variable(&["AWS_ENDPOINT_URL_STS", "AWS_ENDPOINT_URL"]);
        let endpoint =
            endpoint.unwrap_or_else(|| format!("https://{}", amazon_host("sts", region)));
        Some(vec![
            (WebIdentityTokenFile, file),
            (RoleArn, required("AWS_ROLE_ARN")?),
            (
                RoleSessionName,
                env_variable(&["AWS_ROLE_SESSION_NAME"]).unwrap_or("bluerank".into()),
            ),
            (StsEndpoint, checked_url(endpoint)?),
        ])
    } else if let Some(path) = env_variable(&["AWS_CONTAINER_CREDENTIALS_RELATIVE_URI"]) {
        if !path.starts_with('/') || path.parse::<hyper::Uri>().is_err() {
            return Err(Error::Failed("AWS_CONTAINER_CREDENTIALS_RELATIVE_URI is no path".into()));
        }
        Some(vec![(ContainerCredentialsRelativeUri, path)])
    } else if let Some(url) = env_variable(&["AWS_CONTAINER_CREDENTIALS_FULL_URI"]) {
        let file = required("AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE")?;
        let token = std::fs::read_to_string(&file).map_err(Error::io("read", file.as_ref()))?;
        if !fits_header(&token) {
            return Err(Error::input(file, "it must hold only the token, with no line break"));
        }
        Some(vec![
            (ContainerCredentialsFullUri, checked_url(url)?),
            (ContainerAuthorizationTokenFile, file),
        ])
    } else {
        let url =
            env_variable(&["AWS_EC2_METADATA_SERVICE_ENDPOINT"]).filter(|_| !is_metadata_disabled);
        let url = url.map(checked_url).transpose()?;
        url.map(|url| vec![(MetadataEndpoint, url.trim_end_matches('/').into())])
    })
}
