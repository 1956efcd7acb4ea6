//! Ranks a step that is in memory as a whole: sorts its points, runs the chosen method, and
//! measures the error curve.

use std::time::Instant;

use rayon::prelude::*;

use super::context::{RankContext, StopCheck};
use super::engine::RankEngine;
use super::error::{ErrorCut, ImportanceWeighting, error_curve};
use super::gap::{GapSearch, UncoveredPoints};
use super::importance::{ImportanceSource, PointImportance};
use super::order_check::check_order;
use super::request::{RankRequest, Ranking};
use super::rng::CounterRng;
use super::slots::{RankSlots, VACANT};
use super::{baselines, classic, progressive};
use crate::model::{Error, Method, Progress, Result};

/// The indices of points, rounded up to whole blocks, fit in 31 bits.
const MAX_POINTS: usize = (1 << 31) - 16;
/// The search for the count that meets `max_error` or `max_gap` starts at this count.
const FIRST_SEARCH_COUNT: usize = 512;

pub(super) fn rank_whole(
    engine: &dyn RankEngine,
    request: &RankRequest,
    progress: &Progress,
) -> Result<Ranking> {
    let len = request.positions.len();
    if len > MAX_POINTS {
        return Err(Error::Invalid(format!(
            "a step has {len} points, and the limit is {MAX_POINTS}"
        )));
    }
    let mut curve = engine.sort(request.positions, progress)?;
    // From this count on, the levels' pools together have as many points as the step.
    let needs_all_points = request.count > len / 16 && !request.may_end_early();
    if needs_all_points || matches!(request.importance, ImportanceSource::Coverage) {
        curve.cache_cloud();
    }
    let context =
        RankContext { curve: &curve, engine, rng: CounterRng::new(request.seed), progress };
    let by_curve_index = request.importance.by_curve_index(context, len)?;
    let by_row =
        by_curve_index.as_deref().map(|values| request.importance.by_row(values, curve.rows()));
    let importance = by_curve_index.filter(|_| len > 0).map(PointImportance::new);
    let scales = importance.as_ref().map(PointImportance::table).unwrap_or_default();
    let weighting = by_row.as_deref().map(|importance| ImportanceWeighting {
        importance,
        scales: &scales,
        source_points: len as u64,
    });
    let measure = |order: &[u32], min_count: usize| -> Result<ErrorCut> {
        let start = Instant::now();
        let RankRequest { error_fields, row_weights, .. } = *request;
        let mut entries =
            error_curve(context, order, min_count, error_fields, weighting, row_weights)?;
        if let Some(stand_in) = request.stand_in {
            stand_in.add_own_error(&mut entries);
        }
        tracing::debug!("the error curve took {:.4} s", start.elapsed().as_secs_f64());
        Ok(ErrorCut::new(entries, request.max_error, min_count, order.len()))
    };

    let uncovered = |gap| UncoveredPoints::new(request.positions, curve.rows(), gap);
    let mut gap_search = request.max_gap.map(uncovered).map(GapSearch::new);
    let mut early_cut = None;
    let mut stop = |order: &[u32]| {
        let mut min_count = 0;
        if let Some(search) = &mut gap_search {
            // Each try of the classic method makes a new order.
            if request.method == Method::Classic {
                search.restart();
            }
            let Some(count) = search.shortest_prefix(order, progress)? else { return Ok(false) };
            min_count = count;
        }
        let is_worth_measuring = order.len() >= request.count.min(FIRST_SEARCH_COUNT).min(len / 32);
        early_cut = match (request.max_error, request.max_gap) {
            (Some(_), _) if is_worth_measuring => {
                Some(measure(order, min_count)?).filter(|cut| cut.meets_max_error)
            }
            (None, Some(_)) => Some(measure(&order[..min_count], min_count)?),
            _ => None,
        };
        Ok(early_cut.is_some())
    };
    let mut order = run_method(context, request, importance.as_ref(), &mut stop)?;
    let count = early_cut.as_ref().map_or(request.count, |cut| cut.kept_points);
    let cut = match early_cut {
        Some(cut) => cut,
        // A ranking that `stop` did not end is kept in full.
        None => measure(&order, order.len())?,
    };
    order.truncate(cut.kept_points);
    let within_gap = gap_search.map(|search| search.covered_share(&order, progress)).transpose()?;
    let row_of = |point: u32| curve.rows().get(point as usize).copied().unwrap_or(VACANT);
    order.par_iter_mut().for_each(|point| *point = row_of(*point));
    check_order(order.iter().copied(), count, len)?;
    Ok(Ranking {
        order,
        importance: by_row,
        importance_scale: scales,
        error_curve: cut.curve,
        within_gap,
    })
}

/// Returns the curve index of each rank.
fn run_method(
    context: RankContext,
    request: &RankRequest,
    importance: Option<&PointImportance>,
    stop: StopCheck,
) -> Result<Vec<u32>> {
    // The classic method has to know its count, so to meet a limit it tries ever larger counts.
    let is_search = request.method == Method::Classic && request.may_end_early();
    let first_count = FIRST_SEARCH_COUNT.max(context.curve.len() / 256);
    let mut count = if is_search { request.count.min(first_count) } else { request.count };
    loop {
        let mut slots = RankSlots::new(context.curve.rows(), count, request.previous_ranks);
        match request.method {
            Method::Progressive => {
                let keys = request.balance.keys(context.curve.rows(), context.rng);
                progressive::rank(context, importance, keys.if_any(), &mut slots, stop)?;
                return Ok(slots.order);
            }
            Method::Classic => classic::rank(context, importance, &mut slots)?,
            Method::Stratified => baselines::stratified(context, importance, &mut slots),
            Method::Random => baselines::random(context, importance, &mut slots),
        }
        if stop(&slots.order)? || count == request.count {
            return Ok(slots.order);
        }
        count = request.count.min(2 * count);
    }
}
