//! The HTTP client behind `--server`.

use std::io::{self, Read};
use std::time::Duration;

use serde::Deserialize;
use serde::de::DeserializeOwned;
use ureq::http::{Method, Request, Response, Uri, request};
use ureq::tls::{Certificate, RootCerts, TlsConfig};
use ureq::{Agent, AsSendBody, Body, SendBody};

use crate::jobs::{Job, JobRequest};
use crate::model::{DatasetInfo, DatasetName, DatasetSummary, Error, Result};
use crate::net::{crypto_provider, is_loopback};
use crate::query::{Query, QuerySteps};
use crate::store::END_OF_STREAM;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(20);
/// A server that is silent for this long is taken to be gone.
const SILENCE_TIMEOUT: Duration = Duration::from_secs(120);
const PIECE_BYTES: u64 = 256 << 10;

pub(crate) struct ServerClient {
    agent: Agent,
    /// The server's address, without a slash at its end.
    url: String,
    token: Option<String>,
}

/// In what an answer falls short of its query.
pub(crate) struct AnswerNotes {
    /// False if no stored prefix has an error within `max_error`.
    pub reached: bool,
    /// How many steps are left out because they have no trajectories.
    pub skipped_steps: usize,
}

impl ServerClient {
    pub fn new(url: &str, token: Option<String>) -> Result<Self> {
        let scheme = if url.contains("://") { "" } else { "http://" };
        // The viewer's address has its view after a `#`.
        let server = url.split_once('#').map_or(url, |(server, _)| server);
        let url = format!("{scheme}{}", server.trim_end_matches('/'));
        let uri = url.parse::<Uri>().ok();
        let Some(uri) = uri.filter(|uri| matches!(uri.scheme_str(), Some("http" | "https"))) else {
            return Err(Error::Invalid(format!(
                "{url:?} is not a server's address, such as http://127.0.0.1:7700"
            )));
        };
        let mut config = Agent::config_builder()
            .http_status_as_error(false)
            .user_agent(concat!("bluerank/", env!("CARGO_PKG_VERSION")))
            .timeout_connect(Some(CONNECT_TIMEOUT))
            .timeout_per_read(Some(SILENCE_TIMEOUT))
            .timeout_per_write(Some(SILENCE_TIMEOUT));
        if uri.scheme_str() == Some("https") {
            config = config.tls_config(tls_config());
        } else {
            // TLS is set up only for an `https` address, so a redirect to one could not be
            // followed.
            config = config.max_redirects(0);
        }
        if uri.host().is_some_and(is_loopback) {
            config = config.proxy(None);
        }
        Ok(Self { agent: config.build().new_agent(), url, token })
    }

    pub fn summaries(&self) -> Result<Vec<DatasetSummary>> {
        #[derive(Deserialize)]
        struct DatasetsBody {
            datasets: Vec<DatasetSummary>,
        }
        Ok(self.get::<DatasetsBody>("/v1/datasets")?.datasets)
    }

    /// The description, with its steps' curves if they are wanted.
    pub fn describe(&self, name: &DatasetName, with_curves: bool) -> Result<DatasetInfo> {
        let mut info: DatasetInfo = self.get(&format!("/v1/datasets/{name}"))?;
        if with_curves {
            for step in &mut info.steps {
                *step = self.get(&format!("/v1/datasets/{name}/steps/{}", step.index))?;
            }
        }
        Ok(info)
    }

    /// Hands over the Arrow stream of a query in pieces. Returns what the headers tell of it.
    pub fn download(
        &self,
        query: &Query,
        mut take: impl FnMut(&[u8]) -> Result<()>,
    ) -> Result<AnswerNotes> {
        let route = match query.steps {
            QuerySteps::One(index) => format!("steps/{index}/points"),
            QuerySteps::Series { .. } => "trajectories".into(),
        };
        let mut parameters = form_urlencoded::Serializer::new(String::new());
        let parameters = parameters.extend_pairs(query.parameters()).finish();
        let path = format!("/v1/datasets/{}/{route}?{parameters}", query.dataset);
        let accept = "application/vnd.apache.arrow.stream; codecs=\"zstd\"";
        let request_rows =
            || self.send(self.request(Method::GET, &path).header("accept", accept), ());
        let response = request_rows()?;
        let header = |name: &str| response.headers().get(name)?.to_str().ok();
        let notes = AnswerNotes {
            reached: header("bluerank-max-error-reached").is_none_or(|text| text == "true"),
            skipped_steps: header("bluerank-skipped-steps")
                .and_then(|t| t.parse().ok())
                .unwrap_or(0),
        };
        let mut body = response.into_body().into_reader();
        let mut piece = Vec::new();
        let cause = loop {
            // The last bytes stay, to be compared with the end-of-stream mark. A proxy may end an
            // answer that broke off as if it were whole, and Arrow's reader does not need the mark.
            let kept = piece.len().min(END_OF_STREAM.len());
            piece.drain(..piece.len() - kept);
            match body.by_ref().take(PIECE_BYTES).read_to_end(&mut piece) {
                Ok(0) if piece == END_OF_STREAM => return Ok(notes),
                Ok(0) => break "its end is missing".to_owned(),
                Ok(_) => take(&piece[kept..])?,
                Err(error) => break error.to_string(),
            }
        };
        // A server that has run into damage names it when it is asked again.
        request_rows()?;
        Err(Error::Failed(format!("the answer from {} broke off: {cause}", self.url)))
    }

