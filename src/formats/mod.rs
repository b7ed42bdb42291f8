//! What the readers of IQ captures and of channel files share: NumPy's arrays, and the signatures of other files.

pub mod npy;
mod signature;

pub use signature::Signature;

/// A few of the user's `names`, printable, with commas between them.
pub(crate) fn listed<T: AsRef<str>>(names: &[T]) -> String {
    const SHOWN: usize = 8;
    let quoted = |name: &T| format!("\"{}\"", crate::text::excerpt(name.as_ref()));
    let list = names.iter().take(SHOWN).map(quoted).collect::<Vec<_>>().join(", ");
    if names.len() > SHOWN { format!("{list} and {} more", names.len() - SHOWN) } else { list }
}
