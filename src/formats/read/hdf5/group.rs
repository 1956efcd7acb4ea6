//! A group of an HDF5 file, and the way to its members.

use std::sync::Arc;

use hdf5_reader::error::Error as Hdf5Error;
use hdf5_reader::group::Group;
use hdf5_reader::superblock::Superblock;
use hdf5_reader::{ExternalLinkResolver, Hdf5File, OpenOptions};

use super::attributes::Hdf5Attributes;
use super::dataset::Hdf5Dataset;
use super::filters;
use super::storage::invalid_data;
use super::virtual_datasets::PatchedFile;
use crate::formats::io::error::{ReadError, ReadResult, bail};
use crate::formats::io::file_names::natural_key;
use crate::formats::io::input::InputFile;

/// Opens the files that links lead to, under the same rules as any input.
struct LinkResolver(InputFile);

impl ExternalLinkResolver for LinkResolver {
    fn resolve_external_link(&self, name: &str) -> Result<Option<Hdf5File>, Hdf5Error> {
        let linked = self.0.context.open(&self.0.sibling_path(name)).map_err(invalid_data)?;
        // Without a resolver of its own, a linked file cannot link back.
        Hdf5File::from_storage_with_options(Arc::new(linked.bytes), options()).map(Some)
    }
}

fn superblock(input: &InputFile) -> ReadResult<Superblock> {
    const MAX_SUPERBLOCK_BYTES: u64 = 100;
    match Superblock::parse_from_storage(&input.bytes) {
        Err(_) if input.bytes.len() < MAX_SUPERBLOCK_BYTES => {
            bail!(CutOff: "the file ends inside its superblock; it is cut off")
        }
        superblock => Ok(superblock?),
    }
}

/// Whether the file is marked as open for writing. Before version 3 of the superblock, that mark
/// meant nothing.
pub(super) fn is_open_for_writing(input: &InputFile) -> ReadResult<bool> {
    let superblock = superblock(input)?;
    Ok(superblock.version >= 3 && superblock.consistency_flags & 1 != 0)
}

fn options() -> OpenOptions {
    OpenOptions::default()
        .with_filter_registry(filters::registry())
        .with_chunk_cache_bytes(16 << 20)
}

#[derive(Clone)]
pub(super) struct Hdf5Group {
    group: Group,
    /// The path from the root, without a slash at either end.
    pub path: String,
    pub input: InputFile,
    pub file: Arc<PatchedFile>,
}

/// What is directly inside a group, in natural order.
pub(super) struct GroupMembers {
    pub groups: Vec<Hdf5Group>,
    pub datasets: Vec<Hdf5Dataset>,
}

impl GroupMembers {
    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.groups.iter().map(Hdf5Group::name).chain(self.datasets.iter().map(|data| &*data.name))
    }
}

impl Hdf5Group {
    pub fn root(input: &InputFile) -> ReadResult<Self> {
        let options = options().with_external_link_resolver(Arc::new(LinkResolver(input.clone())));
        let superblock = superblock(input)?;
        input.bytes.slice(0, superblock.eof_address)?;
        let file = Arc::new(PatchedFile::new(input, superblock));
        let group = Hdf5File::from_storage_with_options(file.clone(), options)?.root_group()?;
        Ok(Self { group, path: String::new(), input: input.clone(), file })
    }

    pub fn name(&self) -> &str {
        self.path.rsplit('/').next().unwrap_or_default()
    }

    /// The group's offset in the file, which is the same through every link to the group.
    pub fn address(&self) -> u64 {
        self.group.address()
    }

    pub fn path_to(&self, name: &str) -> String {
        format!("{}/{name}", self.path).trim_start_matches('/').to_owned()
    }

    fn child(&self, group: Group, name: &str) -> Self {
        Self { group, path: self.path_to(name), input: self.input.clone(), file: self.file.clone() }
    }

    fn child_dataset(&self, dataset: hdf5_reader::Dataset, name: &str) -> Hdf5Dataset {
        let sources = self.file.virtual_dataset(&dataset);
        Hdf5Dataset::new(dataset, sources, name, self.path_to(name), self.input.clone())
    }

    /// The group at a path that is relative to this group.
    pub fn group(&self, path: &str) -> ReadResult<Option<Self>> {
        let mut node = self.clone();
        for name in path.split('/').filter(|name| !matches!(*name, "" | ".")) {
            match self.file.retrying(|| node.group.group(name)) {
                Ok(group) => node = node.child(group, name),
                Err(Hdf5Error::GroupNotFound(_)) => return Ok(None),
                Err(error) => return Err(node.error_at(name, error)),
            }
        }
        Ok(Some(node))
    }

    /// The dataset at a path that is relative to this group.
    pub fn dataset(&self, path: &str) -> ReadResult<Option<Hdf5Dataset>> {
        let (folder, name) = path.rsplit_once('/').unwrap_or(("", path));
        let Some(node) = self.group(folder)? else { return Ok(None) };
        match self.file.retrying(|| node.group.dataset(name)) {
            Ok(dataset) => Ok(Some(node.child_dataset(dataset, name))),
            Err(Hdf5Error::DatasetNotFound(_)) => Ok(None),
            Err(error) => Err(node.error_at(name, error)),
        }
    }

    /// As [`Self::dataset`], but a missing dataset is an error.
    pub fn required(&self, path: &str) -> ReadResult<Hdf5Dataset> {
        Ok(self
            .dataset(path)?
            .ok_or_else(|| format!("the dataset /{} is missing", self.path_to(path)))?)
    }

    pub fn members(&self) -> ReadResult<GroupMembers> {
        let (groups, datasets) = self
            .file
            .retrying(|| self.group.members())
            .map_err(|error| self.error_at("", error))?;
        let group = |group: Group| self.child(group.clone(), group.name());
        let data =
            |dataset: hdf5_reader::Dataset| self.child_dataset(dataset.clone(), dataset.name());
        let mut groups: Vec<Hdf5Group> = groups.into_iter().map(group).collect();
        let mut datasets: Vec<Hdf5Dataset> = datasets.into_iter().map(data).collect();
        groups.sort_by_cached_key(|group| natural_key(group.name()));
        datasets.sort_by_cached_key(|data| natural_key(&data.name));
        Ok(GroupMembers { groups, datasets })
    }

    fn error_at(&self, name: &str, error: Hdf5Error) -> ReadError {
        let cause = error.to_string().replace(
            "unsupported layout class 3",
            "virtual datasets are not read through links or after a user block; rank the files that they point into",
        );
        ReadError::from(cause).at(format_args!("/{}", self.path_to(name)))
    }

    pub fn attributes(&self) -> ReadResult<Hdf5Attributes> {
        let all = self.group.attributes().map_err(|error| self.error_at("", error))?;
        Ok(Hdf5Attributes { all, input: self.input.clone() })
    }
}
