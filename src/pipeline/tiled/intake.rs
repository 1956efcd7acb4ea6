//! Writes a step to scratch files piece by piece, and then splits its rows among the tiles.

use arrow_array::cast::AsArray;
use arrow_array::types::UInt64Type;
use arrow_array::{RecordBatch, UInt32Array};
use arrow_schema::SchemaRef;
use arrow_select::take::take_record_batch;
use rayon::prelude::*;

use super::claims;
use crate::metric::{Distances, SAMPLE_POINTS};
use crate::model::{Error, Positions, Progress, Result, column};
use crate::pipeline::scratch::{ScratchFiles, ScratchGroup, ScratchKey};
use crate::pipeline::step::{SourceSummary, StepPiece};
use crate::rank::tiles::TileLayout;

/// The share of a step's progress that splitting its rows usually takes.
const SPLIT_SHARE: f64 = 0.08;

/// What is known of a step whose rows are in scratch files.
#[derive(Default)]
pub(super) struct StepIntake {
    pub summary: SourceSummary,
    /// In how many pieces the rows are stored.
    pub pieces: usize,
    pub column_bytes: u64,
    schema: Option<SchemaRef>,
    sample: LayoutSample,
}

impl StepIntake {
    /// Stores a piece, cut into smaller ones of about `piece_bytes` each.
    pub fn add(
        &mut self,
        scratch: &dyn ScratchFiles,
        piece: &StepPiece,
        piece_bytes: u64,
    ) -> Result<()> {
        if piece.points.len() == 0 && self.pieces > 0 {
            self.summary.skipped_points += piece.skipped_points;
            return Ok(());
        }
        let rows = piece.to_stored()?;
        if *self.schema.get_or_insert_with(|| rows.schema()) != rows.schema() {
            let message = "the pieces of a step that is larger than the memory differ in their \
                fields or types; raise --memory, or save the step as Parquet";
            return Err(Error::Failed(message.into()));
        }
        self.summary.add(piece)?;
        self.sample.add(piece);
        let bytes = piece.bytes();
        self.pieces +=
            scratch.write_source_rows(self.pieces, &rows, bytes.div_ceil(piece_bytes))?;
        self.column_bytes += bytes;
        Ok(())
    }

    /// A few of the points, at random.
    pub fn small_sample(&mut self) -> Vec<[f64; 3]> {
        self.sample.finish();
        self.sample.points.iter().take(SAMPLE_POINTS).map(|&(_, point)| point).collect()
    }

    /// Cuts space into tiles, and writes each tile's rows in the source's order.
    pub fn split_into_tiles(
        &mut self,
        scratch: &dyn ScratchFiles,
        tiles: usize,
        progress: &Progress,
    ) -> Result<TileLayout> {
        let layout = std::mem::take(&mut self.sample).into_layout(tiles, &self.summary.distances);
        let mut tile_lengths = vec![0; tiles];
        for piece in 0..self.pieces {
            progress.advance(SPLIT_SHARE / self.pieces as f64)?;
            let rows = scratch.read_rows(ScratchKey::SourceRows { piece })?;
            let converted =
                self.summary.convert(Positions::of(rows.column(0).as_fixed_size_list()));
            let rows_by_tile = rows_by_tile(&rows, converted.positions(), &layout);
            if let Some(ids) = id_column(&rows, column::TRAJECTORY) {
                claims::write_locations(scratch, piece, ids, &rows_by_tile, &tile_lengths)?;
            }
            for (length, tile_rows) in tile_lengths.iter_mut().zip(&rows_by_tile) {
                *length += tile_rows.len();
            }
            rows_by_tile.into_par_iter().enumerate().try_for_each(|(tile, tile_rows)| {
                let tile_rows = take_record_batch(&rows, &UInt32Array::from(tile_rows))?;
                scratch.write_rows(ScratchKey::TileRows { tile, piece }, &tile_rows)
            })?;
        }
        scratch.remove_group(ScratchGroup::SourceRows)?;
        Ok(layout)
    }
}

fn id_column<'a>(rows: &'a RecordBatch, name: &str) -> Option<&'a [u64]> {
    Some(rows.column_by_name(name)?.as_primitive::<UInt64Type>().values())
}

/// For each tile, the rows that lie in it.
fn rows_by_tile(rows: &RecordBatch, positions: Positions, layout: &TileLayout) -> Vec<Vec<u32>> {
    let source_indices = id_column(rows, column::INDEX).unwrap_or_default();
    let tile_of = |(row, &index)| layout.tile_of(positions.xyz(row), index);
    let tile_by_row: Vec<usize> = source_indices.par_iter().enumerate().map(tile_of).collect();
    let mut rows_by_tile = vec![Vec::new(); layout.tiles()];
    for (tile, row) in tile_by_row.into_iter().zip(0..) {
        rows_by_tile[tile].push(row);
    }
    rows_by_tile
}

/// The random sample that the tiles' borders are chosen from: the points whose `_index` has the
/// lowest hashes. So it does not depend on how the points came in pieces.
#[derive(Default)]
struct LayoutSample {
    /// Each point's hash and position. Up to twice the wanted number gather before a trim.
    points: Vec<(u64, [f64; 3])>,
    /// Since the last trim, no point with a greater hash can be in the sample.
    max_hash: Option<u64>,
}

impl LayoutSample {
    fn add(&mut self, piece: &StepPiece) {
        let positions = piece.points.positions();
        for row in 0..positions.len() {
            let hash = TileLayout::lot(piece.source_index(row));
            if self.max_hash.is_none_or(|max_hash| hash <= max_hash) {
                self.points.push((hash, positions.xyz(row)));
            }
            if self.points.len() == 2 * TileLayout::SAMPLE {
                let (_, &mut (max_hash, _), _) =
                    self.points.select_nth_unstable_by_key(TileLayout::SAMPLE, |&(hash, _)| hash);
                self.max_hash = Some(max_hash);
                self.points.truncate(TileLayout::SAMPLE);
            }
        }
    }

    /// Leaves the sample's points, by ascending hash.
    fn finish(&mut self) {
        self.points.sort_unstable_by_key(|&(hash, _)| hash);
        self.points.truncate(TileLayout::SAMPLE);
    }

    fn into_layout(mut self, tiles: usize, distances: &Distances) -> TileLayout {
        self.finish();
        for (_, point) in &mut self.points {
            *point = distances.convert_point(*point);
        }
        TileLayout::new(&self.points, tiles)
    }
}
