//! Tells where a ranked step holds less than was asked for.

use crate::model::{Settings, StepInfo};

pub(super) fn warn_of_shortfalls(info: &StepInfo, settings: &Settings) {
    let StepInfo { source_points, skipped_points, .. } = *info;
    if skipped_points > 0 {
        let all = source_points + skipped_points;
        tracing::warn!(
            "left out {skipped_points} of {all} points, whose position is missing or not finite"
        );
    }
    if source_points == 0 && settings.bbox.is_some() {
        tracing::warn!("no point of this step lies in the bbox");
    }
    match (settings.max_error, info.error_curve.last()) {
        (Some(wanted), Some(last)) if last.error > wanted => tracing::warn!(
            "an error of {wanted} was not reached: the {} points that are kept have {:.3e}",
            last.count,
            last.error
        ),
        (Some(wanted), Some(last)) if last.count == source_points => {
            tracing::warn!(
                "no shorter prefix reaches an error of {wanted}, so all points are kept"
            );
        }
        _ => {}
    }
}
