//! Puts the viewer's page in `OUT_DIR`: ready built from a packaged crate, or else built with npm.

use std::path::Path;
use std::process::Command;
use std::{fs, io};

const PAGE: &str = "index.html.gz";
const LOCK_FILE: &str = "package-lock.json";
/// What the build reads, under `clients`.
const SOURCES: [&str; 9] = [
    LOCK_FILE,
    "package.json",
    "tsconfig.json",
    "typescript/package.json",
    "typescript/src",
    "viewer/package.json",
    "viewer/build.js",
    "viewer/src",
    ".npmrc",
];

/// Writes the viewer's page into `out`. The page is left empty where it cannot be built.
pub fn provide(out: &Path) -> io::Result<()> {
    let prebuilt = Path::new("clients/viewer/dist").join(PAGE);
    // Only a packaged crate has this file. In a checkout, a prebuilt page may be stale.
    if Path::new("Cargo.toml.orig").exists() && prebuilt.exists() {
        return fs::write(out.join(PAGE), fs::read(prebuilt)?);
    }
    for source in SOURCES {
        println!("cargo:rerun-if-changed=clients/{source}");
    }
    build(out).or_else(|error| {
        println!("cargo:rerun-if-env-changed=PATH");
        println!("cargo:warning=the web viewer is left out; it needs Node.js 20 or later and npm");
        for line in error.to_string().lines().take(12) {
            println!("cargo:warning={line}");
        }
        fs::write(out.join(PAGE), [])
    })
}

/// Builds the page in a copy of `clients`, since a build must leave its sources as they are.
fn build(out: &Path) -> io::Result<()> {
    let copy = out.join("clients");
    for source in SOURCES {
        copy_tree(&Path::new("clients").join(source), &copy.join(source))?;
    }
    let lock = fs::read(copy.join(LOCK_FILE))?;
    // This file holds the lock file that the packages were installed from.
    let installed = copy.join("node_modules/.installed");
    if fs::read(&installed).ok().as_ref() != Some(&lock) {
        let npm = if cfg!(windows) { "npm.cmd" } else { "npm" };
        let flags = "ci --omit=dev --ignore-scripts --prefer-offline --no-audit --no-fund";
        run(Command::new(npm).args(flags.split(' ')).current_dir(&copy))?;
        fs::write(installed, lock)?;
    }
    run(Command::new("node").arg("viewer/build.js").arg(out).current_dir(&copy))
}

fn copy_tree(from: &Path, to: &Path) -> io::Result<()> {
    if !from.is_dir() {
        fs::create_dir_all(to.parent().unwrap_or(to))?;
        return fs::write(to, fs::read(from)?);
    }
    if to.exists() {
        fs::remove_dir_all(to)?;
    }
    for entry in fs::read_dir(from)? {
        let name = entry?.file_name();
        copy_tree(&from.join(&name), &to.join(&name))?;
    }
    Ok(())
}

fn run(command: &mut Command) -> io::Result<()> {
    let program = command.get_program().display().to_string();
    let cause = match command.output() {
        Ok(output) if output.status.success() => return Ok(()),
        Ok(output) => String::from_utf8_lossy(&output.stderr).into_owned(),
        Err(error) => error.to_string(),
    };
    Err(io::Error::other(format!("{program}: {cause}")))
}
