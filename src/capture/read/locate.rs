//! Finds the files that a path or a prefix names, and tells their kind.

use std::path::{Path, PathBuf};

use super::dataset::Dataset;
use super::foreign::{self, HEAD_BYTES};
use super::pipe::Pipe;
use super::side_file::{self, SideFile};
use super::sigmf::Metadata;
use super::source::{ByteSource, unreadable};
use super::{archive, gnuradio, npy, sdriq, wav};
use crate::capture::suffixed;
use crate::error::{Error, Result};
use crate::formats::Signature;
use crate::text::shown;

/// Endings to try on a path that does not exist. The last two suit a name at which a shell's tab completion
/// stopped, such as `rx.sigmf-` or `rx.`.
const COMPLETIONS: [&str; 6] = [".sigmf-meta", ".sigmf-data", ".sigmf", ".sigmf.gz", "meta", "sigmf-meta"];
const PACKED: [&str; 7] = ["gz", "xz", "zip", "bz2", "zst", "7z", "lz4"];
/// What data sets call the two files of a SigMF pair, the standard's name first.
const METADATA_EXTENSIONS: [&str; 3] = ["sigmf-meta", "json", "meta"];
const SAMPLE_EXTENSIONS: [&str; 9] =
    ["sigmf-data", "bin", "dat", "data", "iq", "raw", "cfile", "cf32", "fc32"];
const KEEP_BESIDE: &str = "keep that file beside the metadata";

/// The files of one capture.
enum Files {
    /// One that tells its own kind, or is raw samples.
    Single(PathBuf),
    /// The metadata, and the samples if those were named.
    Sigmf(PathBuf, Option<PathBuf>),
    /// The samples, and GNU Radio's headers.
    Detached(PathBuf, PathBuf),
    /// Raw samples, and what describes them.
    Described(PathBuf, SideFile),
}

pub(super) fn open(path: &Path) -> Result<Dataset> {
    if path == Path::new("-") {
        let stdin = Pipe::stdin().map_err(unreadable)?;
        return by_content(ByteSource::pipe(stdin), path, "standard input does not say");
    }
    match find(complete(path)?) {
        Files::Single(path) => single(&path),
        Files::Sigmf(meta, data) => pair(&meta, data.as_deref()),
        Files::Detached(data, headers) => {
            let dataset = gnuradio::open_detached(samples(&data, KEEP_BESIDE)?, &headers)?;
            Ok(Dataset { samples_path: Some(data), ..dataset })
        }
        Files::Described(data, side) => {
            let dataset = side.describe(samples(&data, KEEP_BESIDE)?, &data);
            Ok(Dataset { samples_path: Some(data), ..dataset })
        }
    }
}

/// The files that a capture of this name is read from. It consumes no pipe.
pub(crate) fn files(path: &Path) -> Vec<PathBuf> {
    if path == Path::new("-") {
        return vec!["/dev/stdin".into()];
    }
    match complete(path).map(find) {
        Ok(Files::Single(path)) => vec![path],
        Ok(Files::Sigmf(meta, None)) if meta.is_file() => {
            read_pair(&meta, None).ok().map(|(_, data)| data).into_iter().chain([meta]).collect()
        }
        Ok(Files::Sigmf(meta, data)) => vec![data.unwrap_or_else(|| meta.with_extension("sigmf-data")), meta],
        Ok(Files::Detached(data, side) | Files::Described(data, SideFile { path: side, .. })) => {
            vec![data, side]
        }
        Err(_) => Vec::new(),
    }
}

