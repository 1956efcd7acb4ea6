//! Blocking calls to S3, or to any object store that speaks its protocol.
//!
//! The calls are methods of [`S3Url`]. The `object_store` crate signs and repeats the requests,
//! and this module gives it the settings and the HTTP transport, and words its errors. `web`
//! downloads inputs from plain web servers by the same transport.

mod conditional;
mod error;
#[cfg(feature = "formats")]
mod inputs;
mod listing_page;
mod objects;
mod request;
mod role;
mod settings;
mod transport;
mod url;
mod web;
mod xml;

pub(crate) use conditional::ConditionalWrite;
#[cfg(feature = "formats")]
pub(crate) use inputs::{CopyScope, LocalCopies, expand_url, is_url, url_of_copy};
pub(crate) use objects::upload_all;
pub(crate) use request::back_off;
pub(crate) use url::{S3Url, is_s3_url};
pub(crate) use web::{WebUrl, is_web_url};
