//! Finds a config's channel files, and keeps each for the life of the process.
//!
//! A study makes thousands of rooms from one config. All must see the contents that its journal's digest names,
//! even if the file changes meanwhile.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};

use sha2::{Digest, Sha256};

use crate::channel_file::{ChannelFile, read_bytes};
use crate::config::{ChannelConfig, ChannelModel, Config};
use crate::error::{Error, Result};
use crate::text::shown;

pub(super) const KEY: &str = "simulation.channel.file";

pub(super) struct Loaded {
    pub path: PathBuf,
    /// Another file that the path could have meant.
    pub namesake: Option<PathBuf>,
    pub file: ChannelFile,
    digest: [u8; 32],
}

/// By the places in which the file was looked for.
static LOADED: Mutex<BTreeMap<Vec<PathBuf>, Arc<Loaded>>> = Mutex::new(BTreeMap::new());

/// One of `channel`'s files, by the path that was `written`.
pub(super) fn load(channel: &ChannelConfig, written: &Path) -> Result<Arc<Loaded>> {
    let places = channel.places(written);
    let mut all = LOADED.lock().unwrap_or_else(PoisonError::into_inner);
    if let Some(loaded) = all.get(&places) {
        return Ok(loaded.clone());
    }
    let loaded = Arc::new(read(&places).map_err(|error| error.at(KEY))?);
    all.insert(places, loaded.clone());
    Ok(loaded)
}

fn read(places: &[PathBuf]) -> Result<Loaded> {
    // A place that cannot be searched is tried too, so that the error names the cause.
    let Some(path) = places.iter().find(|path| path.try_exists().unwrap_or(true)) else {
        let places: Vec<String> = places.iter().map(|path| shown(path)).collect();
        return Err(Error::Input(format!(
            "there is no file {}; give its path from the working folder or from the config's",
            places.join(" or ")
        )));
    };
    let bytes = read_bytes(path)?;
    let file = ChannelFile::parse(path, &bytes).map_err(|error| error.at(shown(path)))?;
    let is_other =
        |other: &&PathBuf| other.canonicalize().is_ok_and(|other| path.canonicalize().ok() != Some(other));
    let namesake = places.iter().find(is_other).cloned();
    Ok(Loaded { path: path.clone(), namesake, file, digest: Sha256::digest(&bytes).into() })
}

/// The channel files that `config` plays.
pub(super) fn played(config: &Config) -> Result<Vec<Arc<Loaded>>> {
    let channel = &config.simulation.channel;
    let played = if channel.model == ChannelModel::File { channel.files() } else { &[] };
    played.iter().take(config.devices.len()).map(|written| load(channel, written)).collect()
}

/// The SHA-256 digest of each of them.
pub fn digests(config: &Config) -> Result<Vec<[u8; 32]>> {
    Ok(played(config)?.iter().map(|loaded| loaded.digest).collect())
}
