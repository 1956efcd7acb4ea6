//! The usual `AWS_*` variables and files.

use std::path::PathBuf;

use object_store::aws::AwsCredential;

use crate::model::{Error, Result};

const DEFAULT_MAX_ATTEMPTS: usize = 5;

pub(super) struct AwsSettings {
    /// `None` stands for Amazon's endpoint.
    pub endpoint: Option<String>,
    pub region: String,
    /// A key from the variables or the profile. Without it, a role may give a key.
    pub credential: Option<AwsCredential>,
    pub max_attempts: usize,
}

impl AwsSettings {
    /// Each request reads the settings, so a server takes up keys that were renewed in a file.
    pub fn read() -> Result<Self> {
        let profile = AwsProfile::read()?;
        let endpoint = env_variable(&["AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL", "AWS_ENDPOINT"]);
        let region = env_variable(&["AWS_REGION", "AWS_DEFAULT_REGION"]).or(profile.get("region"));
        let region = region.unwrap_or_else(|| "us-east-1".into());
        if !region.chars().all(|c| c.is_ascii_alphanumeric() || "-_".contains(c)) {
            return Err(Error::Failed(format!("{region:?} is not the name of a region")));
        }
        let endpoint = endpoint.or(profile.get("endpoint_url")).map(checked_url).transpose()?;
        let credential = match read_credential(|name| env_variable(&[&name.to_uppercase()]))? {
            Some(credential) => Some(credential),
            None => read_credential(|name| profile.get(name))?,
        };
        let max_attempts = match env_variable(&["AWS_MAX_ATTEMPTS"]) {
            Some(text) => text
                .parse()
                .map_err(|_| Error::Failed("AWS_MAX_ATTEMPTS must be a whole number".into()))?,
            None => DEFAULT_MAX_ATTEMPTS,
        };
        Ok(Self { endpoint, region, credential, max_attempts })
    }
}

/// Whether writes may carry `If-Match` and `If-None-Match`. The variable and its values are those
/// of the `object_store` crate, which other programs read too.
pub(super) fn has_conditional_writes() -> Result<bool> {
    match env_variable(&["AWS_CONDITIONAL_PUT"]).map(|value| value.to_lowercase()).as_deref() {
        None | Some("etag") => Ok(true),
        Some("disabled") => Ok(false),
        Some(_) => Err(Error::Failed("AWS_CONDITIONAL_PUT must be etag or disabled".into())),
    }
}

/// The host of one of Amazon's services.
pub(super) fn amazon_host(service: &str, region: &str) -> String {
    let country = if region.starts_with("cn-") { ".cn" } else { "" };
    format!("{service}.{region}.amazonaws.com{country}")
}

/// The trimmed value of the first of these environment variables that is not blank.
pub(super) fn env_variable(names: &[&str]) -> Option<String> {
    let values = names.iter().filter_map(|name| std::env::var(name).ok());
    values.map(|value| value.trim().to_owned()).find(|value| !value.is_empty())
}

/// Checks an endpoint with both parsers that `object_store` uses, as it panics if either fails.
pub(super) fn checked_url(text: String) -> Result<String> {
    let url = reqwest::Url::parse(&text).ok().filter(|_| text.parse::<hyper::Uri>().is_ok());
    match url.filter(|url| matches!(url.scheme(), "http" | "https") && text.contains("://")) {
        Some(_) => Ok(text),
        None => Err(Error::Failed(format!("the endpoint {text:?} is not like https://HOST:PORT"))),
    }
}

/// Whether an HTTP header can hold this text. `object_store` panics on any other text.
pub(super) fn fits_header(text: &str) -> bool {
    text.chars().all(|c| matches!(c, ' '..='~'))
}

/// Reads a key through `get`, which looks up a setting by its name in a profile.
fn read_credential(get: impl Fn(&str) -> Option<String>) -> Result<Option<AwsCredential>> {
    match (get("aws_access_key_id"), get("aws_secret_access_key")) {
        (Some(key_id), Some(secret_key)) => {
            Ok(Some(AwsCredential { key_id, secret_key, token: get("aws_session_token") }))
        }
        (None, None) => Ok(None),
        _ => Err(Error::Failed("give both AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY".into())),
    }
}

/// The names and values of one profile: first from the file `credentials`, then from `config`.
struct AwsProfile(Vec<(String, String)>);

impl AwsProfile {
    fn read() -> Result<Self> {
        let chosen = env_variable(&["AWS_PROFILE"]);
        let name = chosen.as_deref().unwrap_or("default");
        let mut entries = Vec::new();
        for (path_variable, file_name) in
            [("AWS_SHARED_CREDENTIALS_FILE", "credentials"), ("AWS_CONFIG_FILE", "config")]
        {
            let default_path = || Some(std::env::home_dir()?.join(".aws").join(file_name));
            let path = env_variable(&[path_variable]).map(PathBuf::from).or_else(default_path);
            let text = path.and_then(|path| std::fs::read_to_string(path).ok());
            entries.extend(profile_section(&text.unwrap_or_default(), name));
        }
        if chosen.is_some() && entries.is_empty() {
            return Err(Error::Failed(format!("AWS_PROFILE names {name:?}, which no file holds")));
        }
        Ok(Self(entries))
    }

    fn get(&self, name: &str) -> Option<String> {
        let mut entries = self.0.iter().filter(|(_, value)| !value.is_empty());
        entries.find(|(key, _)| key.eq_ignore_ascii_case(name)).map(|(_, value)| value.clone())
    }
}

/// The names and values in a profile's section of an INI file.
fn profile_section(text: &str, name: &str) -> Vec<(String, String)> {
    let mut is_in_section = false;
    let mut entries = Vec::new();
    for line in text.trim_start_matches('\u{feff}').lines().map(str::trim) {
        if let Some((title, _)) = line.strip_prefix('[').and_then(|rest| rest.split_once(']')) {
            is_in_section = title.strip_prefix("profile ").unwrap_or(title).trim() == name;
        } else if let Some((key, value)) = line.split_once('=')
            && is_in_section
        {
            entries.push((key.trim().into(), value.trim().into()));
        }
    }
    entries
}

#[cfg(test)]
mod tests {
    use super::amazon_host;

    #[test]
    fn china_has_a_domain_of_its_own() {
        assert_eq!(amazon_host("s3", "eu-north-1"), "s3.eu-north-1.amazonaws.com");
        assert_eq!(amazon_host("sts", "cn-north-1"), "sts.cn-north-1.amazonaws.com.cn");
    }
}
