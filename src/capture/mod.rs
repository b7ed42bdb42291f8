//! IQ files. `docs/captures.md` describes the formats and the limits.

mod format;
pub mod read;
pub mod write;

pub use format::SampleFormat;

/// The version of the `wptd` SigMF extension. A reader takes any version with the same first number.
const EXTENSION_VERSION: &str = "1.0.0";
/// Sample indices stay under this, so that sums of a few cannot overflow.
const MAX_INDEX: u64 = 1 << 62;

/// The stretch of the stream that the live detector was given for one block.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct BlockMark {
    pub block: u64,
    pub stream_index: u64,
    pub len: u64,
}

fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

/// `prefix` with `suffix` added. Unlike an extension, it replaces nothing: `run.2` keeps its `.2`.
fn suffixed(prefix: &std::path::Path, suffix: &str) -> std::path::PathBuf {
    let mut name = prefix.as_os_str().to_owned();
    name.push(suffix);
    name.into()
}
