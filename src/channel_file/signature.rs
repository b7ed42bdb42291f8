//! Files that are taken for channel files by mistake, and how to convert each.

use super::invalid;
use crate::error::Result;
use crate::formats::Signature;

const SAVE: &str = "save it with numpy.savez(\"room.npz\", h=h, spacing_hz=..., interval_s=...)";

pub(super) fn refuse_foreign(bytes: &[u8]) -> Result<()> {
    if bytes.is_empty() {
        return Err(invalid("the file is empty; save it again"));
    }
    let Some(signature) = Signature::of(bytes) else { return Ok(()) };
    let remedy = match signature {
        Signature::Npy => format!("it has no spacing, so {SAVE}"),
        Signature::Pickle => SAVE.into(),
        Signature::Hdf5 | Signature::MatlabHdf5 => format!("load it with h5py, and {SAVE}"),
        Signature::Matlab => format!("load it with scipy.io.loadmat, and {SAVE}"),
        Signature::Excel | Signature::Parquet | Signature::Octave => "save the table as CSV".into(),
        other => other.unwrapping().unwrap_or("give a .npz, CSV or Touchstone file").into(),
    };
    Err(invalid(format!("this is {}; {remedy}", signature.name())))
}
