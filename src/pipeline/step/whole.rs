//! Ranks a step that fits in memory, and stages it.

use std::ops::Range;

use arrow_array::UInt32Array;

use super::gather::RowGatherer;
use super::header::{KeptFields, StepHeader};
use super::piece::StepPiece;
use super::ranking_fields::RankingFields;
use super::sink::StepSink;
use super::summary::SourceSummary;
use super::trajectories::TrajectoryTracker;
use crate::model::{Importance, Positions, Progress, Result, Settings, Stage};
use crate::pipeline::report::timed;
use crate::rank::{BalanceSource, PreviousRanks, RankRequest, Ranker, Ranking};

pub(in crate::pipeline) fn rank_whole_step(
    mut step: StepPiece,
    header: StepHeader,
    ranker: &mut Ranker,
    sink: &mut StepSink,
    progress: &Progress,
) -> Result<()> {
    let mut summary = SourceSummary::default();
    timed(&mut sink.seconds.read, || summary.add(&step))?;
    summary.stand_for(header.first_source.as_deref());
    summary.distances = header.distances.clone();

    progress.begin(Stage::Rank);
    let ranking = timed(&mut sink.seconds.rank, || -> Result<Ranking> {
        TrajectoryTracker::assign_ids(sink.tracker.as_mut(), &mut step)?;
        let read_field = |_, name: &str| Ok(step.points.field(name)?.1.clone());
        summary.count_classes(&sink.settings.importance, 1, read_field)?;
        let converted = summary.convert(step.points.positions());
        let whole = WholeStep {
            step: &step,
            positions: converted.positions(),
            summary: &summary,
            kept_fields: &header.kept_fields,
            settings: sink.settings,
        };
        let Some(tracker) = &mut sink.tracker else { return whole.rank(None, ranker, progress) };
        let previous =
            tracker.previous_ranks(&step, sink.settings.kept_count(step.points.len()))?;
        let ranking = whole.rank(previous.as_ref(), ranker, progress)?;
        tracker.finish_whole_step(&step, &ranking.order)?;
        Ok(ranking)
    })?;

    let Ranking { order, importance, importance_scale, error_curve, within_gap } = ranking;
    let info = summary.into_step_info(order.len(), within_gap, error_curve, importance_scale);
    step.points.retain_fields(|name| header.kept_fields.contains(name));
    step.set_importance(importance);
    let gatherer = RowGatherer::new(&step);
    let order = UInt32Array::from(order);
    let rows = |ranks: Range<usize>| gatherer.gather(&order.slice(ranks.start, ranks.len()));
    sink.stage(info, header, &rows, progress)
}

struct WholeStep<'a> {
    step: &'a StepPiece,
    /// The step's positions, converted for its metric.
    positions: Positions<'a>,
    summary: &'a SourceSummary,
    kept_fields: &'a KeptFields,
    settings: &'a Settings,
}

impl WholeStep<'_> {
    fn rank(
        &self,
        previous: Option<&PreviousRanks>,
        ranker: &mut Ranker,
        progress: &Progress,
    ) -> Result<Ranking> {
        let Self { step, positions, summary, kept_fields, settings } = *self;
        if settings.kept_count(step.points.len()) == 0 {
            // An empty step has the same columns as the others, `_importance` among them.
            let importance = (settings.importance != Importance::Uniform).then(Vec::new);
            return Ok(Ranking { importance, ..Ranking::default() });
        }
        let fields = RankingFields::new(step, summary, settings, kept_fields)?;
        let request = RankRequest {
            error_fields: &fields.error_fields,
            importance: fields.importance_source(),
            balance: BalanceSource::Fields(&fields.balanced),
            previous_ranks: previous,
            stand_in: summary.stand_in(),
            row_weights: step.row_weights(),
            ..RankRequest::new(positions, settings)
        };
        ranker.rank(&request, progress)
    }
}
