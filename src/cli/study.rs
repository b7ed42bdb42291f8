//! `wptd study`

use std::collections::{HashMap, HashSet};
use std::fs;
use std::io::IsTerminal;
use std::path::{Path, PathBuf};
use std::sync::Once;
use std::sync::atomic::{AtomicUsize, Ordering};

use rayon::prelude::*;

use super::policy_command::PolicyArgs;
use super::same_file::refuse_overwrite;
use super::work::{WorkArgs, progress_bar};
use super::{ConfigArgs, print};
use crate::config::{Config, Origin};
use crate::error::{Error, Result};
use crate::policy_command;
use crate::study::figure::{Figure, Row};
use crate::study::job::Experiment;
use crate::study::journal::{self, Journal, RunId};
use crate::study::kind::Kind;
use crate::study::plan::{Request, StudyPlan};
use crate::study::program::Program;
use crate::study::{caption, confirm, output, replaced, unread};
use crate::telemetry::logging;
use crate::text::shown;
use crate::world::room::FileSummary;

/// Make a figure: lifetime, least power or harvest against one or two settings, as CSV and an SVG plot
///
/// Every finished run is kept in the output folder, so the same command resumes a study that was interrupted.
#[derive(clap::Args)]
pub(super) struct Args {
    #[arg(value_name = "STUDY")]
    kind: Kind,
    #[command(flatten)]
    config: ConfigArgs,
    /// The key to sweep; in devices.*.simulated.load_w, the star stands for every device, and a name for one.
    /// A second --key, with its own --values, draws a line for each value
    #[arg(long = "key", value_name = "dotted.key")]
    keys: Vec<String>,
    /// The values along the horizontal axis, with or without units. A range is FROM..TO:STEP, as in 20..30dBm:2dB,
    /// or FROM..TO:xFACTOR. Among spreads, `own` keeps the config's distances
    #[arg(long, value_name = "A,B,...", allow_hyphen_values = true)]
    values: Vec<String>,
    /// The lines to draw: policies, `limit`, and `command` for the --policy-command
    #[arg(long, value_name = "A,B,...", value_delimiter = ',')]
    policies: Vec<String>,
    #[command(flatten)]
    policy: PolicyArgs,
    /// The transmit powers, a panel for each: in watts, or with units
    #[arg(long, value_name = "A,B,...", allow_hyphen_values = true)]
    powers: Vec<String>,
    /// How many runs to average at each point
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..=100_000))]
    runs: Option<u32>,
    /// Fewer points and runs, for a first look
    #[arg(long)]
    quick: bool,
    /// The folder for the CSV, the plot and the finished runs
    #[arg(long, value_name = "FOLDER", default_value = "wptd-study")]
    out: PathBuf,
    /// Do only part I of N, counted from 0 or from 1, and draw nothing
    #[arg(long, value_name = "I/N", value_parser = parse_shard)]
    shard: Option<(usize, usize)>,
    /// Make the CSV and the plot from the shards' runs in the output folder, and simulate nothing
    #[arg(long, conflicts_with = "shard")]
    merge: bool,
    #[command(flatten)]
    work: WorkArgs,
}

type Job<'a> = (RunId, &'a Experiment);
type Results = HashMap<RunId, Option<f64>>;

/// Part N is part 0, so that 0 to N - 1 and 1 to N both cover the study.
fn parse_shard(written: &str) -> std::result::Result<(usize, usize), String> {
    let numbers = written.split_once('/').and_then(|(part, of)| part.parse().ok().zip(of.parse().ok()));
    let shard =
        numbers.filter(|&(part, of): &(usize, usize)| of > 0 && part <= of).map(|(part, of)| (part % of, of));
    shard.ok_or_else(|| "write it as I/N with I from 0 to N, as in 2/8".into())
}

/// After any warnings that are still on their way to the log.
fn note(message: &str) {
    logging::flush();
    logging::print(tracing::Level::INFO, message);
}

pub(super) fn run(args: Args) -> Result<()> {
    let config = args.config.load()?;
    let request = args.request(&config)?;
    let plan = request.plan(&config)?;
    read_channel_files(&plan, &args.out)?;
    for replacement in replaced::all(&request, &plan, &config) {
        match replacement.is_users {
            true => tracing::warn!("{}", replacement.sentence),
            false => tracing::info!("{}", replacement.sentence),
        }
    }
    unread::in_plan(&request, &plan).iter().for_each(|warning| tracing::warn!("{warning}"));
    let program = request.command.as_ref().map(|command| Program::of(command.text())).transpose()?;
    let digests = plan.points.iter().map(|point| journal::digest(&point.experiment, program.as_ref()));
    let digests = digests.collect::<Result<Vec<u64>>>()?;
    let results = args.finish_runs(&plan, &digests, program.as_ref())?;
    if args.shard.is_some() {
        note("When every shard has finished, repeat the command with --merge in place of --shard.");
        return Ok(());
    }
    let rows = plan.points.iter().zip(digests).map(|(point, digest)| {
        Row::new(point, &(0..point.runs).map(|run| results[&(digest, run)]).collect::<Vec<_>>())
    });
    let figure = Figure { plan: &plan, rows: rows.collect() };
    let paths = output::write(&figure, &args.out)?;
    // On a terminal, the settings would bury the figures.
    print(&figure.csv(!std::io::stdout().is_terminal()))?;
    unread::in_results(&request, &figure).iter().for_each(|warning| tracing::warn!("{warning}"));
    caption::best_points(&figure).iter().for_each(|sentence| note(sentence));
    if plan.kind == Kind::Perpetual {
        let ConfigArgs { config: file, settings } = &args.config;
        confirm::advice(&figure, &request, &config, file.as_deref(), settings).inspect(|advice| note(advice));
    }
    let [usual, _] = output::paths(&args.out, &plan.name, 1);
    if paths[0] != usual {
        tracing::warn!("{} holds another study and is kept, so this one has a number", shown(&usual));
    }
    paths.iter().for_each(|path| note(&format!("Wrote {}", shown(path))));
    Ok(())
}

