//! The interface through which `.npz` and HDF5 offer their arrays.

use std::ops::Range;

use crate::formats::io::error::ReadResult;
use crate::formats::io::limits::DecodeBudget;
use crate::formats::read::common::element::RecordMember;
use crate::formats::read::common::frame::FrameColumn;

/// An array that is read on demand.
pub(crate) trait StoredArray: Send {
    fn name(&self) -> &str;

    fn shape(&self) -> &[u64];

    /// The members of the array's elements if those are records, or else none.
    fn members(&self) -> &[RecordMember];

    /// Reads all elements, or the elements at one index of the first axis, as flat columns: a
    /// single column, or a column per member. Callers ask for indices in ascending order, and for
    /// the whole array at most once.
    fn read(&mut self, index: Option<u64>, budget: &DecodeBudget) -> ReadResult<Vec<FrameColumn>>;

    /// Whether all elements are read from other files, so that the array's own file may be tiny.
    fn lies_in_other_files(&self) -> bool {
        false
    }

    /// The bytes of an element, if [`Self::read_rows`] takes only the memory of the rows asked for.
    fn element_size_if_divisible(&self) -> Option<usize>;

    /// As [`Self::read`], for a range of the first axis. Each range follows the range before it.
    fn read_rows(
        &mut self,
        rows: Range<u64>,
        budget: &DecodeBudget,
    ) -> ReadResult<Vec<FrameColumn>>;
}