fn find(path: PathBuf) -> Files {
    let (extension, head) = (extension(&path), head_of(&path));
    let is_sigmf = |meta: &PathBuf| self::extension(meta) == "sigmf-meta" || Metadata::is_in(meta);
    let mut metas = METADATA_EXTENSIONS
        .iter()
        .flat_map(|wanted| [sibling(&path, wanted), in_any_case(suffixed(&path, "."), wanted)])
        .flatten()
        .filter(is_sigmf);
    if let Some((_, kinds)) = side_file::EXTENSIONS.iter().find(|(own, _)| *own == extension)
        && let Some(side) = SideFile::read(&path)
    {
        let data = kinds.iter().find_map(|kind| sibling(&path, kind));
        return Files::Described(data.unwrap_or_else(|| path.with_extension(kinds[0])), side);
    }
    match extension.as_str() {
        "sigmf-meta" => return Files::Sigmf(path, None),
        "sigmf-data" => {
            return metas
                .next()
                .map_or(Files::Single(path.clone()), |meta| Files::Sigmf(meta, Some(path.clone())));
        }
        "hdr" if gnuradio::is_header(&head) => return Files::Detached(path.with_extension(""), path),
        _ if foreign::as_text(&head).is_some() && Metadata::is_in(&path) => {
            return Files::Sigmf(path.clone(), None);
        }
        _ if !path.is_file() || has_header(&head) || foreign::refuse(&head).is_err() => {
            return Files::Single(path.clone());
        }
        _ => {}
    }
    let headers = in_any_case(suffixed(&path, "."), "hdr").filter(|file| gnuradio::is_header(&head_of(file)));
    if let Some(headers) = headers {
        return Files::Detached(path.clone(), headers);
    }
    // The metadata of another file with the same stem may be about other samples.
    let is_about_it =
        |meta: &PathBuf| meta.is_file() && read_pair(meta, None).is_ok_and(|(_, data)| data == path);
    if let Some(meta) = metas.find(is_about_it) {
        return Files::Sigmf(meta, Some(path.clone()));
    }
    match side_file::EXTENSIONS.iter().find_map(|(kind, _)| SideFile::read(&sibling(&path, kind)?)) {
        Some(side) => Files::Described(path.clone(), side),
        None => Files::Single(path.clone()),
    }
}

fn has_header(head: &[u8]) -> bool {
    wav::is_wav(head)
        || gnuradio::is_header(head)
        || sdriq::is_sdriq(head, false)
        || Signature::of(head).is_some()
}

/// The start of an ordinary file. A pipe's is left alone.
fn head_of(path: &Path) -> Vec<u8> {
    let read = || Some(ByteSource::open(path).ok()?.peek(HEAD_BYTES).ok()?.to_vec());
    path.is_file().then(read).flatten().unwrap_or_default()
}

fn extension(path: &Path) -> String {
    path.extension().unwrap_or_default().to_string_lossy().to_lowercase()
}

/// The file that differs from `path` in having this extension.
fn sibling(path: &Path, extension: &str) -> Option<PathBuf> {
    in_any_case(suffixed(&path.with_extension(""), "."), extension)
}

/// The file whose name is `start`, and then `ending` in any letter case.
fn in_any_case(start: PathBuf, ending: &str) -> Option<PathBuf> {
    let (exact, is_file) = (suffixed(&start, ending), |file: &PathBuf| file.exists() && !file.is_dir());
    if is_file(&exact) {
        return Some(exact);
    }
    let wanted = exact.file_name()?.as_encoded_bytes();
    let stem = wanted.get(..wanted.len().checked_sub(ending.len())?)?;
    let is_alike = |name: &[u8]| name.eq_ignore_ascii_case(wanted) && name.starts_with(stem);
    let names = exact.with_file_name(".").read_dir().ok()?.flatten().map(|entry| entry.file_name());
    names
        .filter(|name| is_alike(name.as_encoded_bytes()))
        .map(|name| exact.with_file_name(name))
        .filter(is_file)
        .min()
}

fn complete(path: &Path) -> Result<PathBuf> {
    if path.exists() && !path.is_dir() {
        return Ok(path.into());
    }
    let found =
        COMPLETIONS.iter().filter_map(|ending| in_any_case(path.into(), ending)).find(|file| file.is_file());
    found.ok_or_else(|| match (path.metadata(), path.read_link()) {
        (Ok(_), _) => Error::Input("this is a folder; give one capture in it".into()),
        (_, Ok(target)) => Error::Input(format!(
            "this is a link to {}, which is missing; mend the link, or run `git annex get` if git-annex made it",
            shown(&target)
        )),
        (Err(error), _) => unreadable(error),
    })
}

fn single(path: &Path) -> Result<Dataset> {
    let name = path.to_string_lossy().to_lowercase();
    let mut source = ByteSource::open(path).map_err(unreadable)?;
    let is_archive = [".sigmf", ".tar", ".tgz", ".sigmf.gz", ".tar.gz"].iter().any(|end| name.ends_with(end));
    let head = source.peek(HEAD_BYTES).map_err(unreadable)?;
    match extension(path).as_str() {
        _ if is_archive => {
            if !matches!(Signature::of(head), Some(Signature::Tar | Signature::Compressed("gzip"))) {
                foreign::refuse(head)?;
            }
            archive::open(path)
        }
        "sigmf-data" if !has_header(head) => foreign::refuse(head).map(|()| without_metadata(source)),
        "sigmf-collection" => {
            Err(Error::Input("this is a SigMF collection; give one of its .sigmf-meta files".into()))
        }
        packed if PACKED.contains(&packed) => foreign::refuse(head).and(Err(Error::Input(format!(
            "wptd does not unpack this .{packed} file; unpack it first, and give what comes out"
        )))),
        _ => by_content(source, path, "the file has no header and its name does not say"),
    }
}

