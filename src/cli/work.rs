//! What `simulate` and `study` share: their flags, threads and progress bar.

use indicatif::{ProgressBar, ProgressFinish};

use super::styled;
use crate::error::{Error, Result};

#[derive(clap::Args)]
pub(super) struct WorkArgs {
    /// The same seed gives the same results, on any number of threads
    #[arg(long, value_name = "S", default_value_t = 0)]
    pub seed: u64,
    /// How many runs to work on at once [default: one for each core]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
    threads: Option<u16>,
}

impl WorkArgs {
    pub fn pool(&self) -> Result<rayon::ThreadPool> {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(self.threads.unwrap_or(0).into()).build();
        pool.map_err(|error| Error::Runtime(format!("cannot start the threads: {error}; lower --threads")))
    }
}

/// A bar on standard error, if that is a terminal.
pub(super) fn progress_bar(runs: usize) -> ProgressBar {
    let bar = styled(ProgressBar::new(runs as u64), "{wide_bar} {pos}/{len} runs, {eta} left");
    bar.tick();
    bar.with_finish(ProgressFinish::AndClear)
}
