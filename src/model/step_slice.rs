//! A choice of steps, written as a slice in Python.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

/// Some of a series' steps: `START:STOP` or `START:STOP:STRIDE`, as a slice in Python.
///
/// ```
/// let mut settings = bluerank::Settings::default();
/// settings.steps = Some("-5:".parse().unwrap());
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct StepSlice {
    start: Option<i64>,
    stop: Option<i64>,
    /// Never 0.
    stride: i64,
}

impl StepSlice {
    /// The chosen ones among `count` steps, in the slice's order.
    pub(crate) fn indices(self, count: usize) -> Vec<usize> {
        let count = count as i64;
        let (lowest, highest) = if self.stride > 0 { (0, count) } else { (-1, count - 1) };
        let place = |at: i64| (if at < 0 { at + count } else { at }).clamp(lowest, highest);
        let stride = self.stride.unsigned_abs() as usize;
        let start = self.start.map(place);
        let stop = self.stop.map(place);
        if self.stride > 0 {
            let all = start.unwrap_or(lowest)..stop.unwrap_or(highest);
            all.step_by(stride).map(|index| index as usize).collect()
        } else {
            let all = stop.unwrap_or(lowest) + 1..=start.unwrap_or(highest);
            all.rev().step_by(stride).map(|index| index as usize).collect()
        }
    }

    /// The message for a slice that chooses none of `count` steps.
    pub(crate) fn chooses_none(self, count: usize) -> super::Error {
        super::Error::Invalid(format!(
            "the steps {self} are none of the {count} that there are; steps are counted from 0, \
             and not by their times"
        ))
    }
}

impl FromStr for StepSlice {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let number = |part: &str| match part.trim() {
            "" => Ok(None),
            digits => digits.parse().map(Some),
        };
        let parts: Result<Vec<Option<i64>>, _> = text.split(':').map(number).collect();
        match parts.unwrap_or_default()[..] {
            [start, stop] | [start, stop, None] => Ok(Self { start, stop, stride: 1 }),
            [_, _, Some(0)] => Err("the stride of steps cannot be 0".into()),
            [start, stop, Some(stride)] => Ok(Self { start, stop, stride }),
            _ => Err(format!(
                "{text:?} is no slice of steps; give START:STOP or START:STOP:STRIDE, such as \
                 :20 for the first 20, ::10 for every tenth or -5: for the last 5"
            )),
        }
    }
}

impl fmt::Display for StepSlice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let text = |bound: Option<i64>| bound.map(|at| at.to_string()).unwrap_or_default();
        write!(f, "{}:{}", text(self.start), text(self.stop))?;
        if self.stride == 1 { Ok(()) } else { write!(f, ":{}", self.stride) }
    }
}

impl From<StepSlice> for String {
    fn from(slice: StepSlice) -> Self {
        slice.to_string()
    }
}

impl TryFrom<String> for StepSlice {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}
