//! Snapshots of Gadget, AREPO, GIZMO and SWIFT: a group `PartTypeN` per kind of particle, in one
//! file or in several called `NAME.0.hdf5`, `NAME.1.hdf5` and so on.

use std::collections::BTreeSet;
use std::path::PathBuf;

use super::attributes::Hdf5Attributes;
use super::group::Hdf5Group;
use super::layout::{Hdf5Layout, LayoutMatch, StepPart};
use super::snapshot_files::{SnapshotFiles, with_root_of};
use crate::formats::io::error::{ReadResult, bail};
use crate::formats::io::input::InputFile;
use crate::formats::io::read_limits::ReadLimits;
use crate::formats::read::common::arrays::NamedArrays;
use crate::formats::read::common::frame::PointFrame;
use crate::formats::read::common::groups::GroupChoice;
use crate::formats::read::common::listed::in_listed_file;
use crate::formats::read::common::outline::FileEnd;
use crate::model::{PeriodicBox, Progress, SpaceMetadata};

const POSITION: &str = "Coordinates";

struct GadgetLayout {
    input: InputFile,
    files: Vec<PathBuf>,
    /// Which files of the snapshot are missing, in words.
    shortfall: Option<String>,
    groups: Vec<String>,
    time: Option<f64>,
    metadata: SpaceMetadata,
    /// The arrays of a part that comes in pieces, until its last piece is read.
    unfinished: Option<NamedArrays>,
}

fn particle_types(root: &Hdf5Group) -> ReadResult<Vec<String>> {
    let names = root.members()?.groups.into_iter().map(|group| group.name().to_owned());
    let is_type =
        |name: &String| name.strip_prefix("PartType").is_some_and(|n| n.parse::<u8>().is_ok());
    Ok(names.filter(is_type).collect())
}

pub(super) fn find(root: &Hdf5Group) -> LayoutMatch {
    let header = root.group("Header")?.map(|header| header.attributes()).transpose()?;
    let header = header.unwrap_or(Hdf5Attributes { all: Vec::new(), input: root.input.clone() });
    if !header.has("NumPart_ThisFile") && particle_types(root)?.is_empty() {
        return Ok(None);
    }
    let SnapshotFiles { files, shortfall } = SnapshotFiles::find(&root.input, &header)?;
    let mut groups = BTreeSet::new();
    for file in &files {
        groups.extend(with_root_of(&root.input, file, particle_types)?);
    }
    if groups.is_empty() {
        bail!("the snapshot holds no particles");
    }
    let time = header.number("Time");
    let metadata = metadata(root, &header)?;
    let groups = groups.into_iter().collect();
    Ok(Some(Box::new(GadgetLayout {
        input: root.input.clone(),
        files,
        shortfall,
        groups,
        time,
        metadata,
        unfinished: None,
    })))
}

fn metadata(root: &Hdf5Group, header: &Hdf5Attributes) -> ReadResult<SpaceMetadata> {
    let mut metadata = SpaceMetadata::default();
    let mut periodic = true;
    for name in ["Header", "Parameters", "Units"] {
        let Some(group) = root.group(name)? else { continue };
        let attributes = group.attributes()?;
        let names = ["UnitLength_in_cm", "Unit length in cgs (U_L)", "UnitLength_In_CGS"];
        let length = names.into_iter().find_map(|name| attributes.number(name));
        metadata.position_unit = length.map(|cm| format!("{cm:e} cm")).or(metadata.position_unit);
        let seconds = attributes.number("Unit time in cgs (U_t)");
        metadata.time_unit = seconds.map(|s| format!("{s:e} s")).or(metadata.time_unit);
        periodic &= attributes.number("PeriodicBoundariesOn") != Some(0.0)
            && attributes.text("InitialConditions:periodic").as_deref() != Some("0");
    }
    let sides = match header.numbers("BoxSize")[..] {
        [side] => vec![side; 3],
        ref sides => sides.to_vec(),
    };
    if periodic && sides.len() == 3 && sides.iter().all(|side| side.is_normal()) {
        metadata.periodic_box = Some(PeriodicBox::upright(&sides));
    }
    Ok(metadata)
}

fn particle_arrays(root: &Hdf5Group, group: &str) -> ReadResult<Option<NamedArrays>> {
    let Some(node) = root.group(group)? else { return Ok(None) };
    let mut datasets = node.members()?.datasets;
    if !datasets.iter().any(|data| data.name == POSITION)
        && root.input.settings().position.is_none()
    {
        root.input.warn(&format!("leaving out {group}, which has no {POSITION}"));
        return Ok(None);
    }
    datasets.retain(|data| data.is_readable());
    let arrays = datasets.into_iter().map(|data| Box::new(data) as _).collect();
    NamedArrays::new(arrays, Some(POSITION), &root.input).map(Some)
}

impl Hdf5Layout for GadgetLayout {
    fn name(&self) -> &'static str {
        "Gadget snapshot"
    }

    fn groups(&self) -> Vec<String> {
        self.groups.clone()
    }

    /// A particle type may also be named by its number, or by what it usually holds, such as `gas`.
    fn choose(&self, input: &InputFile) -> GroupChoice {
        GroupChoice::of(&self.groups, input.settings(), |name| {
            let name = name.to_lowercase();
            let number = match name.trim_end_matches("particles") {
                "gas" => "0",
                "dm" | "halo" => "1",
                "stars" => "4",
                "bh" => "5",
                other => other,
            };
            Some(format!("PartType{number}"))
        })
    }

    fn time(&self, _: usize) -> ReadResult<Option<f64>> {
        Ok(self.time)
    }

    fn end(&self) -> ReadResult<FileEnd> {
        Ok(self.shortfall.clone().map_or(FileEnd::Whole, FileEnd::Unfinished))
    }

    fn step_count(&self) -> usize {
        1
    }

    fn file_count(&self) -> usize {
        self.files.len()
    }

    fn read_part(
        &mut self,
        part: StepPart,
        limits: ReadLimits,
        progress: &Progress,
    ) -> ReadResult<PointFrame> {
        if let Some(shortfall) = &self.shortfall {
            self.input.warn(shortfall);
        }
        let file = &self.files[part.file];
        let mut arrays = match self.unfinished.take() {
            None => with_root_of(&self.input, file, |root| particle_arrays(root, part.group))?,
            unfinished => unfinished,
        };
        let frame =
            arrays.as_mut().map(|arrays| arrays.next_piece(0, limits, progress)).transpose();
        let frame = frame.map_err(|error| in_listed_file(error, &self.input, file))?;
        self.unfinished = arrays.filter(NamedArrays::has_started);
        let frame = frame.unwrap_or_else(PointFrame::empty);
        Ok(PointFrame { metadata: self.metadata.clone(), ..frame })
    }

    fn abandon_part(&mut self) {
        self.unfinished = None;
    }

    fn companion_files(&self) -> Vec<PathBuf> {
        self.files.iter().filter(|file| **file != self.input.path).cloned().collect()
    }
}
