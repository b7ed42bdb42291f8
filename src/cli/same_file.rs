//! How an output is told from an input.

use std::os::unix::fs::MetadataExt;
use std::path::Path;

/// Whether two paths lead to one file, be it there already or not.
pub(super) fn is_same_file(a: &Path, b: &Path) -> bool {
    let identity = |path: &Path| path.metadata().ok().map(|file| (file.dev(), file.ino()));
    let folder = |path: &Path| identity(std::path::absolute(path).ok()?.parent()?);
    match (identity(a), identity(b)) {
        (None, None) => a.file_name() == b.file_name() && folder(a) == folder(b),
        (a, b) => a == b,
    }
}
