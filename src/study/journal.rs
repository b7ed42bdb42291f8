//! Finished runs on disk, so that a study can be resumed, and its shards merged.
//!
//! A run is filed under a digest of all that it depends on. One with other settings is never mistaken for it.

use std::collections::HashMap;
use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, Read, Write};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use serde_json::json;
use sha2::{Digest, Sha256};

use super::job::Experiment;
use super::program::Program;
use crate::error::{Error, Result};
use crate::text::shown;
use crate::world::room;

const VERSION: u32 = 1;
/// Raise this with every change that makes an experiment give another result: to the draws, the model or a
/// policy. Runs of another revision stay in their journals, but are done again.
pub const MODEL_REVISION: u32 = 4;
pub const EXTENSION: &str = ".runs.jsonl";
/// Ten times the longest entry.
const MAX_LINE_BYTES: u64 = 1024;

/// A run: its experiment's digest, and its number.
pub type RunId = (u64, u32);

#[derive(Serialize, Deserialize)]
struct JournalLine {
    version: u32,
    experiment: String,
    run: u32,
    #[serde(deserialize_with = "Option::deserialize")]
    result: Option<f64>,
}

/// `program` is that of the study's policy command. It counts only in the experiments that run it.
pub fn digest(experiment: &Experiment, program: Option<&Program>) -> Result<u64> {
    let mut hash = Sha256::new_with_prefix(json!([MODEL_REVISION, experiment]).to_string());
    // The config holds only the names of channel files.
    room::digests(&experiment.config)?.iter().for_each(|contents| hash.update(contents));
    if experiment.random_spread_m.is_some() {
        // Runs with independent placements have the digest without this.
        hash.update("Latin hypercube");
    }
    if let Some(program) = program.filter(|_| experiment.runs_command()) {
        hash.update(program.digest);
    }
    Ok(hash.finalize()[..8].iter().fold(0, |digest, &byte| digest << 8 | u64::from(byte)))
}

/// The runs in every journal in `folder`. A line that an interruption cut short is left out.
pub fn read_all(folder: &Path) -> Result<HashMap<RunId, Option<f64>>> {
    let unreadable = |path: &Path, error| Error::Input(format!("cannot read {}: {error}", shown(path)));
    let mut results = HashMap::new();
    for entry in fs::read_dir(folder).map_err(|error| unreadable(folder, error))? {
        let path = entry.map_err(|error| unreadable(folder, error))?.path();
        if path.to_string_lossy().ends_with(EXTENSION) && path.is_file() {
            read(&path, &mut results).map_err(|error| unreadable(&path, error))?;
        }
    }
    Ok(results)
}

fn read(path: &Path, results: &mut HashMap<RunId, Option<f64>>) -> io::Result<()> {
    let mut file = BufReader::new(File::open(path)?);
    let mut line = Vec::new();
    while file.by_ref().take(MAX_LINE_BYTES).read_until(b'\n', &mut line)? > 0 {
        if let Ok(JournalLine { version: VERSION, experiment, run, result }) = serde_json::from_slice(&line)
            && let Ok(digest) = u64::from_str_radix(&experiment, 16)
        {
            results.insert((digest, run), result);
        }
        line.clear();
    }
    Ok(())
}

pub struct Journal {
    file: File,
    path: PathBuf,
}

impl Journal {
    pub fn open(folder: &Path, stem: &str) -> Result<Journal> {
        let path = folder.join(format!("{stem}{EXTENSION}"));
        let open = || {
            let mut file = File::options().create(true).append(true).open(&path)?;
            if file.metadata()?.len() > 0 {
                // Ends a line that an interruption may have cut short.
                file.write_all(b"\n")?;
            }
            io::Result::Ok(file)
        };
        let file = open().map_err(|error| {
            Error::Input(format!("cannot write {}: {error}; choose another --out", shown(&path)))
        })?;
        Ok(Journal { file, path })
    }

    /// One write a line, so that threads and processes can share the file.
    pub fn record(&self, (digest, run): RunId, result: Option<f64>) -> Result<()> {
        let entry = JournalLine { version: VERSION, experiment: format!("{digest:016x}"), run, result };
        (&self.file)
            .write_all(format!("{}\n", json!(entry)).as_bytes())
            .map_err(|error| Error::Runtime(format!("cannot write {}: {error}", shown(&self.path))))
    }
}
