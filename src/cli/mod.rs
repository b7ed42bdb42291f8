//! The command line: one file per subcommand, each with its `Args` and its `run`.

mod allocate;
mod calibrate;
mod capture_job;
mod check;
mod config;
mod device;
mod examples;
mod jsonl;
mod manual;
mod plan;
mod policy_command;
mod probe;
mod radio_job;
mod record;
mod replay;
mod report;
mod run;
mod same_file;
mod signals;
mod simulate;
mod status;
mod study;
mod work;

use std::io::{ErrorKind, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use clap::{CommandFactory, FromArgMatches, Parser, Subcommand};
use indicatif::{ProgressBar, ProgressStyle};

use crate::config::Config;
use crate::error::{Error, Result};
use crate::telemetry::logging;

/// The energy node of a wireless-powered network, on a software-defined radio.
#[derive(Parser)]
#[command(name = "wptd", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    /// How the log on standard error is written
    #[arg(long, global = true, value_name = "FORMAT", default_value = "text", display_order = 900)]
    log_format: logging::Format,
}

#[derive(Subcommand)]
enum Command {
    Run(run::Args),
    Replay(replay::Args),
    Report(report::Args),
    Allocate(allocate::Args),
    Check(check::Args),
    Plan(plan::Args),
    Simulate(simulate::Args),
    Study(study::Args),
    Probe(probe::Args),
    Calibrate(calibrate::Args),
    Device(device::Args),
    Config(config::Args),
    Status(status::Args),
    Completions(manual::CompletionsArgs),
    Man(manual::ManArgs),
}

/// The flags with which every subcommand finds its config.
#[derive(Clone, Debug, clap::Args)]
struct ConfigArgs {
    /// A JSON config file; comments are allowed
    #[arg(long, value_name = "FILE", value_hint = clap::ValueHint::FilePath)]
    config: Option<PathBuf>,
    /// Override one key, with JSON or a bare string; may be repeated
    #[arg(long = "set", value_name = "dotted.key=VALUE")]
    settings: Vec<String>,
}

impl ConfigArgs {
    fn load(&self) -> Result<Config> {
        Config::load(self.config.as_deref(), &self.settings)
    }

    /// The config, and the files that it was read from or that hold its channel.
    fn load_with_files(&self) -> Result<(Config, Vec<PathBuf>)> {
        let json = Config::read_json(self.config.as_deref())?;
        let mut files = self.files(&json);
        let config = Config::load_over(serde_json::json!({}), json, self.config.as_deref(), &self.settings)?;
        files.extend(config.simulation.channel.reserved_paths());
        Ok((config, files))
    }

    /// The config file, which says `json`, and any calibration file.
    fn files(&self, json: &serde_json::Value) -> Vec<PathBuf> {
        self.config.iter().cloned().chain(Config::calibration_file(json.clone(), &self.settings)).collect()
    }
}

/// Writes a result to standard output. A reader that has left, as `head` does, is no failure.
fn print(text: &str) -> Result<()> {
    let mut output = std::io::stdout().lock();
    match output.write_all(text.as_bytes()).and_then(|()| output.flush()) {
        Err(error) if error.kind() != ErrorKind::BrokenPipe => {
            Err(Error::Runtime(format!("cannot write standard output: {error}")))
        }
        _ => Ok(()),
    }
}

fn styled(bar: ProgressBar, template: &str) -> ProgressBar {
    bar.with_style(ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar()))
}

pub fn main() -> ExitCode {
    let Cli { command, log_format } = Cli::from_arg_matches(&examples::add(Cli::command()).get_matches())
        .unwrap_or_else(|error| error.exit());
    logging::start(log_format);
    let outcome = match command {
        Command::Run(args) => run::run(args),
        Command::Replay(args) => replay::run(args),
        Command::Report(args) => report::run(args),
        Command::Check(args) => check::run(args),
        Command::Probe(args) => probe::run(args),
        Command::Calibrate(args) => calibrate::run(args),
        Command::Device(args) => device::run(args),
        Command::Config(args) => config::run(args),
        Command::Status(args) => status::run(args),
        Command::Completions(args) => manual::completions(args),
        Command::Man(args) => manual::man(args),
        Command::Allocate(args) => allocate::run(args),
        Command::Plan(args) => plan::run(args),
        Command::Simulate(args) => simulate::run(args),
        Command::Study(args) => study::run(args),
    };
    logging::flush();
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            logging::print(tracing::Level::ERROR, &error.to_string());
            ExitCode::from(error.exit_status())
        }
    }
}
