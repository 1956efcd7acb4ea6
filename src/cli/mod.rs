//! The command line: a file for each command, beside a few that commands share. The module is
//! public only so that the binary can call it.

mod background_watch;
mod completions;
mod demo;
mod evaluate;
mod export;
mod generate;
mod health;
mod info;
mod inspect;
mod log;
mod log_relay;
mod output_file;
mod progress_bar;
mod rank;
mod remove;
mod run_unit;
mod serve;
mod server_flags;
mod submit;
mod terminal;
mod verify;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

pub use crate::allocator::Allocator;
use crate::jobs::worker;
use crate::model::{Error, Result};
use crate::store::StoreAddress as StoreFlag;

/// Ranks points so that every prefix is a faithful, evenly spread sample, and streams them.
#[derive(Parser)]
#[command(name = "bluerank", version)]
struct Cli {
    #[command(subcommand)]
    command: CliCommand,

    /// How log lines are written
    #[arg(long, global = true, value_enum, default_value_t, env = "BLUERANK_LOG_FORMAT")]
    #[arg(value_name = "FORMAT", ignore_case = true, hide_short_help = true)]
    log_format: log::LogFormat,
}

#[derive(Subcommand)]
enum CliCommand {
    Demo(Box<demo::DemoArgs>),
    /// Rank files, folders, globs, or s3:// or https:// URLs into a dataset
    Rank(Box<rank::RankArgs>),
    /// Serve the store over HTTP and gRPC; inputs are ranked first
    Serve(Box<serve::ServeArgs>),
    Inspect(inspect::InspectArgs),
    /// List the datasets, or describe one
    Info(info::InfoArgs),
    /// Write a prefix of a step to a file
    Export(export::ExportArgs),
    /// Measure the local error of prefixes, beside that of random subsets
    Evaluate(evaluate::EvaluateArgs),
    /// Check every checksum
    Verify(verify::VerifyArgs),
    /// Delete a dataset
    Remove(remove::RemoveArgs),
    Generate(generate::GenerateArgs),
    Health(health::HealthArgs),
    Completions(completions::CompletionsArgs),
    #[command(name = worker::COMMAND, hide = true)]
    RunJob,
    #[command(hide = true)]
    RunUnit(run_unit::RunUnitArgs),
}

/// Runs the command in the process's arguments.
pub fn main() -> ExitCode {
    let cli = Cli::parse();
    log::start(cli.log_format, matches!(cli.command, CliCommand::Serve(_) | CliCommand::Demo(_)));
    let outcome: Result<()> = match cli.command {
        CliCommand::Demo(args) => demo::run(*args),
        CliCommand::Rank(args) => rank::run(*args),
        CliCommand::Evaluate(args) => evaluate::run(args),
        CliCommand::Generate(args) => generate::run(args),
        CliCommand::Inspect(args) => inspect::run(args),
        CliCommand::Serve(args) => serve::run(*args),
        CliCommand::RunJob => worker::run(),
        CliCommand::RunUnit(args) => run_unit::run(args),
        CliCommand::Info(args) => info::run(args),
        CliCommand::Export(args) => export::run(args),
        CliCommand::Verify(args) => verify::run(args),
        CliCommand::Remove(args) => remove::run(args),
        CliCommand::Health(args) => health::run(args),
        CliCommand::Completions(args) => completions::run(args),
    };
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            log::report_failure(cli.log_format, &error);
            ExitCode::from(if matches!(error, Error::Invalid(_)) { 2 } else { 1 })
        }
    }
}
