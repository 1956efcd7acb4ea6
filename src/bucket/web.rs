//! Inputs on a web server: `https://` and `http://` URLs, which share the transport of buckets.

use std::fmt;
use std::fs::File;
use std::io::{Seek, Write};
use std::path::{Component, Path, PathBuf};

use futures::TryStreamExt;
use hyper::header::{self, HeaderMap, HeaderValue};
use hyper::{Request, StatusCode};
use object_store::client::{HttpRequestBody, HttpResponse};
use percent_encoding::percent_decode_str;
use reqwest::Url;

use super::error::{S3Error, root_cause};
use super::request::{back_off, block_on};
use super::transport::send_unchecked;
use crate::model::{Error, Progress, Result};

const SCHEMES: [&str; 2] = ["https", "http"];
const MAX_REDIRECTS: usize = 10;
/// How many requests in a row may fail to bring further bytes.
const MAX_ATTEMPTS: u32 = 4;

/// The address of a file on a web server. It is shown without its query, which may hold a secret.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct WebUrl(Url);

/// Whether what was given as a path is an `https://` or `http://` URL.
pub(crate) fn is_web_url(path: &Path) -> bool {
    let scheme = path.to_str().and_then(|text| text.split_once("://"));
    scheme.is_some_and(|(scheme, _)| SCHEMES.iter().any(|known| scheme.eq_ignore_ascii_case(known)))
}

impl WebUrl {
    pub fn parse(path: &Path) -> Result<Self> {
        let text = path.to_string_lossy();
        let invalid = |cause: &dyn fmt::Display| {
            let shown = text.split('?').next().unwrap_or_default();
            Error::Invalid(format!("{}: {cause}", shown.rsplit('@').next().unwrap_or_default()))
        };
        let url = Url::parse(&text).map_err(|error| invalid(&error))?;
        Self::checked(url).map_err(|cause| invalid(&cause))
    }

    fn checked(mut url: Url) -> Result<Self, &'static str> {
        if !SCHEMES.contains(&url.scheme()) {
            return Err("this is not like https://HOST/PATH");
        }
        if !url.username().is_empty() || url.password().is_some() {
            return Err("a URL cannot have a user or a password");
        }
        url.set_fragment(None);
        Ok(Self(url))
    }

    /// The whole URL, with its query.
    pub fn as_str(&self) -> &str {
        self.0.as_str()
    }

    /// Whether this URL is `root`, or lies in the folder `root`.
    pub fn is_under(&self, root: &Self) -> bool {
        let rest = self.0.path().strip_prefix(root.0.path().trim_end_matches('/'));
        // A server may decode an escaped slash, and then resolve the dots beside it.
        let leads_up = |rest: &str| {
            let decoded = percent_decode_str(rest).decode_utf8_lossy().into_owned();
            decoded.split(['/', '\\']).any(|part| part == ".." || part.starts_with("..;"))
        };
        self.0.origin() == root.0.origin()
            && rest
                .is_some_and(|rest| (rest.is_empty() || rest.starts_with('/')) && !leads_up(rest))
    }

    /// Where a copy of the file lies in a folder of copies: `https+HOST/PATH`.
    pub fn relative_copy_path(&self) -> Result<PathBuf> {
        let refuse = |cause| Err(Error::input(self.to_string(), cause));
        if self.0.path().ends_with('/') {
            return refuse("a folder on a web server cannot be listed; name its files");
        }
        let path = percent_decode_str(self.0.path().trim_start_matches('/')).decode_utf8_lossy();
        let host = self.0.authority().replace(':', PORT_SEPARATOR);
        let path = Path::new(&format!("{}{SCHEME_SEPARATOR}{host}", self.0.scheme())).join(&*path);
        if !path.components().all(|part| matches!(part, Component::Normal(_))) {
            return refuse("this path cannot be the name of a file");
        }
        Ok(path)
    }

    /// Copies the file. After a broken connection, the copy goes on where it stopped if the server
    /// can tell that the file is the same. With `roots`, a redirect must stay under one of them.
    pub(super) fn download(
        &self,
        path: &Path,
        roots: Option<&[Self]>,
        progress: &Progress,
    ) -> Result<()> {
        let file = File::create(path).map_err(Error::io("create", path))?;
        let mut download = Download { path, file, copied: 0, validator: None, progress };
        let mut failures = 0;
        let mut most_copied = 0;
        loop {
            progress.check()?;
            // The outer result is the request's, and the inner result is the local file's.
            let error = match block_on(async {
                let response = self.get(&download.request_headers(), roots).await?;
                download.receive(response).await
            }) {
                Ok(result) => return result,
                Err(error) => error,
            };
            failures = if download.copied > most_copied { 1 } else { failures + 1 };
            most_copied = most_copied.max(download.copied);
            if !error.is_transient {
                return Err(Error::input(self.to_string(), error));
            } else if failures == MAX_ATTEMPTS {
                return Err(Error::unavailable("read", self.to_string().as_ref(), error));
            }
            back_off(failures);
        }
    }

    /// A successful response, after any redirects.
    async fn get(
        &self,
        headers: &HeaderMap,
        roots: Option<&[Self]>,
    ) -> Result<HttpResponse, S3Error> {
        let mut url = self.clone();
        for _ in 0..=MAX_REDIRECTS {
            let request = Request::get(url.as_str()).body(HttpRequestBody::empty());
            let mut request = request.map_err(S3Error::permanent)?;
            *request.headers_mut() = headers.clone();
            let response = send_unchecked(request).await?;
            let status = response.status();
            let location =
                response.headers().get(header::LOCATION).filter(|_| status.is_redirection());
            match (status, location) {
                (StatusCode::OK | StatusCode::PARTIAL_CONTENT, _) => return Ok(response),
                (_, Some(location)) => {
                    url = url.redirect(location, roots).map_err(S3Error::permanent)?
                }
                _ => {
                    let is_transient =
                        status.is_server_error() || matches!(status.as_u16(), 408 | 429);
                    return Err(S3Error {
                        is_transient,
                        ..S3Error::permanent(format!("the server answers {status}"))
                    });
                }
            }
        }
        Err(S3Error::permanent(format!("it has more than {MAX_REDIRECTS} redirects")))
    }

    fn redirect(&self, location: &HeaderValue, roots: Option<&[Self]>) -> Result<Self, String> {
        let target = self.0.join(&String::from_utf8_lossy(location.as_bytes())).ok();
        let target = target.and_then(|url| Self::checked(url).ok());
        let target = target.ok_or("it redirects to an address that cannot be used")?;
        if self.0.scheme() == "https" && target.0.scheme() != "https" {
            return Err(format!("it redirects to {target}, which is not encrypted"));
        }
        if roots.is_some_and(|roots| !roots.iter().any(|root| target.is_under(root))) {
            return Err(format!(
                "it redirects to {target}, which is not under a prefix of --sources"
            ));
        }
        Ok(target)
    }
}

