//! Where a store is. This is the one place that chooses between a folder and a bucket.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

#[cfg(feature = "s3")]
use super::backend::BucketBackend;
use super::backend::{FolderBackend, StoreBackend};
use crate::model::{Error, Result};

const DEFAULT_STORE: &str = "bluerank-store";

/// The flags of every command that works on a store.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[cfg_attr(feature = "server", derive(clap::Args))]
pub(crate) struct StoreAddress {
    /// The folder of datasets, or s3://BUCKET/PREFIX
    #[cfg_attr(
        feature = "server",
        arg(long, value_name = "DIR", env = "BLUERANK_STORE", default_value = DEFAULT_STORE)
    )]
    pub store: PathBuf,

    /// The local folder that serves an s3:// store [default: ~/.cache/bluerank]
    #[cfg_attr(
        feature = "server",
        arg(long, value_name = "DIR", env = "BLUERANK_CACHE", hide_short_help = true)
    )]
    cache: Option<PathBuf>,

    /// How much of an s3:// store is kept in that folder [default: 4GiB]
    #[cfg_attr(
        feature = "server",
        arg(long, value_name = "SIZE", env = "BLUERANK_CACHE_SIZE", hide_short_help = true),
        arg(value_parser = crate::model::units::parse_size)
    )]
    cache_size: Option<u64>,
}

impl StoreAddress {
    /// The value of `--store`, unless that flag can be left out.
    pub fn unless_default(&self) -> Option<PathBuf> {
        Some(self.store.clone()).filter(|store| store != DEFAULT_STORE)
    }

    /// The address of a folder or a URL, with the default cache.
    pub(super) fn new(store: &Path) -> Self {
        Self { store: store.to_owned(), ..Self::default() }
    }

    pub(super) fn open_backend(&self) -> Result<Arc<dyn StoreBackend>> {
        match self.store.to_string_lossy().split_once("://") {
            None => Ok(Arc::new(FolderBackend::open(&self.store)?)),
            Some((scheme, _)) if scheme.eq_ignore_ascii_case("s3") => self.open_bucket(),
            Some(_) => Err(self.invalid("is neither a folder nor an s3:// URL")),
        }
    }

    #[cfg(feature = "s3")]
    fn open_bucket(&self) -> Result<Arc<dyn StoreBackend>> {
        Ok(Arc::new(BucketBackend::open(&self.store, self.cache.as_deref(), self.cache_size)?))
    }

    #[cfg(not(feature = "s3"))]
    fn open_bucket(&self) -> Result<Arc<dyn StoreBackend>> {
        Err(self.invalid("is in a bucket; build bluerank with its Cargo feature `s3` to open it"))
    }

    fn invalid(&self, cause: &str) -> Error {
        Error::Invalid(format!("the store {} {cause}", self.store.display()))
    }
}
