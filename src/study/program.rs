//! What tells one policy command's program from another's, so that only its own runs are resumed.

use std::env;
use std::fs::File;
use std::io::{self, BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use sha2::{Digest, Sha256};

use super::plan::distinct;
use crate::error::{Error, Result};
use crate::text::shown;

/// The system's own programs are left out. They differ between the machines that share a study.
const SYSTEM_FOLDERS: [&str; 2] = ["/usr/bin", "/bin"];

pub struct Program {
    /// Of the command's text, and of the contents of its `files`.
    pub(super) digest: [u8; 32],
    /// The files that the command names.
    pub files: Vec<PathBuf>,
    stamps: Vec<Option<(u64, SystemTime)>>,
}

impl Program {
    pub fn of(command: &str) -> Result<Program> {
        let files = named_files(command);
        let stamps = files.iter().map(|file| stamp(file)).collect();
        let mut hash = Sha256::new_with_prefix(Sha256::digest(command));
        for file in &files {
            hash.update(contents_digest(file).map_err(|error| {
                Error::Input(format!("cannot read {}, which --policy-command names: {error}", shown(file)))
            })?);
        }
        Ok(Program { digest: hash.finalize().into(), files, stamps })
    }

    /// A file that has been written since. A run that started after that is another program's.
    pub fn changed_file(&self) -> Option<&Path> {
        let mut files = self.files.iter().zip(&self.stamps);
        files.find(|(file, first)| stamp(file) != **first).map(|(file, _)| file.as_path())
    }
}

fn stamp(file: &Path) -> Option<(u64, SystemTime)> {
    let metadata = file.metadata().ok()?;
    Some((metadata.len(), metadata.modified().ok()?))
}

fn contents_digest(file: &Path) -> io::Result<[u8; 32]> {
    let (mut file, mut hash) = (BufReader::new(File::open(file)?), Sha256::new());
    while let part @ [_, ..] = file.fill_buf()? {
        hash.update(part);
        let length = part.len();
        file.consume(length);
    }
    Ok(hash.finalize().into())
}

/// Every word that is a file: from here, from a folder that the command names, or as a Python module. The first
/// word may be on `PATH`.
fn named_files(command: &str) -> Vec<PathBuf> {
    let words = shlex::split(command).unwrap_or_else(|| command.split_whitespace().map(Into::into).collect());
    let mut paths = Vec::new();
    for (index, word) in words.iter().enumerate() {
        let before = index.checked_sub(1).map_or("", |index| words[index].as_str());
        if before == "-m" {
            paths.push(format!("{}.py", word.replace('.', "/")).into());
        }
        // What follows `>` is written, not read.
        if !before.ends_with('>') {
            let read = word.split('>').next().unwrap_or_default();
            let parts = read.split(|c: char| c.is_whitespace() || "=;&|<()\"'".contains(c));
            paths.extend(parts.chain([read]).filter(|part| !part.is_empty()).map(expanded));
        }
    }
    let folders = distinct([PathBuf::new()].into_iter().chain(paths.iter().filter(|p| p.is_dir()).cloned()));
    let nearby = folders.iter().flat_map(|folder| paths.iter().map(move |path| folder.join(path)));
    let on_path = env::var_os("PATH").zip(words.first()).and_then(|(folders, first)| {
        env::split_paths(&folders).map(|folder| folder.join(first)).find(|file| file.is_file())
    });
    let is_users = |file: &PathBuf| {
        let is_systems = |file: PathBuf| SYSTEM_FOLDERS.iter().any(|folder| file.starts_with(folder));
        file.is_file() && !file.starts_with("/dev") && !file.canonicalize().is_ok_and(is_systems)
    };
    distinct(nearby.chain(on_path).filter(is_users))
}

/// `word` with a leading `~` or `$NAME` replaced, as the shell would.
fn expanded(word: &str) -> PathBuf {
    let (first, rest) = word.split_at(word.find('/').unwrap_or(word.len()));
    let name = if first == "~" { Some("HOME") } else { first.strip_prefix('$') };
    match name.and_then(|name| env::var_os(name.trim_matches(['{', '}']))) {
        Some(mut path) => {
            path.push(rest);
            path.into()
        }
        None => word.into(),
    }
}
