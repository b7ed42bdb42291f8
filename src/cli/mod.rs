//! The command line: one file per subcommand, each with its `Args` and its `run`.

mod allocate;
mod allocate_lines;
mod check;
mod record;
mod run;
mod session;
mod simulate;
mod study;

use std::io::Write;
use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Parser, Subcommand};

use crate::config::Config;
use crate::error::Result;
use crate::telemetry::logging;

/// The energy node of a wireless-powered network, on a software-defined radio.
#[derive(Parser)]
#[command(name = "wptd", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    Run(run::Args),
    Allocate(allocate::Args),
    Check(check::Args),
    Simulate(simulate::Args),
    Study(study::Args),
}

/// The flags with which every subcommand finds its config.
#[derive(Clone, Debug, clap::Args)]
struct ConfigArgs {
    /// A JSON config file; comments are allowed
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Override one key, with JSON or a bare string; may be repeated
    #[arg(long = "set", value_name = "dotted.key=VALUE")]
    settings: Vec<String>,
}

impl ConfigArgs {
    fn load(&self) -> Result<Config> {
        Config::load(self.config.as_deref(), &self.settings)
    }
}

pub fn main() -> ExitCode {
    let command = Cli::parse().command;
    logging::start();
    let outcome = match command {
        Command::Run(args) => run::run(args),
        Command::Check(args) => check::run(args),
        Command::Allocate(args) => allocate::run(args),
        Command::Simulate(args) => simulate::run(args),
        Command::Study(args) => study::run(args),
    };
    logging::flush();
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            let _ = writeln!(std::io::stderr(), "error: {error}");
            ExitCode::from(error.exit_status())
        }
    }
}
