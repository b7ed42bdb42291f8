//! What the fuzz targets share.

use std::sync::LazyLock;

use tempfile::TempDir;

#[path = "../../tests/capture/invariants.rs"]
pub mod invariants;

/// Where an input becomes a file. It is never dropped, so `scripts/fuzz` removes it.
pub static FOLDER: LazyLock<TempDir> = LazyLock::new(|| TempDir::new().unwrap());