    /// Uploads a file, and returns the name by which a job can use it.
    pub fn upload(&self, name: &str, bytes: &mut dyn Read, length: u64) -> Result<String> {
        #[derive(Deserialize)]
        struct UploadBody {
            input: String,
        }
        let name: String = form_urlencoded::byte_serialize(name.as_bytes()).collect();
        let request = self
            .request(Method::PUT, &format!("/v1/uploads/{}", name.replace('+', "%20")))
            .header("content-length", length)
            .header("expect", "100-continue");
        Ok(self.json::<UploadBody>(self.send(request, SendBody::from_reader(bytes))?)?.input)
    }

    pub fn submit(&self, job: &JobRequest) -> Result<Job> {
        let request =
            self.request(Method::POST, "/v1/jobs").header("content-type", "application/json");
        self.json(self.send(request, serde_json::json!(job).to_string())?)
    }

    pub fn job(&self, id: &str) -> Result<Job> {
        self.get(&format!("/v1/jobs/{id}"))
    }

    pub fn cancel(&self, id: &str) -> Result<Job> {
        self.json(self.send(self.request(Method::POST, &format!("/v1/jobs/{id}/cancel")), "")?)
    }

    fn get<T: DeserializeOwned>(&self, path: &str) -> Result<T> {
        self.json(self.send(self.request(Method::GET, path), ())?)
    }

    fn json<T: DeserializeOwned>(&self, response: Response<Body>) -> Result<T> {
        let body = response.into_body().into_reader();
        serde_json::from_reader(io::BufReader::new(body)).map_err(|error| {
            Error::Failed(format!(
                "{} does not answer as a bluerank server does: {error}",
                self.url
            ))
        })
    }

    fn request(&self, method: Method, path: &str) -> request::Builder {
        let request = Request::builder().method(method).uri(format!("{}{path}", self.url));
        match &self.token {
            Some(token) => request.header("authorization", format!("Bearer {token}")),
            None => request,
        }
    }

    /// Sends a request, and turns a problem document into the error that it stands for.
    fn send(&self, request: request::Builder, body: impl AsSendBody) -> Result<Response<Body>> {
        #[derive(Deserialize)]
        struct ProblemBody {
            detail: String,
        }
        let request = request.body(body).map_err(|error| Error::Invalid(error.to_string()))?;
        let response = self.agent.run(request).map_err(|error| {
            Error::Failed(format!("cannot reach the server at {}: {error}", self.url))
        })?;
        let status = response.status();
        if status.is_success() {
            return Ok(response);
        }
        let problem = self.json::<ProblemBody>(response);
        let detail =
            problem.map_or_else(|_| format!("{} answers {status}", self.url), |p| p.detail);
        Err(match status.as_u16() {
            400 => Error::Invalid(detail),
            401 => Error::Failed(format!("{detail}; give it with --token or BLUERANK_TOKEN")),
            404 => Error::NotFound(detail),
            409 => Error::Conflict(detail),
            _ => Error::Failed(detail),
        })
    }
}

/// Trusts the system's authorities, or those that `SSL_CERT_FILE` names.
fn tls_config() -> TlsConfig {
    let roots = rustls_native_certs::load_native_certs().certs;
    let roots: Vec<_> = roots.iter().map(|der| Certificate::from_der(der).to_owned()).collect();
    TlsConfig::builder()
        .unversioned_rustls_crypto_provider(crypto_provider())
        .root_certs(RootCerts::new_with_certs(&roots))
        .build()
}
