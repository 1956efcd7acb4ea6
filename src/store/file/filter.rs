//! Which of a step's rows a reader wants: those in a box, for which an expression is true.

use arrow_array::cast::AsArray;
use arrow_array::{ArrayRef, new_null_array};
use arrow_buffer::BooleanBuffer;
use arrow_schema::{DataType, Field, Schema};

use crate::expression::{Expression, Predicate};
use crate::model::{Bbox, Coordinate, Positions, Result, with_positions};

/// The default lets all rows pass.
#[derive(Debug, Default)]
pub(crate) struct RowFilter {
    bbox: Option<Bbox>,
    condition: Option<BoundCondition>,
    /// The step's columns that are tested. With a box, the first is `position`.
    columns: Vec<usize>,
}

#[derive(Debug)]
struct BoundCondition {
    text: String,
    predicate: Predicate,
    /// For each of the predicate's columns, its place in [`RowFilter::columns`], if the step has it.
    places: Vec<Option<usize>>,
}

impl RowFilter {
    /// The filter for a step with these columns. The names in `absent` are fields that only other
    /// steps have, and that are null here.
    pub fn new<'a>(
        bbox: Option<&Bbox>,
        expression: Option<&Expression>,
        stored: &Schema,
        absent: impl IntoIterator<Item = &'a str>,
    ) -> Result<Self> {
        let mut columns = Vec::from_iter(bbox.map(|_| 0));
        let Some(expression) = expression else {
            return Ok(Self { bbox: bbox.cloned(), condition: None, columns });
        };
        let absent = absent.into_iter().map(|name| Field::new(name, DataType::Null, true).into());
        let known = Schema::new(Vec::from_iter(stored.fields().iter().cloned().chain(absent)));
        let predicate = expression.bind(&known)?;
        let mut place_of = |name: &str| {
            let column = stored.index_of(name).ok()?;
            Some(columns.iter().position(|&other| other == column).unwrap_or_else(|| {
                columns.push(column);
                columns.len() - 1
            }))
        };
        let places = predicate.columns().fields().iter().map(|f| place_of(f.name())).collect();
        let condition = BoundCondition { text: expression.text().into(), predicate, places };
        Ok(Self { bbox: bbox.cloned(), condition: Some(condition), columns })
    }

    pub fn bbox(&self) -> Option<&Bbox> {
        self.bbox.as_ref()
    }

    pub fn columns(&self) -> &[usize] {
        &self.columns
    }

    /// Equal for two filters that let the same rows of a step pass.
    pub fn key(&self) -> String {
        let condition =
            self.condition.as_ref().map(|condition| (&condition.text, &condition.places));
        format!("{:?} {condition:?}", self.bbox)
    }

    /// Tells for each row whether it passes, unless all rows do whatever their values. `tested`
    /// starts with the values of [`Self::columns`].
    pub fn test(&self, tested: &[ArrayRef], rows: usize) -> Result<Option<BooleanBuffer>> {
        let inside = self.bbox.as_ref().map(|bbox| inside(&tested[0], bbox));
        let Some(BoundCondition { predicate, places, .. }) = &self.condition else {
            return Ok(inside);
        };
        let values = |place: &Option<usize>| match place {
            Some(place) => tested[*place].clone(),
            None => new_null_array(&DataType::Null, rows),
        };
        let matches = predicate.evaluate(&Vec::from_iter(places.iter().map(values)), rows)?;
        Ok(Some(inside.map(|inside| &inside & &matches).unwrap_or(matches)))
    }
}

/// Tells for each position whether it lies in the box. A box of two axes leaves the third open.
fn inside(position: &ArrayRef, bbox: &Bbox) -> BooleanBuffer {
    let ends = |ends: &[f64], open| [0, 1, 2].map(|axis| ends.get(axis).copied().unwrap_or(open));
    let (min, max) = (ends(bbox.min(), f64::NEG_INFINITY), ends(bbox.max(), f64::INFINITY));
    // The test has no branches, because points in rank order defeat branch prediction.
    let holds = |p: [f64; 3]| (0..3).fold(true, |all, a| all & (min[a] <= p[a]) & (p[a] <= max[a]));
    with_positions!(Positions::of(position.as_fixed_size_list()), points => {
        BooleanBuffer::collect_bool(points.len(), |row| holds(points[row].xyz()))
    })
}
