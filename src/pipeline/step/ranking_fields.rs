//! The fields that a ranking looks at: those whose error counts, those of the importance, and
//! those that it balances.

use super::first_source::MIN_IMPORTANCE;
use super::header::KeptFields;
use super::piece::StepPiece;
use super::summary::SourceSummary;
use crate::model::{Error, Importance, Result, Settings};
use crate::rank::{ImportanceSource, MAX_BALANCED_COMPONENTS, ScaledField};

pub(in crate::pipeline) struct RankingFields<'a> {
    pub error_fields: Vec<ScaledField<'a>>,
    pub balanced: Vec<ScaledField<'a>>,
    importance: ImportanceValues<'a>,
}

/// The values that the importance is worked out from.
enum ImportanceValues<'a> {
    Uniform,
    Coverage,
    EntropyOfErrorFields,
    EntropyOf(Vec<ScaledField<'a>>),
    /// Each row's importance.
    Given(Vec<f32>),
}

impl<'a> RankingFields<'a> {
    /// `piece` is the whole step or one tile of it, and `summary` is always of the whole step.
    pub fn new(
        piece: &'a StepPiece,
        summary: &'a SourceSummary,
        settings: &Settings,
        kept_fields: &KeptFields,
    ) -> Result<Self> {
        let fields = summary.fields_of(&piece.points);
        let balanced = settings.balance.iter().flat_map(|names| &names.0);
        let balanced = fields.values_to_balance(balanced)?;
        let importance = match &settings.importance {
            Importance::Uniform => ImportanceValues::Uniform,
            Importance::Coverage => ImportanceValues::Coverage,
            Importance::Rare(name) => match &summary.rarity {
                Some(rarity) => {
                    ImportanceValues::Given(rarity.importance(&piece.points.field(name)?.1)?)
                }
                None => return Err(Error::Failed(format!("{name:?} has not been counted"))),
            },
            Importance::Entropy(None) => ImportanceValues::EntropyOfErrorFields,
            Importance::Entropy(Some(names)) => {
                ImportanceValues::EntropyOf(fields.scaled_values(names)?)
            }
            Importance::Field(name) => {
                let mut values = fields.importance(name, |row| piece.source_index(row))?;
                if piece.weights.is_some() {
                    values.iter_mut().for_each(|value| *value = value.max(MIN_IMPORTANCE));
                }
                ImportanceValues::Given(values)
            }
        };
        let error_fields = match &settings.error_fields {
            Some(names) => fields.scaled_values(names)?,
            None => fields.scaled_values(
                &fields.usual_error_fields(&balanced, |name| kept_fields.contains(name)),
            )?,
        };
        let fields = Self { error_fields, balanced, importance };
        if fields.balanced_components() > MAX_BALANCED_COMPONENTS {
            return Err(Error::Invalid(format!(
                "the balanced fields have {} components, and at most {MAX_BALANCED_COMPONENTS} can \
                 be balanced",
                fields.balanced_components()
            )));
        }
        Ok(fields)
    }

    pub fn balanced_components(&self) -> usize {
        self.balanced.iter().map(ScaledField::components).sum()
    }

    pub fn importance_source(&self) -> ImportanceSource<'_> {
        match &self.importance {
            ImportanceValues::Uniform => ImportanceSource::Uniform,
            ImportanceValues::Coverage => ImportanceSource::Coverage,
            ImportanceValues::EntropyOfErrorFields => ImportanceSource::Entropy(&self.error_fields),
            ImportanceValues::EntropyOf(fields) => ImportanceSource::Entropy(fields),
            ImportanceValues::Given(values) => ImportanceSource::Given(values),
        }
    }
}
