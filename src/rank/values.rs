//! A field's numbers, scaled to its range.

/// The components of each row, interleaved.
pub(crate) enum FieldNumbers<'a> {
    Single(&'a [f32]),
    Double(&'a [f64]),
    /// Any other numbers, converted when they are read. The function gives the number at an index,
    /// or NaN where it is missing.
    Converted(Box<dyn Fn(usize) -> f64 + Send + Sync + 'a>),
}

/// A field whose values are read scaled to the field's range, for errors and for entropy.
pub(crate) struct ScaledField<'a> {
    pub name: String,
    numbers: FieldNumbers<'a>,
    /// One entry for each component.
    scaling: Vec<ComponentScaling>,
}

/// Maps one component's range to 0 to 1. It works on halved values, whose difference cannot
/// overflow.
#[derive(Clone, Copy)]
struct ComponentScaling {
    half_min: f64,
    /// 0 for a constant component.
    inverse_half_range: f64,
}

impl<'a> ScaledField<'a> {
    /// `ranges` has each component's least and greatest finite value.
    pub fn new(
        name: &str,
        numbers: FieldNumbers<'a>,
        ranges: impl Iterator<Item = (f64, f64)>,
    ) -> Self {
        let scaling = ranges.map(|(min, max)| {
            let inverse_half_range = 1.0 / (max / 2.0 - min / 2.0);
            let inverse_half_range =
                if inverse_half_range.is_finite() { inverse_half_range } else { 0.0 };
            ComponentScaling { half_min: min / 2.0, inverse_half_range }
        });
        Self { name: name.to_owned(), numbers, scaling: scaling.collect() }
    }

    pub fn components(&self) -> usize {
        self.scaling.len()
    }

    pub(super) fn is_constant(&self, component: usize) -> bool {
        self.scaling[component].inverse_half_range == 0.0
    }

    /// Replaces `values` by one component of some rows: from 0 to 1, or NaN for a value that is
    /// missing or not finite.
    pub(super) fn fetch(&self, rows: &[u32], component: usize, values: &mut Vec<f32>) {
        let ComponentScaling { half_min, inverse_half_range } = self.scaling[component];
        let scale = |value: f64| ((value / 2.0 - half_min) * inverse_half_range).abs();
        self.fetch_scaled(rows, component, values, scale);
    }

    /// Like [`Self::fetch`], but the values only keep their order. They are measured from the point
    /// of the range that is nearest to 0, so that neither an offset nor an outlier blurs them.
    pub(super) fn fetch_sortable(&self, rows: &[u32], component: usize, values: &mut Vec<f32>) {
        /// This factor uses the range of float32, and so leaves room for small values.
        const MAGNIFICATION: f64 = (1u128 << 100) as f64;
        let ComponentScaling { half_min, inverse_half_range } = self.scaling[component];
        let half_origin = half_min.max((half_min + 1.0 / inverse_half_range).min(0.0));
        let scale = |value: f64| (value / 2.0 - half_origin) * inverse_half_range * MAGNIFICATION;
        self.fetch_scaled(rows, component, values, scale);
    }

    fn fetch_scaled(
        &self,
        rows: &[u32],
        component: usize,
        values: &mut Vec<f32>,
        scale: impl Fn(f64) -> f64,
    ) {
        let scale = |value: f64| if value.is_finite() { scale(value) as f32 } else { f32::NAN };
        let index = |&row: &u32| row as usize * self.components() + component;
        values.clear();
        // A loop that only fetches lets many cache misses overlap.
        match &self.numbers {
            FieldNumbers::Single(numbers) => {
                values.extend(rows.iter().map(|row| numbers[index(row)]));
                values.iter_mut().for_each(|value| *value = scale(f64::from(*value)));
            }
            FieldNumbers::Double(numbers) => {
                let fetched: Vec<f64> = rows.iter().map(|row| numbers[index(row)]).collect();
                values.extend(fetched.into_iter().map(scale));
            }
            FieldNumbers::Converted(number_at) => {
                values.extend(rows.iter().map(|row| scale(number_at(index(row)))));
            }
        }
    }
}
