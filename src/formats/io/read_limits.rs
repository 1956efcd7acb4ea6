//! Decides whether a frame is read whole or in pieces, and how large the pieces are.

use std::ops::Range;

use super::error::ReadError;

/// The memory that sorting a table by time takes for each row.
const SPLIT_BYTES_PER_ROW: u64 = 24;
/// The bytes of a frame that are read to learn its columns.
const PROBE_BYTES: u64 = 1 << 16;

/// The memory that a step may take.
#[derive(Clone, Copy, Debug)]
pub(crate) struct ReadLimits {
    /// A frame that needs more bytes than this comes in pieces.
    bytes: u64,
    /// A frame that needs more bytes than this, and cannot be divided, is refused.
    pub(crate) max_bytes: u64,
    /// The memory that ranking takes for each point, beside the point's own columns.
    ranking_bytes_per_point: u64,
    /// The size that pieces should have.
    pub(crate) piece_bytes: u64,
}

impl ReadLimits {
    pub(crate) const UNLIMITED: Self = Self::new(u64::MAX, 0, u64::MAX);

    /// Divides large frames, and refuses none.
    pub(crate) const FOR_INSPECTION: Self =
        Self { max_bytes: u64::MAX, ..Self::new(256 << 20, 0, 16 << 20) };

    /// Gives small pieces, of frames that are read only to get past them.
    pub(crate) const FOR_SKIPPING: Self =
        Self { max_bytes: u64::MAX, ..Self::new(8 << 20, 0, 4 << 20) };

    /// Divides every frame that can be divided, and refuses none.
    #[cfg(any(test, fuzzing))]
    pub(crate) const TINY_PIECES: Self = Self { max_bytes: u64::MAX, ..Self::new(8, 0, 4) };

    pub const fn new(bytes: u64, ranking_bytes_per_point: u64, piece_bytes: u64) -> Self {
        Self { bytes, max_bytes: bytes, ranking_bytes_per_point, piece_bytes }
    }

    /// Whether a frame with columns of this size can be read and ranked whole. The columns count
    /// twice, because a reader holds two copies while it joins or converts them.
    pub(crate) fn fits(self, rows: u64, bytes: u64) -> bool {
        rows.saturating_mul(self.ranking_bytes_per_point).max(bytes).saturating_add(bytes)
            <= self.bytes
    }

    /// How many of a frame's rows are read at a time.
    pub(crate) fn rows_per_piece(self, rows: u64, bytes: u64) -> u64 {
        if self.fits(rows, bytes) {
            return rows;
        }
        let row_bytes = bytes.div_ceil(rows.max(1)).max(1);
        (self.piece_bytes / row_bytes).clamp(1, rows.max(1))
    }

    /// The limits for a table. A table that is split by time is only sorted as a whole, not ranked.
    pub(crate) fn for_table(self, is_split_by_time: bool) -> Self {
        Self {
            ranking_bytes_per_point: if is_split_by_time {
                SPLIT_BYTES_PER_ROW
            } else {
                self.ranking_bytes_per_point
            },
            ..self
        }
    }

    /// The limits that remain while `held` bytes are in use.
    pub(crate) fn minus(self, held: u64) -> Self {
        Self {
            bytes: self.bytes.saturating_sub(held),
            max_bytes: self.max_bytes.saturating_sub(held),
            ..self
        }
    }

    /// Limits within which no more than one piece fits.
    pub(crate) fn for_piece(self) -> Self {
        Self { bytes: self.piece_bytes.saturating_mul(2), ranking_bytes_per_point: 0, ..self }
    }

    /// Limits within which only a frame's first few rows fit.
    pub(crate) fn for_probe(self) -> Self {
        Self { piece_bytes: PROBE_BYTES, ..self }.for_piece()
    }
}

/// The rows of the piece that follows `rows`, in a frame of `count` rows; `None` after the last
/// piece.
pub(crate) fn next_piece_rows(rows: Range<u64>, count: u64) -> Option<Range<u64>> {
    (rows.end < count).then(|| rows.end..count.min(rows.end + (rows.end - rows.start)))
}

pub(crate) fn indivisible_step_error() -> ReadError {
    ReadError::BadSetting(
        "a step is too large for the memory, and this file cannot be read in pieces; raise \
         --memory, or save the step as Parquet, or as several smaller files for --merge"
            .into(),
    )
}

pub(crate) fn unsplittable_table_error() -> ReadError {
    ReadError::BadSetting(
        "the table is too large for the memory, and cannot be cut by time in pieces; raise \
         --memory, or save a file per step, or one Parquet file that is sorted by time"
            .into(),
    )
}
