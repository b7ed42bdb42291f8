//! The command line: one file per subcommand, each with its `Args` and its `run`.

mod allocate;
mod allocate_lines;

use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Parser, Subcommand};

use crate::config::Config;
use crate::error::Result;

/// The energy node of a wireless-powered network, on a software-defined radio.
#[derive(Parser)]
#[command(name = "wptd", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    Allocate(allocate::Args),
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
    let outcome = match Cli::parse().command {
        Command::Allocate(args) => allocate::run(args),
    };
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error}");
            ExitCode::from(error.exit_status())
        }
    }
}
