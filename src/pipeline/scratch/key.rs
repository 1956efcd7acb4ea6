//! The names of the items in scratch files.

/// Names one item, and says what it holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(in crate::pipeline) enum ScratchKey {
    /// A piece of the step's rows, as they were read.
    SourceRows { piece: usize },
    /// The rows of that piece that lie in a tile.
    TileRows { tile: usize, piece: usize },
    /// The particles of a piece whose ids hash to a group, each with its tile and row.
    ParticleLocations { group: usize, piece: usize },
    /// The ids that hash to a group, each with its rank, from a chunk of the previous step's ranks.
    PreviousRanks { group: usize, chunk: usize },
    /// The rows of a tile whose particles in a group had a rank in the previous step.
    RowClaims { tile: usize, group: usize },
    /// The row of each of a tile's points, in the order of the tile's curve.
    CurveRows { tile: usize },
    /// The local coordinates of a tile's points, in that order.
    CurvePoints { tile: usize },
    /// The importance of a tile's points, in that order. It is empty if there is no importance.
    CurveImportance { tile: usize },
    /// The keys of the balanced values of a tile's points, in that order.
    CurveBalanceKeys { tile: usize },
    /// The previous rank of a tile's points, in that order. It is empty if they have none.
    CurveClaims { tile: usize },
    /// With `max_gap`, the positions of a tile's points in double precision, in that order.
    CurveExactPoints { tile: usize },
    /// With the importance `coverage`, how many patches a tile has at each reach.
    PatchCounts { tile: usize },
    /// The tile's patches at the step's reach.
    Patches { tile: usize },
    /// The importance of each of those patches.
    PatchImportance { tile: usize },
    /// The histogram of a tile's importance.
    ImportanceHistogram { tile: usize },
    /// A tile's share of the pool for the coarse levels.
    CoarseCandidates { tile: usize },
    /// The keys of the balanced values of those candidates.
    CoarseBalanceKeys { tile: usize },
    /// How many ranks the coarse levels have given.
    CoarseRankCount,
    /// A tile's counts before a fine level.
    TileStats { tile: usize, level: u32 },
    /// The points near a tile's border, which its neighbours need for a fine level.
    BorderPoints { tile: usize, level: u32 },
    /// The points of a tile that a level has ranked.
    Picks { tile: usize, level: u32 },
    /// A batch of the positions of a tile's picks before a level, like one of `RankedRows`.
    RankedSamples { tile: usize, level: u32, has_fixed_ranks: bool, batch: usize },
    /// The number of those batches.
    SampleBatches { tile: usize, level: u32 },
    /// A part of the samples that may lie within `max_gap` of a tile's points, by rank.
    NearSamples { tile: usize, level: u32, part: usize },
    /// How many of the tile's points each of those samples is the first to cover.
    NewlyCovered { tile: usize, level: u32 },
    /// A finished tile's errors and the number of its batches.
    TileResult { tile: usize },
    /// A batch of a tile's rows in rank order. Rows that keep a rank from the previous step are
    /// apart from the others.
    RankedRows { tile: usize, has_fixed_ranks: bool, batch: usize },
    /// What the workers of a cluster are to do.
    WorkOrder { number: usize },
    /// What a worker says of the step that it has staged.
    StagedStep,
    /// A part of one of that step's files.
    StagedFile { file: usize, part: usize },
}

/// Items that are no longer needed at the same point of the work, and are removed together.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(in crate::pipeline) enum ScratchGroup {
    SourceRows,
    TileRows,
    IdLists,
    RowClaims,
    CurveLists,
    /// What a tile shows to the other tiles for one level.
    ExchangedPoints,
    Picks,
    Patches,
    /// What it takes to measure `max_gap` once.
    GapSamples,
    RankedRows,
    /// Orders and results, which stay until the step is staged.
    Messages,
}

impl ScratchKey {
    pub fn group(self) -> ScratchGroup {
        match self {
            Self::SourceRows { .. } => ScratchGroup::SourceRows,
            Self::TileRows { .. } => ScratchGroup::TileRows,
            Self::ParticleLocations { .. } | Self::PreviousRanks { .. } => ScratchGroup::IdLists,
            Self::RowClaims { .. } => ScratchGroup::RowClaims,
            Self::CurveRows { .. }
            | Self::CurvePoints { .. }
            | Self::CurveImportance { .. }
            | Self::CurveBalanceKeys { .. }
            | Self::CurveExactPoints { .. }
            | Self::CurveClaims { .. } => ScratchGroup::CurveLists,
            Self::CoarseCandidates { .. }
            | Self::CoarseBalanceKeys { .. }
            | Self::BorderPoints { .. } => ScratchGroup::ExchangedPoints,
            Self::Picks { .. } => ScratchGroup::Picks,
            Self::PatchCounts { .. } | Self::Patches { .. } | Self::PatchImportance { .. } => {
                ScratchGroup::Patches
            }
            Self::RankedSamples { .. }
            | Self::SampleBatches { .. }
            | Self::NearSamples { .. }
            | Self::NewlyCovered { .. } => ScratchGroup::GapSamples,
            Self::RankedRows { .. } => ScratchGroup::RankedRows,
            Self::ImportanceHistogram { .. }
            | Self::CoarseRankCount
            | Self::TileStats { .. }
            | Self::TileResult { .. }
            | Self::WorkOrder { .. }
            | Self::StagedStep
            | Self::StagedFile { .. } => ScratchGroup::Messages,
        }
    }

    /// A name for a file of the item's own, such as `TileRows-tile-3-piece-0`.
    pub fn file_name(self) -> String {
        let text = format!("{self:?}");
        let words =
            text.split(|c: char| !c.is_ascii_alphanumeric()).filter(|word| !word.is_empty());
        words.collect::<Vec<_>>().join("-")
    }
}
