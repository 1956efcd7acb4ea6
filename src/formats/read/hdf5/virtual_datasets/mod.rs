//! Virtual datasets, whose rows lie in datasets of other files.
//!
//! The HDF5 library refuses the header of such a dataset, and with it the listing of its group. So
//! the library is shown that header with an empty layout instead, and the rows are gathered here.

mod mapping;
mod object_header;

use std::collections::HashMap;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use arrow_buffer::MutableBuffer;
use hdf5_reader::error::Error as Hdf5Error;
use hdf5_reader::global_heap::GlobalHeapCollection;
use hdf5_reader::superblock::Superblock;
use hdf5_reader::{Dataset, Storage, StorageBuffer};

use self::mapping::{Mapping, parse_mappings};
use self::object_header::find_virtual_layout;
use super::group::Hdf5Group;
use super::slice;
use super::storage::invalid_data;
use crate::formats::io::error::{ReadResult, bail};
use crate::formats::io::input::InputFile;
use crate::formats::io::limits::{element_count, saturating_sum};
use crate::formats::read::common::listed::{is_present, with_listed_file};

/// A file as the library sees it, and the virtual datasets that have been met in it.
pub(super) struct PatchedFile {
    input: InputFile,
    superblock: Superblock,
    found: Mutex<FoundDatasets>,
}

#[derive(Default)]
struct FoundDatasets {
    /// The bytes that stand in for the file's, each run with its offset.
    patches: Vec<(u64, Vec<u8>)>,
    by_address: HashMap<u64, Arc<VirtualDataset>>,
}

impl Storage for PatchedFile {
    fn len(&self) -> u64 {
        self.input.bytes.len()
    }

    fn read_range(&self, offset: u64, length: usize) -> Result<StorageBuffer, Hdf5Error> {
        let mut bytes = self.input.bytes.read_at(offset, length as u64).map_err(invalid_data)?;
        for (start, patch) in &self.found().patches {
            for at in offset.max(*start)..(offset + length as u64).min(start + patch.len() as u64) {
                bytes[(at - offset) as usize] = patch[(at - start) as usize];
            }
        }
        Ok(StorageBuffer::from_vec(bytes))
    }
}

impl PatchedFile {
    pub fn new(input: &InputFile, superblock: Superblock) -> Self {
        Self { input: input.clone(), superblock, found: Mutex::default() }
    }

    fn found(&self) -> MutexGuard<'_, FoundDatasets> {
        self.found.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Calls the library, and calls it again after each virtual dataset at which it stops.
    pub fn retrying<T>(&self, call: impl Fn() -> Result<T, Hdf5Error>) -> Result<T, Hdf5Error> {
        loop {
            let result = call();
            let address = result.as_ref().err().and_then(address_of_virtual_dataset);
            match address {
                Some(address) if self.patch(address).map_err(invalid_data)? => {}
                _ => return result,
            }
        }
    }

    /// Takes note of the virtual dataset at an address. Returns whether there is a new one.
    fn patch(&self, address: u64) -> ReadResult<bool> {
        let Superblock { offset_size, length_size, base_address, .. } = self.superblock;
        let is_usual = (offset_size, length_size, base_address) == (8, 8, 0);
        if !is_usual || self.found().by_address.contains_key(&address) {
            return Ok(false);
        }
        let file = &self.input.bytes;
        let Some(layout) = find_virtual_layout(file, address)? else { return Ok(false) };
        let mut mappings = Vec::new();
        // A dataset without sources has no address of their list.
        if layout.heap_address != u64::MAX {
            let heap = GlobalHeapCollection::parse_at_storage(file, layout.heap_address, 8, 8)?;
            let list = heap.get_object(layout.heap_index).ok_or("a virtual dataset is damaged")?;
            mappings = parse_mappings(&list.data)?;
        }
        let dataset = VirtualDataset { input: self.input.clone(), mappings };
        let mut found = self.found();
        found.patches.extend(layout.patches);
        found.by_address.insert(address, Arc::new(dataset));
        Ok(true)
    }

    pub fn virtual_dataset(&self, dataset: &Dataset) -> Option<Arc<VirtualDataset>> {
        let found = self.found().by_address.get(&dataset.address()).cloned();
        // A dataset in a linked file may have the same address, but that one has rows.
        found.filter(|_| dataset.ndim() > 0 && slice::read(dataset, 0..1).is_err())
    }

