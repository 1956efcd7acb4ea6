//! Scratch files for one process. They have no names, so they are gone however the process ends.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};

use super::{ScratchFiles, ScratchGroup, ScratchKey};
use crate::model::{Error, Result};

pub(in crate::pipeline) struct LocalScratch {
    folder: PathBuf,
    files: Mutex<HashMap<ScratchGroup, GroupFile>>,
}

/// The items of one group, one after the other.
struct GroupFile {
    file: File,
    extents: HashMap<ScratchKey, ItemExtent>,
}

struct ItemExtent {
    offset: u64,
    length: usize,
}

/// Reads a group's file. It holds the lock, since all readers of a file share one position in it.
struct GroupReader<'a> {
    files: MutexGuard<'a, HashMap<ScratchGroup, GroupFile>>,
    group: ScratchGroup,
}

impl Read for GroupReader<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        (&self.files[&self.group].file).read(buffer)
    }
}

impl LocalScratch {
    pub fn new(folder: &Path) -> Self {
        Self { folder: folder.to_owned(), files: Mutex::default() }
    }

    fn files(&self) -> MutexGuard<'_, HashMap<ScratchGroup, GroupFile>> {
        self.files.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn append(&self, key: ScratchKey, bytes: &[u8]) -> io::Result<()> {
        let mut files = self.files();
        let group = match files.entry(key.group()) {
            Entry::Occupied(entry) => entry.into_mut(),
            Entry::Vacant(entry) => {
                let file = tempfile::tempfile_in(&self.folder)?;
                entry.insert(GroupFile { file, extents: HashMap::new() })
            }
        };
        let offset = group.file.seek(SeekFrom::End(0))?;
        group.extents.insert(key, ItemExtent { offset, length: bytes.len() });
        group.file.write_all(bytes)
    }
}

impl ScratchFiles for LocalScratch {
    fn folder(&self) -> &Path {
        &self.folder
    }

    fn write(&self, key: ScratchKey, bytes: &[u8]) -> Result<()> {
        self.append(key, bytes).map_err(Error::io("spill to", &self.folder))
    }

    fn open(&self, key: ScratchKey) -> Result<(usize, Box<dyn Read + '_>)> {
        let files = self.files();
        let missing = || key.error("it is missing");
        let group = files.get(&key.group()).ok_or_else(missing)?;
        let &ItemExtent { offset, length } = group.extents.get(&key).ok_or_else(missing)?;
        (&group.file).seek(SeekFrom::Start(offset)).map_err(|error| key.error(error))?;
        Ok((length, Box::new(GroupReader { files, group: key.group() })))
    }

    fn remove_group(&self, group: ScratchGroup) -> Result<()> {
        self.files().remove(&group);
        Ok(())
    }

    fn remove_all(&self) -> Result<()> {
        self.files().clear();
        Ok(())
    }
}
