//! What a file holds, and how it would be read.

use std::path::{Path, PathBuf};

use serde::Serialize;

use super::choose_position::choose_position;
use super::find::FileFinder;
use super::time_split::TimeSplitter;
use crate::formats::io::decode;
use crate::formats::io::error::{ReadError, ReadResult, comma_list};
use crate::formats::io::input::{InputFile, SeriesContext};
use crate::formats::io::read_limits::ReadLimits;
use crate::formats::read::InputFormat;
use crate::formats::read::common::frame::{FrameColumn, PointFrame};
use crate::formats::read::common::outline::FileEnd;
use crate::metric::{DistanceRule, Remark, sample_of};
use crate::model::{
    Bounds, Error, Extent, FieldInfo, Positions, Progress, Result, Settings, SpaceMetadata,
};

/// What `bluerank inspect` reports. All but `steps` and `files` describes the first step.
#[derive(Default, Serialize)]
pub(crate) struct Inspection {
    /// The first of the files.
    #[serde(serialize_with = "as_text")]
    pub file: PathBuf,
    pub files: usize,
    pub format: &'static str,
    pub layout: Option<&'static str>,
    pub compression: Option<&'static str>,
    /// The number of steps in the first file.
    pub steps: usize,
    pub groups: Vec<String>,
    pub points: usize,
    pub time: Option<f64>,
    pub columns: Vec<FieldInfo>,
    /// The columns that would be the position; none if that cannot be told.
    pub position: Option<Vec<String>>,
    /// Why the position cannot be told, and what to do about that.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub problem: Option<String>,
    pub bounds: Bounds,
    #[serde(flatten)]
    pub metadata: SpaceMetadata,
    /// Some points of each piece, for the choice of the metric.
    #[serde(skip)]
    pub sample: Vec<[f64; 3]>,
}

/// JSON cannot hold a path that is not UTF-8 as it is.
fn as_text<S: serde::Serializer>(path: &Path, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_str(&path.display())
}

/// Describes the first of the files that a file, folder or glob stands for.
pub(crate) fn inspect(path: &Path, settings: &Settings) -> Result<Inspection> {
    let context = SeriesContext::new(settings, None)?;
    let files = FileFinder::new(&context, &|_, _| None).find(&[path.to_owned()])?;
    let file = files[0].path.clone();
    let format = files[0].format.clone().map_err(|cause| Error::input(&file, cause))?;
    let input = context.open(&file)?;
    let mut inspection =
        Inspection { file, files: files.len(), format: format.name(), ..Inspection::default() };
    let limits =
        if settings.time.is_some() { ReadLimits::UNLIMITED } else { ReadLimits::FOR_INSPECTION };
    match inspect_file(&mut inspection, format, &input, limits) {
        Err(ReadError::UnclearPosition(problem)) => {
            Ok(Inspection { problem: Some(problem), ..inspection })
        }
        Err(error) => Err(error.in_file(&input.path)),
        Ok(()) => with_distances(inspection, settings),
    }
}

/// Adds the metric and the scale that a ranking would choose, and logs its doubts.
fn with_distances(mut inspection: Inspection, settings: &Settings) -> Result<Inspection> {
    let Inspection { metadata, bounds, sample, .. } = &mut inspection;
    if !sample.is_empty() {
        let rule = DistanceRule::new(settings, metadata, bounds.min.len())?;
        let (distances, remarks) = rule.settle(settings, || bounds.clone(), sample)?;
        remarks.iter().filter(|remark| remark.is_warning).for_each(Remark::log);
        distances.record_in(metadata);
    }
    Ok(inspection)
}

fn inspect_file(
    inspection: &mut Inspection,
    format: InputFormat,
    input: &InputFile,
    limits: ReadLimits,
) -> ReadResult<()> {
    inspection.compression = decode::content(&input.bytes)?.compression;
    let mut reader = format.open(input)?;
    let outline = format.open(input)?.outline(&[])?;
    if let Some(name) = outline.missing_groups.first() {
        let groups = comma_list(&outline.groups);
        return Err(ReadError::BadSetting(format!(
            "there is no group {name:?}; the groups are: {groups}"
        )));
    }
    if let FileEnd::CutOff { cause, .. } = &outline.end {
        if outline.frames.is_empty() {
            return Err(ReadError::CutOff(cause.clone()));
        }
        input.warn(&format!("its last frame is cut off, and is left out ({cause})"));
    }
    let progress = Progress::default();
    inspection.layout = reader.layout();
    inspection.groups = reader.groups();
    // An error in the first step waits until the steps are counted.
    let mut first_step: Option<ReadResult<()>> = None;
    let known_steps =
        if outline.has_time_column { reader.step_count() } else { Some(outline.frames.len()) };
    let known_steps = known_steps.filter(|_| input.settings().time.is_none());
    while let Some(mut frame) = reader.next_piece(limits, &progress)? {
        frame.check()?;
        let continues = frame.continues;
        let mut steps = 1;
        if let Some(name) = input.settings().time.clone().or(frame.time_column.clone()) {
            if continues && !frame.has_one_time {
                return inspect_file(inspection, format, input, ReadLimits::UNLIMITED);
            }
            let mut splitter = TimeSplitter::new(frame, &name)?;
            steps = splitter.steps_left();
            frame = splitter.next_frame()?.unwrap_or_else(PointFrame::empty);
        }
        if inspection.steps == 0 {
            let described = add_first_step_piece(inspection, frame, input);
            first_step = Some(first_step.unwrap_or(Ok(())).and(described));
        }
        if continues {
            continue;
        }
        inspection.steps += steps;
        if let Some(steps) = known_steps.filter(|&steps| steps > 1 || !outline.has_time_column) {
            inspection.steps = steps;
            break;
        }
    }
    first_step.unwrap_or(Err("the file holds no steps".into()))
}

/// Adds the first step, or a piece of that step, to the report.
fn add_first_step_piece(
    inspection: &mut Inspection,
    mut frame: PointFrame,
    input: &InputFile,
) -> ReadResult<()> {
    let info = |column: &FrameColumn| {
        let (field, values) = column.clone().into_field();
        FieldInfo::of(&field, &values)
    };
    let columns = frame.all_columns().map(info).collect::<Result<Vec<_>, Error>>()?;
    FieldInfo::unite(&mut inspection.columns, &columns);
    inspection.points += frame.len();
    inspection.time = frame.time;
    inspection.position = Some(choose_position(&mut frame, input)?);
    inspection.metadata = frame.metadata.clone();
    let points = frame.into_points()?;
    inspection.sample.extend(sample_of(points.positions()));
    inspection.bounds.unite(&finite_bounds(points.positions()));
    Ok(())
}

fn finite_bounds(positions: Positions) -> Bounds {
    let points = (0..positions.len()).map(|row| positions.xyz(row));
    let Extent { min, max } =
        Extent::around(points.filter(|point| point.iter().all(|c| c.is_finite())));
    let dims = if min[0] <= max[0] { positions.dims() } else { 0 };
    Bounds { min: min[..dims].to_vec(), max: max[..dims].to_vec() }
}