/// In the name of a host's folder of copies, these stand for `://` and `:`. No bucket's name has them.
const SCHEME_SEPARATOR: &str = "+";
const PORT_SEPARATOR: &str = "=";

/// The URL that a path from [`WebUrl::relative_copy_path`] stands for, if it is such a path.
pub(super) fn url_of_relative_copy(path: &str) -> Option<String> {
    let (host, rest) = path.split_once('/').unwrap_or((path, ""));
    let (scheme, host) = host.split_once(SCHEME_SEPARATOR)?;
    Some(format!("{scheme}://{}/{rest}", host.replace(PORT_SEPARATOR, ":")))
}

impl fmt::Display for WebUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.as_str().split('?').next().unwrap_or_default())
    }
}

/// A copy that is under way.
struct Download<'a> {
    path: &'a Path,
    file: File,
    copied: u64,
    /// What tells the server which version of the file the copied bytes are from.
    validator: Option<HeaderValue>,
    progress: &'a Progress,
}

impl Download<'_> {
    fn request_headers(&self) -> HeaderMap {
        let mut headers = HeaderMap::new();
        headers.insert(header::ACCEPT_ENCODING, HeaderValue::from_static("identity"));
        let range = HeaderValue::from_str(&format!("bytes={}-", self.copied));
        if let (Some(validator), Ok(range), 1..) = (&self.validator, range, self.copied) {
            headers.insert(header::RANGE, range);
            headers.insert(header::IF_RANGE, validator.clone());
        }
        headers
    }

    async fn receive(&mut self, response: HttpResponse) -> Result<Result<()>, S3Error> {
        let (head, body) = response.into_parts();
        let text = |name| head.headers.get(name).and_then(|value| value.to_str().ok());
        let strong_tag =
            head.headers.get(header::ETAG).filter(|tag| tag.as_bytes().starts_with(b"\""));
        let mut length = None;
        if head.status == StatusCode::OK {
            self.copied = 0;
            self.validator = strong_tag.cloned();
            if let Err(error) = self.file.set_len(0).and_then(|()| self.file.rewind()) {
                return Ok(Err(Error::io("write", self.path)(error)));
            }
        } else {
            let range = text(header::CONTENT_RANGE).and_then(|range| {
                let rest = range.strip_prefix(&format!("bytes {}-", self.copied))?;
                rest.split_once('/')?.1.parse::<u64>().ok()
            });
            // A server that ignores `If-Range` may send the rest of another version.
            length =
                range.filter(|_| strong_tag.is_some() && strong_tag == self.validator.as_ref());
            if length.is_none() {
                self.validator = None;
                return Err(S3Error::transient(
                    "the server sends another part than was asked for".into(),
                ));
            }
        }
        let mut pieces = body.bytes_stream();
        let broken =
            |error| S3Error::transient(format!("the download broke off ({})", root_cause(&error)));
        while let Some(piece) = pieces.try_next().await.map_err(broken)? {
            let written = self.file.write_all(&piece).map_err(Error::io("write", self.path));
            if let Err(error) = written.and_then(|()| self.progress.check()) {
                return Ok(Err(error));
            }
            self.copied += piece.len() as u64;
        }
        if length.is_some_and(|length| self.copied != length) {
            return Err(S3Error::transient("the server sends only a part of the file".into()));
        }
        // `--update` and `serve` know an unchanged file by its time.
        let modified = text(header::LAST_MODIFIED)
            .and_then(|time| chrono::DateTime::parse_from_rfc2822(time).ok());
        let dated = modified.map_or(Ok(()), |time| self.file.set_modified(time.into()));
        Ok(dated.map_err(Error::io("write", self.path)))
    }
}
