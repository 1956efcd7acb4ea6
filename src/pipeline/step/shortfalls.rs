//! Tells where ranked steps hold less than was asked for: once for each kind, with a count.

use std::collections::BTreeMap;

use crate::model::{COVERED_PERCENT, Settings, StepInfo};

#[derive(Default)]
pub(in crate::pipeline) struct Shortfalls(BTreeMap<ShortfallKind, CountedShortfall>);

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum ShortfallKind {
    SkippedPoints,
    EmptyBox,
    NoMatch,
    ErrorNotReached,
    GapNotReached,
    AllPointsNeeded,
}

struct CountedShortfall {
    /// The warning of the first step that had it, until that is logged.
    text: Option<String>,
    steps: usize,
}

impl Shortfalls {
    pub fn add_step(&mut self, info: &StepInfo, settings: &Settings) {
        let StepInfo { source_points, skipped_points, .. } = *info;
        if skipped_points > 0 {
            let all = source_points + skipped_points;
            let text = format!(
                "left out {skipped_points} of {all} points, whose position is missing or not finite"
            );
            self.add(ShortfallKind::SkippedPoints, text);
        }
        if source_points == 0 && settings.bbox.is_some() {
            self.add(ShortfallKind::EmptyBox, "no point of this step lies in the bbox".into());
        }
        if source_points == 0 && settings.r#where.is_some() {
            self.add(
                ShortfallKind::NoMatch,
                "no point of this step meets the condition of where".into(),
            );
        }
        if let (Some(wanted), Some(share)) = (settings.max_gap, info.within_gap) {
            self.add_gap(info, wanted, share);
        }
        match (settings.max_error, info.error_curve.last()) {
            (Some(wanted), Some(last)) if last.error > wanted => {
                let text = format!(
                    "an error of {wanted} was not reached: the {} points that are kept have {:.3e}",
                    last.count, last.error
                );
                self.add(ShortfallKind::ErrorNotReached, text);
            }
            (Some(wanted), Some(last))
                if last.count == source_points && settings.max_gap.is_none() =>
            {
                let text = format!(
                    "no shorter prefix reaches an error of {wanted}, so all points are kept"
                );
                self.add(ShortfallKind::AllPointsNeeded, text);
            }
            _ => {}
        }
    }

    fn add_gap(&mut self, info: &StepInfo, wanted: f64, share: f64) {
        if share < f64::from(COVERED_PERCENT) / 100.0 {
            let text = format!(
                "a gap of {wanted} was not reached: the {} points that are kept are within it of \
                 {}% of the source's points, not of {COVERED_PERCENT}%",
                info.points,
                (1000.0 * share).floor() / 10.0
            );
            self.add(ShortfallKind::GapNotReached, text);
        }
    }

    fn add(&mut self, kind: ShortfallKind, text: String) {
        self.0.entry(kind).or_insert(CountedShortfall { text: Some(text), steps: 0 }).steps += 1;
    }

    /// Logs the kinds that have not been logged yet.
    pub fn warn(&mut self) {
        for CountedShortfall { text, steps } in self.0.values_mut() {
            match (text.take(), *steps) {
                (None, _) => {}
                (Some(text), 1) => tracing::warn!("{text}"),
                (Some(text), steps) => tracing::warn!("{text} (likewise in {steps} steps in all)"),
            }
        }
    }
}
