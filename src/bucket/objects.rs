//! Listing, reading, writing and deleting objects.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{Read, Write};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use futures::{StreamExt, TryStreamExt, stream};
use object_store::list::{PaginatedListOptions, PaginatedListResult, PaginatedListStore};
use object_store::multipart::{MultipartStore, PartId};
use object_store::{
    GetOptions, GetRange, MultipartId, ObjectMeta, ObjectStore, ObjectStoreExt, PutMode,
};

use super::error::S3Error;
use super::listing_page::UnusableKeys;
use super::request::{block_on, block_on_within};
use super::url::S3Url;
use crate::blocking::{CONCURRENT_REQUESTS, map_concurrently};
use crate::model::{Error, Progress, Result};

/// A longer object is sent in parts. S3 takes up to 10,000, each of 5 MiB to 5 GiB but the last.
const PART_BYTES: u64 = 16 << 20;
const MAX_PARTS: u64 = 10_000;
const CONCURRENT_PARTS: usize = 4;
const MAX_CONCURRENT_UPLOADS: usize = 64;

/// An entry of a listing.
#[derive(Clone, Debug)]
pub(crate) struct ListedObject {
    pub url: S3Url,
    length: u64,
    etag: Option<String>,
    modified: SystemTime,
}

/// One level of a bucket's keys, as if the slashes made folders.
#[derive(Default)]
pub(super) struct ObjectListing {
    pub objects: Vec<ListedObject>,
    /// The prefixes of deeper keys. Each prefix ends in a slash.
    pub folders: Vec<String>,
    /// The keys and folders that `object_store` cannot name in a request.
    pub unusable_keys: Vec<String>,
}

impl S3Url {
    /// Lists the objects and folders whose keys start with this key, up to the next slash.
    pub(super) fn list(&self) -> Result<ObjectListing> {
        let mut listing = ObjectListing::default();
        let mut token = None;
        loop {
            let PaginatedListResult { mut result, page_token } =
                self.list_page(token.clone(), None, None)?;
            if let Some(UnusableKeys(keys)) = result.extensions.remove() {
                listing.unusable_keys.extend(keys);
            }
            // The empty object that some programs make for a folder comes without its last slash.
            let objects = result.objects.into_iter().map(|entry| self.listed_object(entry));
            listing.objects.extend(objects.filter(|object| object.url.key.starts_with(&self.key)));
            let folders = result.common_prefixes.iter().map(|folder| format!("{folder}/"));
            listing.folders.extend(folders.filter(|folder| *folder != self.key));
            let next_token = page_token.filter(|token| !token.is_empty());
            if next_token.is_none() || next_token == token {
                return Ok(listing);
            }
            token = next_token;
        }
    }

    /// The names of the folders directly in this folder.
    pub fn subfolders(&self) -> Result<Vec<String>> {
        let prefix = self.folder_prefix();
        let name = |key: &String| Some(key.strip_prefix(&prefix)?.trim_end_matches('/').to_owned());
        Ok(self.with_key(&prefix).list()?.folders.iter().filter_map(name).collect())
    }

    /// The names of the objects directly in this folder.
    pub fn file_names(&self) -> Result<Vec<String>> {
        let prefix = self.folder_prefix();
        let name = |object: &ListedObject| Some(object.url.key.strip_prefix(&prefix)?.to_owned());
        Ok(self.with_key(&prefix).list()?.objects.iter().filter_map(name).collect())
    }

    /// Fails if this folder cannot be listed, or not within the time limit.
    pub fn check_listable(&self, time_limit: Option<Duration>) -> Result<()> {
        self.with_key(self.folder_prefix()).list_page(None, Some(1), time_limit).map(drop)
    }

    fn list_page(
        &self,
        page_token: Option<String>,
        max_keys: Option<usize>,
        time_limit: Option<Duration>,
    ) -> Result<PaginatedListResult> {
        let delimiter = Some("/".into());
        let options =
            PaginatedListOptions { page_token, delimiter, max_keys, ..Default::default() };
        // A prefix such as `runs/.` is no valid key, so the request is about the bucket itself.
        let bucket = self.with_key("");
        block_on_within(
            time_limit,
            bucket.request(async |client, _| client.list_paginated(Some(&self.key), options).await),
        )
        .map_err(|error| error.into_error("list", self))
    }

