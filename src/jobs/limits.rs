//! What jobs may read and how much they may ask for, which are flags of `bluerank serve`.

use std::path::PathBuf;
use std::time::Duration;

use crate::bucket::{self, S3Url, WebUrl};
use crate::model::units::{parse_duration, parse_size};
use crate::model::{Error, Result};

#[derive(Clone, Debug, clap::Args)]
#[command(next_help_heading = "Jobs")]
pub(crate) struct JobLimits {
    /// A folder, or an s3:// or https:// prefix, that jobs may read; give it again, or use commas, for more [default: none]
    #[arg(long, value_name = "ROOT", value_delimiter = ',')]
    pub sources: Vec<PathBuf>,

    /// The URLs that [`Self::checked`] has moved out of `sources`.
    #[arg(skip)]
    pub prefixes: Vec<S3Url>,

    /// Likewise, those of web servers.
    #[arg(skip)]
    pub web_prefixes: Vec<WebUrl>,

    /// How many jobs may wait beside the one that runs
    #[arg(long, value_name = "N", default_value_t = 64)]
    pub max_queue: usize,

    /// The largest upload
    #[arg(long, value_name = "SIZE", default_value = "16GiB", value_parser = parse_size)]
    pub max_upload: u64,

    /// How long an upload can be named in a job
    #[arg(long, value_name = "TIME", default_value = "24h", value_parser = parse_duration)]
    pub keep_uploads: Duration,

    /// How long a job is listed after it has ended
    #[arg(long, value_name = "TIME", default_value = "7d", value_parser = parse_duration)]
    pub keep_jobs: Duration,
}

impl JobLimits {
    /// Moves the URLs to `prefixes`, and makes the folders' paths canonical. Fails if a folder does
    /// not exist.
    pub fn checked(mut self) -> Result<Self> {
        self.sources.retain(|root| !root.as_os_str().is_empty());
        let urls = self.sources.extract_if(.., |root| bucket::is_s3_url(root));
        self.prefixes = urls.map(|root| S3Url::parse(&root)).collect::<Result<_>>()?;
        let urls = self.sources.extract_if(.., |root| bucket::is_web_url(root));
        self.web_prefixes = urls.map(|root| WebUrl::parse(&root)).collect::<Result<_>>()?;
        for root in &mut self.sources {
            *root = root.canonicalize().map_err(Error::io("let jobs read", root))?;
        }
        Ok(self)
    }
}
