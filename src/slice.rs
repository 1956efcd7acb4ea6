//! `bluerank::rank`, which orders a slice of positions with no fields and no store.

use crate::metric::{DistanceRule, Remark, sample_of};
use crate::model::{
    Backend, Error, Importance, Positions, Progress, Result, Settings, SpaceMetadata,
};
use crate::rank::{ImportanceSource, RankRequest, Ranker};

/// Orders points so that every prefix is a faithful, evenly spread sample, and returns their rows
/// in that order. It runs on the current [rayon] thread pool.
///
/// The settings that apply are `method`, `seed`, `count`, `fraction`, `max_gap`, `metric`, `scale`
/// and the importance [`Importance::Coverage`]. With
/// [`Metric::Geographic`](crate::Metric::Geographic), the longitude comes first.
///
/// ```
/// use bluerank::{Backend, Settings};
///
/// let points: Vec<[f32; 2]> = (0..900).map(|i| [(i % 30) as f32, (i / 30) as f32]).collect();
/// let mut settings = Settings::default();
/// settings.count = Some(100);
/// let order = bluerank::rank(&points[..], &settings, Backend::Cpu)?;
/// assert_eq!(order.len(), 100);
/// # Ok::<(), bluerank::Error>(())
/// ```
///
/// # Errors
///
/// If a position is not finite or does not fit the metric, or if the settings need fields, which
/// `Store::append` takes.
pub fn rank<'a>(
    positions: impl Into<Positions<'a>>,
    settings: &Settings,
    backend: Backend,
) -> Result<Vec<usize>> {
    settings.check()?;
    let positions = positions.into();
    let covers = settings.importance == Importance::Coverage;
    if (settings.importance != Importance::Uniform && !covers)
        || settings.balance.is_some()
        || settings.max_error.is_some()
        || settings.trajectories
        || settings.bbox.is_some()
        || settings.r#where.is_some()
    {
        return Err(Error::Invalid(
            "an importance of fields, balance, max_error, trajectories, bbox and where need \
             Store::append"
                .into(),
        ));
    }
    let is_finite = |row: usize| positions.xyz(row).iter().all(|value| value.is_finite());
    if let Some(row) = (0..positions.len()).find(|&row| !is_finite(row)) {
        return Err(Error::Invalid(format!("the position in row {row} is not finite")));
    }
    let rule = DistanceRule::new(settings, &SpaceMetadata::default(), positions.dims())?;
    let (distances, remarks) =
        rule.settle(settings, || positions.bounds(), &sample_of(positions))?;
    remarks.iter().for_each(Remark::log);
    let converted = distances.convert(positions);
    let mut request = RankRequest::new(converted.positions(), settings);
    if covers {
        request.importance = ImportanceSource::Coverage;
    }
    let ranking = Ranker::new(backend)?.rank(&request, &Progress::default())?;
    Ok(ranking.order.into_iter().map(|row| row as usize).collect())
}