impl Args {
    fn request(&self, config: &Config) -> Result<Request> {
        // `spacing` replaces the default power, but not the same power if a flag asks for it.
        let keeps_power = self.kind == Kind::Spacing
            && config.stated.keys().any(|key| key == ("power.total_w", Origin::Flag));
        Ok(Request {
            kind: self.kind,
            keys: self.keys.clone(),
            values: self.values.clone(),
            policies: self.policies.clone(),
            command: self.policy.command(config, false)?,
            powers: match self.powers.is_empty() {
                true => keeps_power.then(|| config.power.total_w.to_string()),
                false => Some(self.powers.join(",")),
            },
            runs: self.runs,
            quick: self.quick,
            seed: self.work.seed,
        })
    }

    /// Does the runs of this shard that no journal holds, and gives them with those that one does.
    fn finish_runs(&self, plan: &StudyPlan, digests: &[u64], program: Option<&Program>) -> Result<Results> {
        let out = &self.out;
        if !self.merge {
            fs::create_dir_all(out).map_err(|error| {
                Error::Input(format!("cannot make the folder {}: {error}; choose another --out", shown(out)))
            })?;
        }
        let mut results = journal::read_all(out)?;
        let (part, of) = self.shard.unwrap_or((0, 1));
        let points = plan.points.iter().zip(digests);
        let all = points
            .flat_map(|(point, &digest)| (0..point.runs).map(move |run| ((digest, run), &point.experiment)));
        let mut jobs: Vec<Job> = all.skip(part).step_by(of).collect();
        let total = jobs.len();
        let resumed = jobs.iter().filter(|(id, job)| job.runs_command() && results.contains_key(id)).count();
        // Points with equal settings share their runs.
        let mut listed = HashSet::new();
        jobs.retain(|(id, _)| !results.contains_key(id) && listed.insert(*id));
        if self.merge && !jobs.is_empty() {
            return Err(Error::Input(format!(
                "{} of {total} runs are not in {}; finish every shard with the same settings, or leave out --merge",
                jobs.len(),
                shown(out)
            )));
        }
        if let Some(program) = program.filter(|_| resumed > 0) {
            let files: String = program.files.iter().map(|file| format!(" or in {}", shown(file))).collect();
            tracing::warn!(
                "resumed {resumed} runs of the command, as nothing has changed in its text{files}; if anything \
                 else has, such as a module that it imports, delete {} to do them again",
                shown(&out.join(format!("{}*{}", policy_command::NAME, journal::EXTENSION)))
            );
        }
        note(&format!("{}: {} of {total} runs to do", plan.name, jobs.len()));
        // A command goes first, so that a fault of its own shows at once.
        jobs.sort_by_key(|(_, experiment)| !experiment.runs_command());
        let (commands, built_in) = jobs.split_at(jobs.partition_point(|job| job.1.runs_command()));
        let suffix = self.shard.map_or(String::new(), |_| format!(".{part}-of-{of}"));
        let open = |jobs: &[Job], stem: &str| {
            (!jobs.is_empty()).then(|| Journal::open(out, &format!("{stem}{suffix}"))).transpose()
        };
        let journals = Journals {
            study: open(built_in, &plan.name)?,
            command: open(commands, policy_command::NAME)?.zip(program),
            has_warned: Once::new(),
        };
        results.extend(self.work.pool()?.install(|| simulate(&jobs, &journals))?);
        Ok(results)
    }
}

/// A command's runs have a journal of their own, so that they can be deleted alone.
struct Journals<'a> {
    study: Option<Journal>,
    command: Option<(Journal, &'a Program)>,
    has_warned: Once,
}

impl Journals<'_> {
    fn record(&self, &(id, experiment): &Job, result: Option<f64>) -> Result<()> {
        let Some((journal, program)) = self.command.as_ref().filter(|_| experiment.runs_command()) else {
            return self.study.iter().try_for_each(|journal| journal.record(id, result));
        };
        let Some(file) = program.changed_file() else { return journal.record(id, result) };
        self.has_warned.call_once(|| {
            tracing::warn!(
                "{} has changed during the study, so the command's line may mix two programs, and its later runs \
                 are not kept",
                shown(file)
            )
        });
        Ok(())
    }
}

fn simulate(jobs: &[Job], journals: &Journals) -> Result<Results> {
    let bar = progress_bar(jobs.len());
    let finished = AtomicUsize::new(0);
    let one_run = |job @ &(id, experiment): &Job| {
        let result = experiment.run(id.1)?;
        journals.record(job, result)?;
        bar.inc(1);
        let done = finished.fetch_add(1, Ordering::Relaxed) + 1;
        if bar.is_hidden() && done.is_multiple_of(jobs.len().div_ceil(10)) {
            note(&format!("{done}/{} runs", jobs.len()));
        }
        Ok((id, result))
    };
    jobs.par_iter().with_max_len(1).map(one_run).collect()
}

/// Refuses, before any work, a file that does not fit some point or that has the figure's name.
fn read_channel_files(plan: &StudyPlan, out: &Path) -> Result<()> {
    let mut summary = FileSummary::default();
    for config in plan.configs() {
        summary.merge(FileSummary::of(config)?);
        let kept = config.simulation.channel.reserved_paths();
        for path in output::paths(out, &plan.name, 1) {
            refuse_overwrite("--out", &path, &kept)?;
        }
    }
    summary.log();
    Ok(())
}
