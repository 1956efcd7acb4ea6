//! `bluerank verify`

use super::StoreFlag;
use super::terminal::print;
use crate::model::{Error, Result};

#[derive(clap::Args)]
pub(super) struct VerifyArgs {
    /// The dataset [default: all]
    name: Option<String>,

    #[command(flatten)]
    store: StoreFlag,
}

pub(super) fn run(args: VerifyArgs) -> Result<()> {
    let store = args.store.open()?;
    let names = match args.name {
        Some(name) => vec![name.parse()?],
        None if store.is_remote() || store.root().exists() => store.names_to_verify()?,
        None => {
            return Err(Error::NotFound(format!(
                "there is no store {}",
                args.store.store.display()
            )));
        }
    };
    let mut faults = Vec::new();
    for name in &names {
        let found = store.verify(name);
        if !matches!(found[..], [Error::NotFound(_)]) {
            print(&format!("{name}: {}", if found.is_empty() { "ok" } else { "FAILED" }))?;
        }
        faults.extend(found.iter().map(Error::to_string));
    }
    if names.is_empty() {
        print(&format!("{} holds no datasets", args.store.store.display()))?;
    }
    if faults.is_empty() { Ok(()) } else { Err(Error::Failed(faults.join("\nerror: "))) }
}