    fn listed_object(&self, entry: ObjectMeta) -> ListedObject {
        let ObjectMeta { location, size, e_tag, last_modified, .. } = entry;
        let url = self.with_key(location);
        ListedObject { url, length: size, etag: e_tag, modified: last_modified.into() }
    }

    /// The object of this key, if it exists. The request needs no right to list the bucket.
    pub(super) fn head(&self) -> Result<Option<ListedObject>> {
        match block_on(self.request(async |client, key| client.head(key).await)) {
            Ok(entry) => Ok(Some(self.listed_object(entry))),
            // A response to HEAD has no body. The caller's next request, a listing, gets the cause.
            Err(error) if error.status != 0 && !error.is_transient => Ok(None),
            Err(error) => Err(error.into_error("read", self)),
        }
    }

    /// An object, or some of its bytes, with its entity tag. `None` if there is no such key.
    pub fn read(&self, range: Option<&Range<usize>>) -> Result<Option<(Vec<u8>, String)>> {
        self.read_within(range, None)
    }

    /// As [`Self::read`], but gives up after the time limit, if there is one.
    pub fn read_within(
        &self,
        range: Option<&Range<usize>>,
        time_limit: Option<Duration>,
    ) -> Result<Option<(Vec<u8>, String)>> {
        let range = range.map(|range| range.start as u64..range.end as u64);
        let result = block_on_within(
            time_limit,
            self.request(async |client, key| {
                let response = client.get_opts(key, GetOptions::new().with_range(range)).await?;
                let etag = response.meta.e_tag.clone().unwrap_or_default();
                Ok((response.bytes().await?.into(), etag))
            }),
        );
        match result {
            Err(error) if error.is_missing_key() => Ok(None),
            result => result.map(Some).map_err(|error| error.into_error("read", self)),
        }
    }

    /// Writes an object, which appears whole or not at all.
    pub fn write(&self, bytes: &[u8]) -> Result<()> {
        let result = match bytes.len() as u64 {
            ..=PART_BYTES => self.put(bytes.to_vec(), PutMode::Overwrite),
            length => block_on(self.write_in_parts(bytes, length)),
        };
        result.map_err(|error| error.into_error("write", self))
    }

    /// As [`Self::write`], from a file, of which only a few parts are in memory at a time.
    pub fn upload(&self, path: &Path) -> Result<()> {
        let result = match file_length(path)? {
            ..=PART_BYTES => {
                self.put(fs::read(path).map_err(Error::io("read", path))?, PutMode::Overwrite)
            }
            length => {
                let file = File::open(path).map_err(Error::io("open", path))?;
                block_on(self.write_in_parts(file, length))
            }
        };
        result.map_err(|error| error.into_error("write", self))
    }

    pub(super) fn put(&self, bytes: Vec<u8>, mode: PutMode) -> Result<(), S3Error> {
        let content = bytes.into();
        block_on(self.request(async |client, key| client.put_opts(key, content, mode.into()).await))
            .map(drop)
    }

    async fn write_in_parts(&self, source: impl Read, length: u64) -> Result<(), S3Error> {
        let upload = self.request(async |client, key| client.create_multipart(key).await).await?;
        let result = match self.send_parts(&upload, source, length).await {
            Ok(parts) => self.complete_upload(&upload, parts, length).await,
            Err(error) => Err(error),
        };
        if result.is_err() {
            // If the abort fails too, the parts stay, unseen, for the bucket's own rules to remove.
            _ = self.request(async |client, key| client.abort_multipart(key, &upload).await).await;
        }
        result
    }

    async fn send_parts(
        &self,
        upload: &MultipartId,
        mut source: impl Read,
        length: u64,
    ) -> Result<Vec<PartId>, S3Error> {
        let part_bytes = PART_BYTES.max(length.div_ceil(MAX_PARTS));
        let send_part = |number: u64| {
            // The source is read before the future starts, so the parts are read in order.
            let mut part = vec![0; part_bytes.min(length - number * part_bytes) as usize];
            let read = source.read_exact(&mut part);
            async move {
                read.map_err(|error| {
                    S3Error::permanent(format!("its file cannot be read: {error}"))
                })?;
                self.request(async |client, key| {
                    client.put_part(key, upload, number as usize, part.into()).await
                })
                .await
            }
        };
        let requests = stream::iter(0..length.div_ceil(part_bytes)).map(send_part);
        requests.buffered(CONCURRENT_PARTS).try_collect().await
    }

