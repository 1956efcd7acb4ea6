//! When a step opens its cells.
//!
//! In the layout `compact` they are the step's rows, and a failure is an error. In the layout `full`
//! they only make a box faster: they may be built, deleted or damaged while the step is open, and a
//! reader that cannot use them scans the Arrow file.

use std::fs;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::list::CellList;
use super::reader::StepCells;
use crate::model::{Error, Layout, Result};
use crate::store::checksum::Checksum;
use crate::store::file::StepFile;
use crate::store::format::{self, CellsLink, CellsPath, StepRecord};

#[derive(Debug, Default)]
pub(in crate::store) struct LazyCells {
    link: Option<CellsLink>,
    layout: Layout,
    pub(super) spill_folder: PathBuf,
    state: Mutex<CellsState>,
    /// Whether a thread of this process has taken on to build the cells.
    is_claimed: AtomicBool,
    /// Whether a compact step's cells were found damaged.
    has_failed: AtomicBool,
}

#[derive(Debug, Default)]
enum CellsState {
    /// They have not been found so far. Another process may build them at any time.
    #[default]
    Absent,
    Open(Arc<StepCells>),
    Damaged,
}

impl LazyCells {
    /// Whether the step should be opened anew, as its files may have been restored.
    pub(in crate::store::file) fn has_failed(&self) -> bool {
        self.has_failed.load(Ordering::Relaxed)
    }

    fn lock(&self) -> MutexGuard<'_, CellsState> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl StepFile {
    /// Says what the step's record knows of its cells. Rows that are too many to be put in rank
    /// order in memory go to `spill_folder`.
    pub(in crate::store) fn with_cells(
        mut self,
        record: &StepRecord,
        spill_folder: &Path,
    ) -> Result<Self> {
        let spill_folder = spill_folder.to_owned();
        self.cells = LazyCells {
            link: record.cells,
            layout: record.layout,
            spill_folder,
            ..LazyCells::default()
        };
        // An open step stays readable when its files are deleted.
        if self.is_compact() && !self.is_remote() {
            self.step_cells()?;
        }
        Ok(self)
    }

    /// Whether the Arrow file has only the first ranks.
    pub fn is_compact(&self) -> bool {
        self.cells.layout == Layout::Compact
    }

    /// Whether a box is looked up in cells, as far as that is known without reading them.
    pub(super) fn may_have_cells(&self) -> bool {
        self.cells.link.is_some() || self.can_build_cells()
    }

    /// Whether the caller should now build the step's cells. Only one caller is told so.
    pub(in crate::store) fn claim_missing_cells(&self) -> bool {
        self.can_build_cells()
            && matches!(self.step_cells(), Ok(None))
            && !self.cells.is_claimed.swap(true, Ordering::Relaxed)
    }

    /// Makes the next reader open the files again, after they have been built anew.
    pub(in crate::store) fn forget_cells(&self) {
        *self.cells.lock() = CellsState::Absent;
        self.cells.is_claimed.store(false, Ordering::Relaxed);
    }

    /// The cells, if the step has usable ones.
    pub(super) fn step_cells(&self) -> Result<Option<Arc<StepCells>>> {
        match &*self.cells.lock() {
            CellsState::Open(cells) => return Ok(Some(cells.clone())),
            CellsState::Damaged => return Ok(None),
            CellsState::Absent => {}
        }
        let cells =
            self.open_cells().or_else(|error| self.do_without_cells(error).map(|()| None))?;
        let cells = cells.map(Arc::new);
        if let Some(cells) = &cells {
            *self.cells.lock() = CellsState::Open(cells.clone());
        }
        Ok(cells)
    }

    /// Stops using damaged cells, if the Arrow file has all rows. Otherwise returns the error.
    pub(super) fn do_without_cells(&self, error: Error) -> Result<()> {
        if !matches!(error, Error::Damaged { .. }) {
            return Err(error);
        } else if self.is_compact() {
            self.cells.has_failed.store(true, Ordering::Relaxed);
            return Err(error);
        }
        tracing::warn!("{}", with_remedy(error));
        *self.cells.lock() = CellsState::Damaged;
        Ok(())
    }

    pub(in crate::store::file) fn verify_cells(&self) -> Result<()> {
        let result =
            self.open_cells().and_then(|cells| cells.map_or(Ok(()), |cells| cells.verify()));
        if self.is_compact() { result } else { result.map_err(with_remedy) }
    }

    fn open_cells(&self) -> Result<Option<StepCells>> {
        let path = CellsPath::beside(self.path());
        let list_path = path.list();
        let remote = self.range_reader();
        let json = match (self.cells.link, remote) {
            (Some(link), Some(reader)) => reader.read_whole(&list_path, link.checksum)?,
            (None, Some(_)) => return Ok(None),
            (Some(link), None) if self.is_compact() => {
                format::read_local_file(&list_path, link.checksum)?
            }
            // Cells that were built after the commit are not those that the record names.
            (_, None) => match fs::read(&list_path) {
                Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
                read => read.map_err(Error::io("read", &list_path))?.into(),
            },
        };
        format::check_seal(&json, &list_path)?;
        let list: CellList = format::parse_json(&json, &list_path)?;
        if list.chunks != self.chunks_checksum() {
            return Err(Error::damaged(list_path, "it belongs to another step"));
        }
        StepCells::open(&path, Checksum::of(&json), list, self.schema(), remote).map(Some)
    }
}

fn with_remedy(error: Error) -> Error {
    let Error::Damaged { path, cause } = error else { return error };
    let remedy = "these cells only make a box faster, and a server builds them anew in a folder";
    Error::damaged(path, format!("{cause}; {remedy}"))
}
