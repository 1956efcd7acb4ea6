//! Makes one frame of several parts, such as merged files or the groups of an HDF5 file. The frame
//! comes whole, or in pieces that all have the columns and types that the whole would have.

use arrow_array::UInt32Array;
use arrow_select::take::take;

use super::frame::PointFrame;
use super::reconcile::PartReconciler;
use crate::formats::io::error::ReadResult;
use crate::formats::io::input::InputFile;
use crate::formats::io::read_limits::ReadLimits;
use crate::model::Progress;

/// The parts to merge. Each is a frame, and they can be read more than once.
pub(crate) trait PartSource {
    /// The file that is being read.
    fn input(&self) -> &InputFile;

    /// The next part, or the next piece of a part that does not fit.
    fn next_part(
        &mut self,
        limits: ReadLimits,
        progress: &Progress,
    ) -> ReadResult<Option<PointFrame>>;

    /// Passes over what is left of a part, where that can be done without reading it.
    fn skip_part(&mut self) -> ReadResult<()>;

    /// Goes back to the first part.
    fn rewind(&mut self) -> ReadResult<()>;
}

/// Merges the parts of a [`PartSource`].
#[derive(Default)]
pub(crate) struct FrameMerger {
    /// While pieces are being returned: one row that has the columns of all parts, in common types.
    /// Joining a piece with this row gives the piece those columns and types.
    template: Option<PointFrame>,
    reconciler: PartReconciler,
}

impl FrameMerger {
    /// All parts that are left as one frame, or the next piece of that frame.
    pub fn next_piece(
        &mut self,
        parts: &mut impl PartSource,
        limits: ReadLimits,
        progress: &Progress,
    ) -> ReadResult<Option<PointFrame>> {
        let reconciler = &mut self.reconciler;
        if self.template.is_none() {
            *reconciler = PartReconciler::default();
            match read_if_all_fit(parts, reconciler, limits, progress)? {
                Some(frames) if frames.is_empty() => return Ok(None),
                Some(frames) => return reconciler.join(frames).map(Some),
                None => self.template = Some(find_template(parts, reconciler, limits, progress)?),
            }
        }
        let piece = read_part(parts, reconciler, limits.for_piece(), progress)?;
        let continues = piece.is_some();
        let rows = piece.as_ref().map_or(0, PointFrame::len);
        let template = if continues { self.template.clone() } else { self.template.take() };
        let joined = reconciler.join(template.into_iter().chain(piece).collect())?;
        let piece = joined.map(|values| Ok(values.slice(values.len() - rows, rows)))?;
        Ok(Some(PointFrame { continues, has_one_time: false, ..piece }))
    }
}

fn read_part(
    parts: &mut impl PartSource,
    reconciler: &mut PartReconciler,
    limits: ReadLimits,
    progress: &Progress,
) -> ReadResult<Option<PointFrame>> {
    parts.input().context.quota.reset(limits);
    let Some(mut frame) = parts.next_part(limits, progress)? else { return Ok(None) };
    reconciler.admit(&mut frame, parts.input())?;
    Ok(Some(frame))
}

/// All parts that are left, unless they turn out not to fit.
fn read_if_all_fit(
    parts: &mut impl PartSource,
    reconciler: &mut PartReconciler,
    limits: ReadLimits,
    progress: &Progress,
) -> ReadResult<Option<Vec<PointFrame>>> {
    let mut frames = Vec::new();
    let mut rows = 0;
    let mut bytes = 0;
    loop {
        let frame = match read_part(parts, reconciler, limits.minus(2 * bytes), progress) {
            Ok(Some(frame)) => frame,
            Ok(None) => return Ok(Some(frames)),
            // The part may fit once the earlier parts are no longer held.
            Err(_) if parts.input().context.quota.is_used_up() && bytes > 0 => return Ok(None),
            Err(error) => return Err(error),
        };
        rows += frame.len() as u64;
        bytes += frame.bytes();
        if frame.continues || !limits.fits(rows, bytes) {
            return Ok(None);
        }
        frames.push(frame);
    }
}

/// Reads the start of every part to build the template row, and goes back to the first part.
fn find_template(
    parts: &mut impl PartSource,
    reconciler: &mut PartReconciler,
    limits: ReadLimits,
    progress: &Progress,
) -> ReadResult<PointFrame> {
    let mut template = Vec::new();
    parts.rewind()?;
    while let Some(frame) =
        read_part(parts, reconciler, limits.for_probe(), &progress.cancellation_only())?
    {
        let first = UInt32Array::from_iter_values((0..1).take(frame.len()));
        template.push(frame.map(|values| Ok(take(values, &first, None)?))?);
        let joined = PointFrame::join(template)?;
        template = vec![joined.map(|values| Ok(values.slice(0, values.len().min(1))))?];
        if frame.continues && frame.len() > 0 {
            parts.skip_part()?;
        }
    }
    parts.rewind()?;
    PointFrame::join(template)
}
