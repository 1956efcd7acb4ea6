//! Checks a page of a listing before `object_store` parses it.

use object_store::path::Path;

use super::error::S3Error;
use super::xml::{elements, first_text};

/// The keys and folders that were taken out of a page. They travel in the response's extensions.
#[derive(Clone)]
pub(super) struct UnusableKeys(pub Vec<String>);

/// Splits off the keys that `object_store` cannot name, since it would refuse the whole page for
/// any one of them. Fails for a page that is no listing, or that would end a listing too early.
pub(super) fn remove_unusable_keys(page: &str) -> Result<(String, UnusableKeys), S3Error> {
    if !page.contains("ListBucketResult") {
        return Err(S3Error::permanent(
            "the answer is not that of an S3 store; check AWS_ENDPOINT_URL",
        ));
    }
    let is_truncated = first_text(page, &["IsTruncated"]) == "true";
    if is_truncated && first_text(page, &["NextContinuationToken"]).is_empty() {
        return Err(S3Error::permanent("the store gives only a part, and no way to the rest"));
    }
    let mut usable_page = String::new();
    let mut unusable_keys = Vec::new();
    let mut copied_to = 0;
    for entry in elements(page, &["Contents", "CommonPrefixes"]) {
        let key = first_text(entry.content, &["Key", "Prefix"]);
        // `object_store` would drop a slash at the start, and so name another object.
        if Path::parse(&key).is_err() || key.starts_with('/') {
            usable_page += &page[copied_to..entry.range.start];
            copied_to = entry.range.end;
            unusable_keys.push(key);
        }
    }
    usable_page += &page[copied_to..];
    Ok((usable_page, UnusableKeys(unusable_keys)))
}