    async fn complete_upload(
        &self,
        upload: &MultipartId,
        parts: Vec<PartId>,
        length: u64,
    ) -> Result<(), S3Error> {
        match self
            .request(async |client, key| client.complete_multipart(key, upload, parts).await)
            .await
        {
            Ok(_) => Ok(()),
            // Some stores answer a second attempt so, if the first worked and its response was lost.
            Err(error) if error.code == "NoSuchUpload" => {
                match self.request(async |client, key| client.head(key).await).await {
                    Ok(object) if object.size == length => Ok(()),
                    _ => Err(error),
                }
            }
            Err(error) => Err(error),
        }
    }

    pub fn delete(&self) -> Result<()> {
        match block_on(self.request(async |client, key| client.delete(key).await)) {
            Err(error) if !error.is_missing_key() => Err(error.into_error("delete", self)),
            _ => Ok(()),
        }
    }

    /// Deletes all objects in this folder, however deep.
    pub fn delete_folder(&self) -> Result<()> {
        let listing = self.with_key(self.folder_prefix()).list()?;
        let objects = &listing.objects;
        map_concurrently(CONCURRENT_REQUESTS, objects.len(), |index| objects[index].url.delete())?;
        listing.folders.iter().try_for_each(|key| self.with_key(key).delete_folder())
    }
}

/// Uploads each local file to its URL. The smaller the files, the more go at once, so that they
/// take no more memory than the parts of one large file.
pub(crate) fn upload_all(files: &[(PathBuf, PathBuf)]) -> Result<()> {
    let mut by_concurrency = BTreeMap::<_, Vec<_>>::new();
    for (path, url) in files {
        let at_once = match file_length(path)? {
            length if length > PART_BYTES => 1,
            length => CONCURRENT_PARTS * (PART_BYTES / length.next_power_of_two()) as usize,
        };
        let group = by_concurrency.entry(at_once.min(MAX_CONCURRENT_UPLOADS)).or_default();
        group.push((path, S3Url::parse(url)?));
    }
    for (at_once, group) in by_concurrency {
        map_concurrently(at_once, group.len(), |index| {
            let (path, url) = &group[index];
            url.upload(path)
        })?;
    }
    Ok(())
}

fn file_length(path: &Path) -> Result<u64> {
    Ok(fs::metadata(path).map_err(Error::io("read", path))?.len())
}

impl ListedObject {
    /// Copies the object to a file. After a broken connection, the copy goes on where it stopped.
    pub(super) fn download(&self, path: &Path, progress: &Progress) -> Result<()> {
        let mut file = File::create(path).map_err(Error::io("create", path))?;
        let mut copied = 0;
        while copied < self.length {
            progress.check()?;
            let start = copied;
            let options = GetOptions::new().with_if_match(self.etag.clone());
            let options = options.with_range((start > 0).then_some(GetRange::Offset(start)));
            // The outer result is the request's, and the inner result is the local file's.
            let result = block_on(self.url.request(async |client, key| {
                let mut pieces = client.get_opts(key, options).await?.into_stream();
                while let Some(piece) = pieces.try_next().await? {
                    let written = file.write_all(&piece).map_err(Error::io("write", path));
                    if let Err(error) = written.and_then(|()| progress.check()) {
                        return Ok(Err(error));
                    }
                    copied += piece.len() as u64;
                }
                Ok(Ok(()))
            }));
            // The attempts of `object_store` have limits in number and time, which a long copy
            // outlasts. So this loop goes on for as long as each request brings some bytes.
            let error = match result {
                Ok(Ok(())) => S3Error::permanent("it is shorter than was listed"),
                Ok(Err(local_error)) => return Err(local_error),
                Err(error) => error,
            };
            if copied == start {
                return Err(error.into_error("read", &self.url));
            }
        }
        file.set_modified(self.modified).map_err(Error::io("write", path))
    }
}
