//! Snapshots of Gadget, AREPO, GIZMO and SWIFT: a group `PartTypeN` per kind of particle, in one
//! file or in several called `NAME.0.hdf5`, `NAME.1.hdf5` and so on.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use super::attributes::Hdf5Attributes;
use super::group::Hdf5Group;
use super::layout::{Hdf5Layout, LayoutMatch, StepPart};
use crate::formats::io::error::{ReadError, ReadResult, bail};
use crate::formats::io::input::InputFile;
use crate::formats::io::read_limits::ReadLimits;
use crate::formats::read::common::arrays::NamedArrays;
use crate::formats::read::common::frame::PointFrame;
use crate::formats::read::common::reader::choose_groups;
use crate::model::{PeriodicBox, Progress, SpaceMetadata};

const POSITION: &str = "Coordinates";

struct GadgetLayout {
    input: InputFile,
    files: Vec<PathBuf>,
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
    let files = snapshot_files(&root.input, &header)?;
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
        groups,
        time,
        metadata,
        unfinished: None,
    })))
}

/// Runs `read` on the root group of one of the snapshot's files. Errors name that file.
fn with_root_of<T>(
    input: &InputFile,
    file: &Path,
    read: impl FnOnce(&Hdf5Group) -> ReadResult<T>,
) -> ReadResult<T> {
    let root = Hdf5Group::root(&input.context.open(file)?);
    root.and_then(|root| read(&root)).map_err(|error| ReadError::PassThrough(error.in_file(file)))
}

/// The files of the snapshot that `input` belongs to, as far as they exist.
fn snapshot_files(input: &InputFile, header: &Hdf5Attributes) -> ReadResult<Vec<PathBuf>> {
    let name = input.path.file_name().unwrap_or_default().to_string_lossy();
    let (stem, ending) = name.rsplit_once('.').unwrap_or((&name, ""));
    let numbered_file =
        |base: &str, index: u32| input.path.with_file_name(format!("{base}.{index}.{ending}"));
    // SWIFT's virtual snapshot only points into the pieces beside it.
    if header.number("Virtual") == Some(1.0) {
        let found = (0..).map(|index| numbered_file(stem, index)).take_while(|path| path.exists());
        return Ok(std::iter::once(numbered_file(stem, 0)).chain(found.skip(1)).collect());
    }
    let count = header.number("NumFilesPerSnapshot").unwrap_or(1.0).clamp(1.0, 1e5) as u32;
    let numbered =
        stem.rsplit_once('.').filter(|(_, index)| index.parse().is_ok_and(|i: u32| i < count));
    let all = numbered.into_iter().flat_map(|(base, _)| (0..count).map(move |index| (base, index)));
    let mut files: Vec<PathBuf> =
        all.map(|(base, index)| numbered_file(base, index)).filter(|p| p.exists()).collect();
    if !files.contains(&input.path) {
        files = vec![input.path.clone()];
    }
    if files.len() < count as usize {
        input.warn(&format!(
            "the snapshot has {count} files, and only {} of them are found",
            files.len()
        ));
    } else if count > 1 {
        input.note(&format!("reading the {count} files of a snapshot as one step"));
    }
    Ok(files)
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
    fn choose(&self, input: &InputFile) -> ReadResult<Vec<usize>> {
        let wanted = input.settings().group.as_deref().unwrap_or_default().to_lowercase();
        let number = match wanted.trim_end_matches("particles") {
            "gas" => "0",
            "dm" | "halo" => "1",
            "stars" => "4",
            "bh" => "5",
            other => other,
        };
        let found = self.groups.iter().position(|group| *group == format!("PartType{number}"));
        found.map_or_else(|| choose_groups(&self.groups, input), |index| Ok(vec![index]))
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
        let file = &self.files[part.file];
        let mut arrays = match self.unfinished.take() {
            None => with_root_of(&self.input, file, |root| particle_arrays(root, part.group))?,
            unfinished => unfinished,
        };
        let frame =
            arrays.as_mut().map(|arrays| arrays.next_piece(0, limits, progress)).transpose();
        let frame = frame.map_err(|error| ReadError::PassThrough(error.in_file(file)))?;
        self.unfinished = arrays.filter(NamedArrays::has_started);
        let frame = frame.unwrap_or_else(PointFrame::empty);
        Ok(PointFrame { time: self.time, metadata: self.metadata.clone(), ..frame })
    }

    fn abandon_part(&mut self) {
        self.unfinished = None;
    }

    fn companion_files(&self) -> Vec<PathBuf> {
        self.files.clone()
    }
}