pub(super) fn without_metadata(source: ByteSource) -> Dataset {
    let mut dataset = Dataset::raw(source, "its .sigmf-meta file is missing");
    dataset.warnings.push("the .sigmf-meta file is missing, so any gaps in the samples are unknown".into());
    dataset
}

fn by_content(mut source: ByteSource, path: &Path, why_unknown: &str) -> Result<Dataset> {
    let (extension, is_file) = (extension(path), source.is_file());
    let head = source.peek(HEAD_BYTES).map_err(unreadable)?;
    match Signature::of(head) {
        _ if wav::is_wav(head) => wav::open(source, path),
        _ if gnuradio::is_header(head) => gnuradio::open_inline(source, path),
        _ if sdriq::is_sdriq(head, extension == "sdriq") => sdriq::open(source),
        Some(Signature::Npy) => npy::open(source, path),
        Some(Signature::Tar) if is_file => archive::open(path),
        Some(Signature::Tar) => {
            Err(Error::Input("an archive cannot be read from a pipe; give the file's name".into()))
        }
        _ => {
            foreign::refuse(head)?;
            let mut dataset = Dataset::raw(source, why_unknown);
            if let Some(kind) =
                ["WAV", "NPY", "SDRIQ", "MAT"].iter().find(|kind| kind.eq_ignore_ascii_case(&extension))
            {
                dataset.warnings.push(format!("the file has no {kind} header, so it is read as raw samples"));
            }
            Ok(dataset)
        }
    }
}

/// The metadata, and where its samples are.
fn read_pair(meta: &Path, data: Option<&Path>) -> Result<(Metadata, PathBuf)> {
    let mut text = ByteSource::open(meta)
        .map_err(|error| Error::Input(format!("cannot read the metadata {}: {error}", shown(meta))))?;
    foreign::refuse_signed(text.peek(HEAD_BYTES).map_err(unreadable)?)
        .map_err(|error| error.at(shown(meta)))?;
    let metadata = Metadata::read(text)?;
    let data = match (data, metadata.dataset_name()?) {
        (Some(data), _) => data.into(),
        (None, Some(name)) => meta.with_file_name(name),
        (None, None) => {
            // The metadata of `x.bin` may be `x.bin.sigmf-meta`.
            let stem =
                Some(meta.with_extension("")).filter(|stem| stem.extension().is_some() && stem.is_file());
            let found = SAMPLE_EXTENSIONS.iter().find_map(|extension| sibling(meta, extension));
            found.or(stem).unwrap_or_else(|| meta.with_extension("sigmf-data"))
        }
    };
    Ok((metadata, data))
}

fn samples(data: &Path, remedy: &str) -> Result<ByteSource> {
    let mut source = ByteSource::open(data).map_err(|error| {
        Error::Input(format!("cannot read the samples in {}: {error}; {remedy}", shown(data)))
    })?;
    foreign::refuse(source.peek(HEAD_BYTES).map_err(unreadable)?).map_err(|error| error.at(shown(data)))?;
    Ok(source)
}

fn pair(meta: &Path, data: Option<&Path>) -> Result<Dataset> {
    let (metadata, data) = read_pair(meta, data)?;
    let remedy = if metadata.is_metadata_only() {
        "the metadata says that it comes without samples (core:metadata_only), so get those too"
    } else {
        KEEP_BESIDE
    };
    let head = head_of(&data);
    // The metadata of a non-conforming dataset says how to pass over the header of any other format.
    let is_wrapped =
        metadata.skips_header() && Signature::of(&head).is_none_or(|kind| kind.unwrapping().is_none());
    let source = if is_wrapped && data.is_file() {
        ByteSource::open(&data).map_err(unreadable)
    } else {
        samples(&data, remedy)
    };
    let source = source.map_err(|error| metadata.with_faults(error))?;
    let mut dataset = metadata.describe(source);
    if extension(meta) != "sigmf-meta" || extension(&data) != "sigmf-data" {
        dataset.notes.push(format!("{} describes the samples in {}", shown(meta), shown(&data)));
    }
    if !is_wrapped && has_header(&head) {
        dataset.warnings.push(format!(
            "{} starts with the header of another format, which is read as samples; \
             state its size as core:header_bytes, or give that file alone under another name",
            shown(&data)
        ));
    }
    Ok(dataset)
}
