//! Checks a request's token, host and origin. `docs/reference/api.md` has the table of who may do
//! what.

use axum::http::uri::Authority;
use axum::http::{HeaderMap, Request, StatusCode, header};

use super::cors::CorsPolicy;
use super::route::Permission;
use crate::model::{Error, Result};
use crate::net::is_loopback;
use crate::server::options::ServerOptions;
use crate::server::problem::{ApiResult, Problem};

pub(crate) struct AccessPolicy {
    /// The main token. Without one, the server is on loopback and open to this machine.
    token: Option<TokenHash>,
    read_token: Option<TokenHash>,
    /// Whether anyone may read datasets.
    public: bool,
    pub read_only: bool,
    pub cors: CorsPolicy,
}

/// A token's hash. BLAKE3 compares hashes in constant time, and a hash hides the token's length.
#[derive(PartialEq)]
struct TokenHash(blake3::Hash);

impl TokenHash {
    fn of(token: &str) -> Self {
        Self(blake3::hash(token.trim().as_bytes()))
    }

    fn from_flag(flag: &str, token: Option<&str>) -> Result<Option<Self>> {
        let usable = |token: &str| !token.is_empty() && token.bytes().all(|b| b.is_ascii_graphic());
        match token {
            Some(token) if !usable(token.trim()) => Err(Error::Invalid(format!(
                "{flag} must be ASCII letters, digits and signs without spaces, and not empty"
            ))),
            token => Ok(token.map(Self::of)),
        }
    }
}

impl AccessPolicy {
    /// Also returns the main token, if one had to be generated.
    pub fn new(options: &ServerOptions, on_loopback: bool) -> Result<(Self, Option<String>)> {
        let needs_token = options.token.is_none() && (!on_loopback || options.read_token.is_some());
        let generated = needs_token.then(crate::jobs::random_hex::<24>).transpose()?;
        let access = Self {
            token: TokenHash::from_flag(
                "--token",
                options.token.as_deref().or(generated.as_deref()),
            )?,
            read_token: TokenHash::from_flag("--read-token", options.read_token.as_deref())?,
            public: options.public,
            read_only: options.read_only,
            cors: CorsPolicy::new(&options.allow_origin, options.public)?,
        };
        if access.token.is_some() && access.token == access.read_token {
            return Err(Error::Invalid("--read-token must differ from --token".into()));
        }
        Ok((access, generated))
    }

    pub fn reading_needs_token(&self) -> bool {
        self.token.is_some() && !self.public
    }

    pub fn check<B>(&self, request: &Request<B>, permission: Permission) -> ApiResult<()> {
        let is_public = self.public && matches!(permission, Permission::Anyone | Permission::Read);
        match &self.token {
            None if is_public => {}
            None => self.check_local(request, permission)?,
            Some(_) if permission == Permission::Anyone => {}
            Some(_) if is_public && !request.headers().contains_key(header::AUTHORIZATION) => {}
            Some(token) => self.check_token(token, request.headers(), permission)?,
        }
        if self.read_only && permission == Permission::Write {
            return Err(Problem::forbidden("this server is read-only"));
        }
        Ok(())
    }

    fn check_token(
        &self,
        token: &TokenHash,
        headers: &HeaderMap,
        permission: Permission,
    ) -> ApiResult<()> {
        let unauthorized = |detail| Err(Problem::new(StatusCode::UNAUTHORIZED, detail));
        let value = headers.get(header::AUTHORIZATION).and_then(|value| value.to_str().ok());
        let bearer = value.and_then(|value| value.split_once(' '));
        let Some((_, given)) = bearer.filter(|(kind, _)| kind.eq_ignore_ascii_case("bearer"))
        else {
            return unauthorized("this needs a token, as the header `Authorization: Bearer TOKEN`");
        };
        let given = TokenHash::of(given);
        match (given == *token, Some(given) == self.read_token) {
            (true, _) => Ok(()),
            (_, true) if permission == Permission::Read => Ok(()),
            (_, true) => Err(Problem::forbidden("this token is for reading datasets only")),
            _ => unauthorized("this token is not the server's"),
        }
    }

    /// Guards a server without a token against web pages in this machine's browser. A page can
    /// point its own host name at loopback (DNS rebinding), and can post a form to any address
    /// (CSRF).
    fn check_local<B>(&self, request: &Request<B>, permission: Permission) -> ApiResult<()> {
        let header_text =
            |name| request.headers().get(name).map(|value| value.to_str().unwrap_or("?"));
        let host = request.uri().authority().map(Authority::as_str).or(header_text(header::HOST));
        let is_local = |host: &str| host.parse::<Authority>().is_ok_and(|a| is_loopback(a.host()));
        if let Some(host) = host.filter(|host| !is_local(host)) {
            return Err(Problem::forbidden(format!(
                "a server without a token answers only as localhost, not as {host:?}; start it \
                 with --token"
            )));
        }
        let is_same_origin = |origin: &str| origin.split_once("://").map(|(_, rest)| rest) == host;
        match header_text(header::ORIGIN).filter(|_| permission == Permission::Write) {
            Some(origin) if !is_same_origin(origin) && !self.cors.allows_by_name(origin) => {
                Err(Problem::forbidden(format!(
                    "a page from {origin:?} may change nothing here; see --allow-origin"
                )))
            }
            _ => Ok(()),
        }
    }
}

#[cfg(test)]
mod tests {
    use clap::{Args, Command, FromArgMatches};

    use super::*;

    #[test]
    fn any_other_address_than_loopback_gets_a_token() {
        let flags = ServerOptions::augment_args(Command::new("serve")).get_matches_from(["serve"]);
        let options = ServerOptions::from_arg_matches(&flags).unwrap();
        assert!(AccessPolicy::new(&options, true).unwrap().1.is_none());

        let (access, token) = AccessPolicy::new(&options, false).unwrap();
        let request = || Request::builder().header(header::HOST, "localhost");
        assert!(access.check(&request().body(()).unwrap(), Permission::Read).is_err());
        let bearer = format!("Bearer {}", token.unwrap());
        let request = request().header(header::AUTHORIZATION, bearer).body(()).unwrap();
        assert!(access.check(&request, Permission::Write).is_ok());
    }
}
