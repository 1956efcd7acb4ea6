//! `bluerank remove`

use super::StoreFlag;
use super::terminal::print;
use crate::model::Result;

#[derive(clap::Args)]
pub(super) struct RemoveArgs {
    /// The dataset
    name: String,

    #[command(flatten)]
    store: StoreFlag,
}

pub(super) fn run(args: RemoveArgs) -> Result<()> {
    args.store.open()?.remove(&args.name.parse()?)?;
    print(&format!("removed {}", args.name))
}
