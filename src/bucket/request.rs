//! One call of `object_store`: with the current settings, and from code that blocks.

use std::sync::{Arc, LazyLock};
use std::time::Duration;

use object_store::aws::{AmazonS3, AmazonS3Builder, AwsCredential};
use object_store::path::Path;
use object_store::{BackoffConfig, RetryConfig};
use tokio::runtime::{Builder, Runtime};

use super::error::S3Error;
use super::role::role_credential;
use super::settings::{AwsSettings, amazon_host, checked_url, fits_header};
use super::transport::S3Transport;
use super::url::S3Url;
use crate::blocking::while_waiting;

const FIRST_BACKOFF: Duration = Duration::from_millis(100);
/// Attempts share one signature, which S3 accepts for 15 minutes.
const MAX_RETRY_TIME: Duration = Duration::from_secs(10 * 60);
const MAX_IO_THREADS: usize = 4;

/// Runs a future on the calling thread, which may be any thread. Sockets and timers have a runtime
/// of their own, so the future waits for nothing of the server's runtime.
pub(super) fn block_on<T>(work: impl Future<Output = Result<T, S3Error>>) -> Result<T, S3Error> {
    static RUNTIME: LazyLock<std::io::Result<Runtime>> = LazyLock::new(|| {
        let threads =
            std::thread::available_parallelism().map_or(1, usize::from).min(MAX_IO_THREADS);
        Builder::new_multi_thread().worker_threads(threads).thread_name("s3").enable_all().build()
    });
    let _entered = RUNTIME.as_ref().map_err(S3Error::permanent)?.enter();
    // In one of tokio's tasks, the work would be made to yield to a scheduler that it blocks.
    while_waiting(|| pollster::block_on(tokio::task::coop::unconstrained(work)))
}

/// As [`block_on`], but gives up after `limit`, if there is one.
pub(super) fn block_on_within<T>(
    limit: Option<Duration>,
    work: impl Future<Output = Result<T, S3Error>>,
) -> Result<T, S3Error> {
    let Some(limit) = limit else { return block_on(work) };
    block_on(async {
        let too_late = |_| S3Error::transient(format!("no usable answer within {limit:?}"));
        tokio::time::timeout(limit, work).await.map_err(too_late)?
    })
}

/// Sleeps for a time that doubles with each attempt, with jitter so that rival writers drift apart.
pub(crate) fn back_off(attempts: u32) {
    let jitter = f64::from(getrandom::u32().unwrap_or(0)) / f64::from(u32::MAX);
    std::thread::sleep((FIRST_BACKOFF * (1 << attempts.min(6))).mul_f64(0.5 + jitter));
}

impl S3Url {
    /// Makes a request about this key, and repeats it after a transient error.
    pub(super) async fn request<T>(
        &self,
        request: impl AsyncFnOnce(&AmazonS3, &Path) -> object_store::Result<T>,
    ) -> Result<T, S3Error> {
        let mut settings = AwsSettings::read().map_err(S3Error::permanent)?;
        let retry = RetryConfig {
            backoff: BackoffConfig { init_backoff: FIRST_BACKOFF, base: 3.0, ..Default::default() },
            max_retries: settings.max_attempts.saturating_sub(1),
            retry_timeout: MAX_RETRY_TIME,
        };
        let credential = match settings.credential.take() {
            Some(credential) => Some(Arc::new(credential)),
            None => role_credential(&settings.region, &retry).await?,
        };
        let builder = self.client_builder(&settings, credential.as_deref())?.with_retry(retry);
        let key = Path::parse(&self.key).map_err(S3Error::permanent)?;
        let client = builder.build().map_err(S3Error::permanent)?;
        let is_signed = credential.is_some();
        request(&client, &key)
            .await
            .map_err(|error| add_advice(S3Error::from_library(&error), &settings, is_signed))
    }

    /// Configures a client for one call. That is cheap, as the transport keeps the connections.
    fn client_builder(
        &self,
        settings: &AwsSettings,
        credential: Option<&AwsCredential>,
    ) -> Result<AmazonS3Builder, S3Error> {
        let AwsSettings { endpoint, region, .. } = settings;
        // Amazon's certificate does not cover a bucket with dots in its name, and the names of old
        // buckets may not be valid in a host name. Those buckets are named in the path.
        let fits_host_name = |c| matches!(c, 'a'..='z' | '0'..='9' | '-');
        let is_virtual_hosted = endpoint.is_none() && self.bucket.chars().all(fits_host_name);
        let endpoint = match endpoint {
            Some(endpoint) => endpoint.clone(),
            None if is_virtual_hosted => {
                format!("https://{}.{}", self.bucket, amazon_host("s3", region))
            }
            None => format!("https://{}", amazon_host("s3", region)),
        };
        let mut builder = AmazonS3Builder::new()
            .with_http_connector(S3Transport)
            .with_endpoint(checked_url(endpoint).map_err(S3Error::permanent)?)
            .with_virtual_hosted_style_request(is_virtual_hosted)
            .with_bucket_name(&self.bucket)
            .with_region(region)
            .with_disable_bulk_delete(true)
            .with_skip_signature(credential.is_none())
            // The builder always gets a key, if only an empty one, so it never looks for its own.
            .with_access_key_id(credential.map_or("", |credential| &credential.key_id))
            .with_secret_access_key(credential.map_or("", |credential| &credential.secret_key));
        if let Some(AwsCredential { key_id, token, .. }) = credential {
            if !fits_header(key_id) || !token.as_deref().is_none_or(fits_header) {
                return Err(S3Error::permanent(
                    "the access key or the session token has odd characters",
                ));
            }
            if let Some(token) = token {
                builder = builder.with_token(token);
            }
        }
        Ok(builder)
    }
}

/// Adds to an error what the user can do about it, where its status or code tells.
fn add_advice(error: S3Error, settings: &AwsSettings, is_signed: bool) -> S3Error {
    let cause = match (error.status, &error.region) {
        _ if error.code == "NoSuchBucket" => {
            "there is no such bucket; check its name and AWS_ENDPOINT_URL".into()
        }
        (301 | 307 | 400, Some(region)) if *region != settings.region => {
            format!("the bucket is in another region; set AWS_REGION={region}")
        }
        (401 | 403, _) if is_signed => {
            format!("{error}; check the access key, its secret and its rights")
        }
        (401 | 403, _) => {
            format!("{error}; set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_PROFILE")
        }
        (412, _) => "it was changed meanwhile".into(),
        _ => return error,
    };
    S3Error { cause, ..error }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_task_of_another_runtime_can_wait() {
        let work = async {
            for _ in 0..1000 {
                tokio::task::coop::consume_budget().await;
            }
            tokio::time::sleep(Duration::from_millis(1)).await;
            Ok(7)
        };
        assert_eq!(block_on(work).unwrap(), 7);
    }
}
