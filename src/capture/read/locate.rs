//! From a path to the container that it names.

use std::io;
use std::path::{Path, PathBuf};

use super::dataset::Dataset;
use super::sigmf::Metadata;
use super::source::{Source, unreadable};
use super::{archive, wav};
use crate::capture::suffixed;
use crate::error::{Error, Result};
use crate::text::shown;

/// What completes a prefix, the last two after a shell has completed it as far as it could.
const COMPLETIONS: [&str; 6] = [".sigmf-meta", ".sigmf-data", ".sigmf", ".sigmf.gz", "meta", "sigmf-meta"];
const PACKED: [&str; 7] = ["gz", "xz", "zip", "bz2", "zst", "7z", "lz4"];

pub(super) fn open(path: &Path) -> Result<Dataset> {
    if path == Path::new("-") {
        return by_content(Source::pipe(io::stdin()), path, "standard input does not say");
    }
    let path = &complete(path)?;
    let name = path.to_string_lossy().to_lowercase();
    let extension = path.extension().unwrap_or_default().to_string_lossy().to_lowercase();
    let source = || Source::open(path).map_err(unreadable);
    match extension.as_str() {
        "sigmf-meta" => pair(path, None),
        "sigmf-data" if path.with_extension("sigmf-meta").exists() => {
            pair(&path.with_extension("sigmf-meta"), Some(path))
        }
        "sigmf-data" => Ok(without_metadata(source()?)),
        "sigmf-collection" => {
            Err(Error::Input("this is a SigMF collection; give one of its .sigmf-meta files".into()))
        }
        "sigmf" | "tar" | "tgz" => archive::open(path),
        "gz" if name.ends_with(".sigmf.gz") || name.ends_with(".tar.gz") => archive::open(path),
        packed if PACKED.contains(&packed) => Err(Error::Input(format!(
            "wptd does not unpack this .{packed} file; unpack it first, and give what comes out"
        ))),
        _ => by_content(source()?, path, "the file has no header and its name does not say"),
    }
}

pub(super) fn without_metadata(source: Source) -> Dataset {
    let mut dataset = Dataset::raw(source, "its .sigmf-meta file is missing");
    dataset.warnings.push("the .sigmf-meta file is missing, so any gaps in the samples are unknown".into());
    dataset
}

fn complete(path: &Path) -> Result<PathBuf> {
    if path.exists() && !path.is_dir() {
        return Ok(path.into());
    }
    let found = COMPLETIONS.iter().map(|ending| suffixed(path, ending)).find(|file| file.is_file());
    found.ok_or_else(|| match path.metadata() {
        Ok(_) => Error::Input("this is a folder; give one capture in it".into()),
        Err(error) => unreadable(error),
    })
}

fn by_content(mut source: Source, path: &Path, why_unknown: &str) -> Result<Dataset> {
    let head = source.peek(512).map_err(unreadable)?;
    if wav::is_wav(head) {
        wav::open(source, path)
    } else if archive::is_tar(head) {
        if !source.is_file() {
            return Err(Error::Input("an archive cannot be read from a pipe; give the file's name".into()));
        }
        archive::open(path)
    } else {
        let mut dataset = Dataset::raw(source, why_unknown);
        if path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("wav")) {
            dataset.warnings.push("the file has no WAV header, so it is read as raw samples".into());
        }
        Ok(dataset)
    }
}

fn pair(meta: &Path, data: Option<&Path>) -> Result<Dataset> {
    let text = Source::open(meta)
        .map_err(|error| Error::Input(format!("cannot read the metadata {}: {error}", shown(meta))))?;
    let metadata = Metadata::read(text)?;
    let data = match (data, metadata.dataset_name()?) {
        (Some(data), _) => data.into(),
        (None, Some(name)) => meta.with_file_name(name),
        (None, None) => meta.with_extension("sigmf-data"),
    };
    let source = Source::open(&data).map_err(|error| {
        let remedy = metadata.remedy_for_missing_samples();
        Error::Input(format!("cannot read the samples in {}: {error}; {remedy}", shown(&data)))
    })?;
    Ok(metadata.describe(source))
}
