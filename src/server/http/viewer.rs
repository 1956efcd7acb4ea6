//! The viewer: one page that holds its script and its style, which `build/viewer.rs` provides.

use std::io::Read;
use std::sync::LazyLock;

use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{Html, IntoResponse, Response};
use flate2::read::GzDecoder;

use super::headers::matches_if_none_match;
use crate::store::Checksum;

/// Empty if the build could not make the viewer.
const GZIPPED_PAGE: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/index.html.gz"));
/// The page has a policy of its own, which narrows the inline code down to its hashes.
const CONTENT_SECURITY_POLICY: &str = "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; \
    img-src data:; connect-src 'self'; base-uri 'none'; form-action 'none'";

static PLAIN_PAGE: LazyLock<Vec<u8>> = LazyLock::new(|| {
    let mut page = Vec::new();
    GzDecoder::new(GZIPPED_PAGE).read_to_end(&mut page).expect("the build made it");
    page
});

static ETAG: LazyLock<String> = LazyLock::new(|| format!("W/\"{}\"", Checksum::of(GZIPPED_PAGE)));

pub(super) async fn page(request: HeaderMap) -> Response {
    if GZIPPED_PAGE.is_empty() {
        return Html(include_str!("no_viewer.html")).into_response();
    }
    let headers = [
        (header::ETAG, ETAG.as_str()),
        (header::CACHE_CONTROL, "no-cache"),
        (header::VARY, "Accept-Encoding"),
        (header::CONTENT_SECURITY_POLICY, CONTENT_SECURITY_POLICY),
    ];
    if matches_if_none_match(&request, &ETAG) {
        (StatusCode::NOT_MODIFIED, headers).into_response()
    } else if accepts_gzip(&request) {
        (headers, [(header::CONTENT_ENCODING, "gzip")], Html(GZIPPED_PAGE)).into_response()
    } else {
        (headers, Html(PLAIN_PAGE.as_slice())).into_response()
    }
}

fn accepts_gzip(request: &HeaderMap) -> bool {
    let lists = request.get_all(header::ACCEPT_ENCODING).iter().flat_map(|list| list.to_str());
    lists.flat_map(|list| list.split(',')).any(|coding| {
        let (name, quality) = coding.split_once(';').unwrap_or((coding, "q=1"));
        let quality = quality.split_once('=').and_then(|(_, number)| number.trim().parse().ok());
        name.trim().eq_ignore_ascii_case("gzip") && quality != Some(0.0)
    })
}
