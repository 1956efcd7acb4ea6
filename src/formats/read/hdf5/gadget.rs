//! Snapshots of Gadget, AREPO, GIZMO and SWIFT: a group `PartTypeN` per kind of particle, in one
//! file or in several called `NAME.0.hdf5`, `NAME.1.hdf5` and so on.

use std::collections::BTreeSet;
use std::path::PathBuf;
use std::sync::Arc;

use arrow_array::Float64Array;

use super::attributes::Hdf5Attributes;
use super::group::Hdf5Group;
use super::layout::{Hdf5Layout, LayoutMatch, StepPart};
use super::snapshot_files::{SnapshotFiles, with_root_of};
use crate::formats::io::error::{ReadResult, bail};
use crate::formats::io::input::InputFile;
use crate::formats::io::read_limits::ReadLimits;
use crate::formats::read::common::arrays::NamedArrays;
use crate::formats::read::common::frame::{FrameColumn, PointFrame};
use crate::formats::read::common::groups::GroupChoice;
use crate::formats::read::common::listed::in_listed_file;
use crate::formats::read::common::outline::FileEnd;
use crate::model::{PeriodicBox, Progress, SpaceMetadata};

const POSITION: &str = "Coordinates";
/// What the codes call the mass. The first name is the usual one.
const MASS_NAMES: [&str; 2] = ["Masses", "Mass"];

struct GadgetLayout {
    input: InputFile,
    files: Vec<PathBuf>,
    /// Which files of the snapshot are missing, in words.
    shortfall: Option<String>,
    groups: Vec<String>,
    time: Option<f64>,
    metadata: SpaceMetadata,
    /// For each type, the mass of all its particles, or 0 if each has its own.
    mass_table: Vec<f64>,
    /// What this snapshot calls the mass.
    mass_name: &'static str,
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
    let groups: Vec<String> = groups.into_iter().collect();
    let has_dataset = |name: &&str| {
        let has_it = |group| matches!(root.dataset(&format!("{group}/{name}")), Ok(Some(_)));
        groups.iter().any(has_it)
    };
    // A virtual file has the particles of all parts, whatever its header says of their number.
    let is_virtual = has_dataset(&POSITION) && !root.file.source_files().is_empty();
    let shortfall = shortfall.filter(|_| !is_virtual);
    let mass_name = MASS_NAMES.into_iter().find(has_dataset).unwrap_or(MASS_NAMES[0]);
    Ok(Some(Box::new(GadgetLayout {
        input: root.input.clone(),
        files,
        shortfall,
        groups,
        time,
        metadata,
        mass_table: header.numbers("MassTable"),
        mass_name,
        unfinished: None,
    })))
}

fn metadata(root: &Hdf5Group, header: &Hdf5Attributes) -> ReadResult<SpaceMetadata> {
    let mut metadata = SpaceMetadata::default();
    let mut periodic = true;
    let mut is_cosmological = None;
    for name in ["Header", "Parameters", "Units", "Cosmology"] {
        let Some(group) = root.group(name)? else { continue };
        let attributes = group.attributes()?;
        let names = ["UnitLength_in_cm", "Unit length in cgs (U_L)", "UnitLength_In_CGS"];
        let length = names.into_iter().find_map(|name| attributes.number(name));
        metadata.position_unit = length.map(|cm| format!("{cm:e} cm")).or(metadata.position_unit);
        let seconds = attributes.number("Unit time in cgs (U_t)");
        metadata.time_unit = seconds.map(|s| format!("{s:e} s")).or(metadata.time_unit);
        let flag =
            attributes.number("ComovingIntegrationOn").or(attributes.number("Cosmological run"));
        is_cosmological = flag.map(|flag| flag != 0.0).or(is_cosmological);
        periodic &= attributes.number("PeriodicBoundariesOn") != Some(0.0)
            && attributes.text("InitialConditions:periodic").as_deref() != Some("0");
    }
    (metadata.redshift, metadata.scale_factor) = redshift_and_scale_factor(header, is_cosmological);
    let sides = match header.numbers("BoxSize")[..] {
        [side] => vec![side; 3],
        ref sides => sides.to_vec(),
    };
    if periodic && sides.len() == 3 && sides.iter().all(|side| side.is_normal()) {
        metadata.periodic_box = Some(PeriodicBox::upright(&sides));
    }
    Ok(metadata)
}

/// Gadget has no attribute for the scale factor, but in a cosmological run that is its `Time`.
fn redshift_and_scale_factor(
    header: &Hdf5Attributes,
    is_cosmological: Option<bool>,
) -> (Option<f64>, Option<f64>) {
    if is_cosmological == Some(false) {
        return (None, None);
    }
    let redshift = header.number("Redshift").filter(|&redshift| redshift > -1.0);
    let stated = header.number("Scale-factor").or(header.number("ExpansionFactor"));
    let time = header.number("Time").filter(|time| match redshift {
        Some(redshift) => (time * (1.0 + redshift) - 1.0).abs() < 1e-5,
        None => is_cosmological.is_some(),
    });
    // Other runs have a redshift of 0 at all times.
    let derived =
        redshift.filter(|&redshift| redshift != 0.0).map(|redshift| 1.0 / (1.0 + redshift));
    let scale_factor =
        stated.or(time).or(derived).filter(|factor| factor.is_normal() && *factor > 0.0);
    (redshift.or(scale_factor.map(|factor| 1.0 / factor - 1.0)), scale_factor)
}

impl GadgetLayout {
    /// Gives the particles of a type their mass, if the header holds it in their place.
    fn add_table_mass(&self, frame: &mut PointFrame, group: &str) {
        let index = group.trim_start_matches("PartType").parse().unwrap_or(usize::MAX);
        let has_own = frame.columns.iter().any(|column| MASS_NAMES.contains(&&*column.name));
        if let Some(&mass) = self.mass_table.get(index).filter(|&&mass| mass > 0.0 && !has_own) {
            let masses = Arc::new(Float64Array::from_value(mass, frame.len()));
            frame.columns.push(FrameColumn::new(self.mass_name, masses));
        }
    }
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

    fn metadata(&self) -> SpaceMetadata {
        self.metadata.clone()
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
        let mut frame = frame.unwrap_or_else(PointFrame::empty);
        self.add_table_mass(&mut frame, part.group);
        Ok(PointFrame { metadata: self.metadata.clone(), ..frame })
    }

    fn abandon_part(&mut self) {
        self.unfinished = None;
    }

    fn companion_files(&self) -> Vec<PathBuf> {
        self.files.iter().filter(|file| **file != self.input.path).cloned().collect()
    }
}