    /// The other files that the virtual datasets met so far point into.
    pub fn source_files(&self) -> Vec<PathBuf> {
        let found = self.found();
        let mappings = found.by_address.values().flat_map(|dataset| &dataset.mappings);
        let mut names: Vec<_> = mappings.map(|mapping| &mapping.file).collect();
        names.sort();
        names.dedup();
        let paths = names.into_iter().map(|name| source_path(&self.input, name));
        paths.filter(|path| *path != self.input.path).collect()
    }
}

/// The library tells the address only in the text of its error.
fn address_of_virtual_dataset(error: &Hdf5Error) -> Option<u64> {
    let Hdf5Error::Context { path, source } = error else { return None };
    match **source {
        Hdf5Error::UnsupportedLayoutClass(3) => {
            u64::from_str_radix(path.rsplit_once(" at 0x")?.1, 16).ok()
        }
        _ => address_of_virtual_dataset(source),
    }
}

/// A source that is not where the virtual file says is looked for beside that file, since the two
/// may have been moved.
fn source_path(input: &InputFile, name: &str) -> PathBuf {
    if name == "." {
        return input.path.clone();
    }
    let stated = input.sibling_path(name);
    match Path::new(name).file_name() {
        Some(bare) if Path::new(name).is_absolute() && !is_present(input, &stated) => {
            input.path.with_file_name(bare)
        }
        _ => stated,
    }
}

pub(super) struct VirtualDataset {
    input: InputFile,
    mappings: Vec<Mapping>,
}

impl VirtualDataset {
    /// Whether the sources give as many elements as a dataset of this shape has.
    pub fn is_covered(&self, shape: &[u64]) -> bool {
        let targets = self.mappings.iter().flat_map(|mapping| mapping.target.elements(shape));
        saturating_sum(targets.map(|target| target.end - target.start)) >= element_count(shape)
    }

    /// Some elements of `dataset`, counted in row-major order, as they are stored.
    pub fn read(&self, dataset: &Dataset, wanted: Range<u64>) -> ReadResult<MutableBuffer> {
        let size = dataset.raw_element_size()?;
        let mut parts = Vec::new();
        for mapping in &self.mappings {
            let target = mapping.target.elements(dataset.shape())?;
            let overlap = target.start.max(wanted.start)..target.end.min(wanted.end);
            if !overlap.is_empty() {
                let within = overlap.start - target.start..overlap.end - target.start;
                let bytes =
                    self.read_source(mapping, dataset, target.end - target.start, within)?;
                parts.push(((overlap.start - wanted.start) as usize * size, bytes));
            }
        }
        // The sources have been held to their own files' sizes.
        let count = wanted.end - wanted.start;
        let mapped: usize = parts.iter().map(|(_, bytes)| bytes.len() / size.max(1)).sum();
        self.input.budget().reserve(count.saturating_sub(mapped as u64), size)?;
        let mut all = MutableBuffer::from_len_zeroed(count as usize * size);
        let fill = dataset.fill_value().and_then(|fill| fill.value.as_deref());
        if let Some(fill) = fill.filter(|fill| fill.len() == size && size > 0) {
            all.chunks_exact_mut(size).for_each(|element| element.copy_from_slice(fill));
        }
        for (start, bytes) in parts {
            all[start..start + bytes.len()].copy_from_slice(&bytes);
        }
        Ok(all)
    }

    /// The elements `within` those that a mapping takes from its source, which must be `count`.
    fn read_source(
        &self,
        mapping: &Mapping,
        dataset: &Dataset,
        count: u64,
        within: Range<u64>,
    ) -> ReadResult<MutableBuffer> {
        with_listed_file(&self.input, &source_path(&self.input, &mapping.file), |file| {
            let source = Hdf5Group::root(file)?.required(&mapping.dataset)?;
            let stored = source.plain().filter(|stored| stored.dtype() == dataset.dtype());
            let Some(stored) = stored.filter(|stored| stored.ndim() > 0) else {
                bail!(Unsupported: "/{} is virtual itself, or has another type than the virtual dataset that points into it", source.path);
            };
            let selected = mapping.source.elements(stored.shape())?;
            if selected.end - selected.start != count {
                bail!(CutOff: "/{} has another size than the virtual dataset that points into it states", source.path);
            }
            let per_row = element_count(&stored.shape()[1..]);
            let (start, end) = (selected.start + within.start, selected.start + within.end);
            let rows = start / per_row..end.div_ceil(per_row);
            let bytes = source.bytes(Some(rows), &file.budget())?;
            let size = stored.raw_element_size()?;
            let mut part = MutableBuffer::new(0);
            part.extend_from_slice(
                &bytes[(start % per_row) as usize * size..][..(end - start) as usize * size],
            );
            Ok(part)
        })
    }
}
