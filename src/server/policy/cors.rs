//! CORS: which pages from other origins may read the server's responses.

use axum::http::{HeaderMap, HeaderName, HeaderValue, Method, Request, StatusCode, Uri, header};
use axum::response::{IntoResponse, Response};

use super::route::{Permission, Route};
use crate::model::{Error, Result};
use crate::server::problem::Problem;

const ANY_ORIGIN: &str = "*";
const EXPOSED_HEADERS: &str = "ETag, Location, Retry-After, Content-Disposition, WWW-Authenticate, \
    Bluerank-Rows, Bluerank-To, Bluerank-Error, Bluerank-Max-Error-Reached, \
    Bluerank-Skipped-Steps, \
    Grpc-Status, Grpc-Message";

pub(crate) struct CorsPolicy {
    /// The origins of `--allow-origin`, as browsers spell them.
    allowed: Vec<String>,
    public: bool,
}

impl CorsPolicy {
    pub fn new(flags: &[String], public: bool) -> Result<Self> {
        let flags = flags.iter().map(|flag| flag.trim()).filter(|flag| !flag.is_empty());
        Ok(Self { allowed: flags.map(canonical_origin).collect::<Result<_>>()?, public })
    }

    /// Whether this origin was allowed by name, and not just by `*`.
    pub fn allows_by_name(&self, origin: &str) -> bool {
        origin != ANY_ORIGIN && self.allowed.iter().any(|allowed| allowed == origin)
    }

    /// The value of `Access-Control-Allow-Origin`.
    fn allow_origin_header(
        &self,
        origin: Option<&HeaderValue>,
        permission: Permission,
    ) -> Option<HeaderValue> {
        let is_public = self.public && matches!(permission, Permission::Anyone | Permission::Read);
        if is_public || self.allowed.iter().any(|allowed| allowed == ANY_ORIGIN) {
            return Some(HeaderValue::from_static(ANY_ORIGIN));
        }
        origin
            .filter(|origin| origin.to_str().is_ok_and(|origin| self.allows_by_name(origin)))
            .cloned()
    }

    /// Answers a browser's preflight request. Returns `None` for any other request.
    pub fn preflight<B>(&self, request: &Request<B>) -> Option<Response> {
        let request_headers = request.headers();
        let method = request_headers.get(header::ACCESS_CONTROL_REQUEST_METHOD);
        let method = method.filter(|_| request.method() == Method::OPTIONS)?;
        let route = Route::of(&Method::from_bytes(method.as_bytes()).ok()?, request.uri().path());
        let Some(origin) =
            self.allow_origin_header(request_headers.get(header::ORIGIN), route.permission)
        else {
            let detail = "pages from this origin may not do that; see --allow-origin";
            return Some(Problem::forbidden(detail).into_response());
        };
        let private_network = HeaderName::from_static("access-control-allow-private-network");
        let mut headers = HeaderMap::from_iter([
            (header::ACCESS_CONTROL_ALLOW_ORIGIN, origin),
            (header::ACCESS_CONTROL_ALLOW_METHODS, method.clone()),
            (header::ACCESS_CONTROL_MAX_AGE, HeaderValue::from_static("7200")),
            (private_network, HeaderValue::from_static("true")),
        ]);
        if let Some(names) = request_headers.get(header::ACCESS_CONTROL_REQUEST_HEADERS) {
            headers.insert(header::ACCESS_CONTROL_ALLOW_HEADERS, names.clone());
        }
        Some((StatusCode::NO_CONTENT, headers).into_response())
    }

    /// Adds the CORS headers to a response for a page from `origin`.
    pub fn add_headers(
        &self,
        origin: Option<&HeaderValue>,
        permission: Permission,
        headers: &mut HeaderMap,
    ) {
        let granted = self.allow_origin_header(origin, permission);
        if !self.allowed.is_empty() && granted.as_ref().is_none_or(|origin| origin != ANY_ORIGIN) {
            headers.append(header::VARY, HeaderValue::from_static("Origin"));
        }
        if let Some(origin) = granted {
            headers.insert(header::ACCESS_CONTROL_ALLOW_ORIGIN, origin);
            headers.insert(
                header::ACCESS_CONTROL_EXPOSE_HEADERS,
                HeaderValue::from_static(EXPOSED_HEADERS),
            );
        }
    }
}

/// Spells an origin as browsers do: in lower case, and without the scheme's default port.
fn canonical_origin(flag: &str) -> Result<String> {
    if flag == ANY_ORIGIN {
        return Ok(ANY_ORIGIN.into());
    }
    let uri = flag.to_lowercase().parse::<Uri>().unwrap_or_default();
    match (uri.scheme_str(), uri.host(), uri.port_u16(), uri.path()) {
        (Some(scheme @ "http"), Some(host), Some(80), "/")
        | (Some(scheme @ "https"), Some(host), Some(443), "/")
        | (Some(scheme), Some(host), None, "/") => Ok(format!("{scheme}://{host}")),
        (Some(scheme), Some(host), Some(port), "/") => Ok(format!("{scheme}://{host}:{port}")),
        _ => Err(Error::Invalid(format!(
            "--allow-origin takes a scheme and a host with no path, such as \
             https://viewer.example or http://localhost:5173, not {flag:?}"
        ))),
    }
}
