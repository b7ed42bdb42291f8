//! Files that are no capture that wptd reads: what each is, and how to convert it.

use std::io::Read;

use crate::error::{Error, Result};
use crate::formats::Signature;
use crate::text::{self, Encoding, excerpt};

/// How much of a file's start tells its kind.
pub(super) const HEAD_BYTES: usize = 1024;
const SAVE: &str = "save the complex samples with numpy.save(\"iq.npy\", x.ravel())";

/// Refuses a file that starts with `head`, unless that could be samples or an array of them.
pub(super) fn refuse(head: &[u8]) -> Result<()> {
    refuse_signed(head)?;
    let problem = match as_text(head) {
        Some(text) => describe_text(text.trim_start()),
        None if head.starts_with(b"RIFF") && matches!(head.get(8..12), Some(b"AVI " | b"WEBP")) => {
            "this is a video or a picture; give a file of IQ samples".into()
        }
        None => return Ok(()),
    };
    Err(Error::Input(problem))
}

/// The same for a file that is meant to be text.
pub(super) fn refuse_signed(head: &[u8]) -> Result<()> {
    let Some(signature) = Signature::of(head) else { return Ok(()) };
    let remedy = match signature {
        Signature::Npy => return Ok(()),
        Signature::Pickle => format!("if you trust it, load it in Python and {SAVE}"),
        Signature::Hdf5 | Signature::MatlabHdf5 => format!("load it with h5py, and {SAVE}"),
        Signature::Matlab => format!("load it with scipy.io.loadmat, and {SAVE}"),
        Signature::Octave => "load it in Octave, and write it with \
                              fwrite(fopen(\"iq.cf32\", \"w\"), [real(x(:)) imag(x(:))].', \"float32\")"
            .into(),
        Signature::Excel | Signature::Parquet => format!("load it with pandas, and {SAVE}"),
        Signature::Zip if head.windows(4).any(|four| four == b".npy") => {
            "as it is a NumPy .npz, unpack it first with unzip, and give the .npy file of the samples".into()
        }
        Signature::Compressed(program) => {
            format!("unpack it first with `{program} -d`, and give what comes out")
        }
        Signature::Audio(_) => {
            "if it holds IQ, convert it with `ffmpeg -i FILE -c:a pcm_f32le iq.wav`".into()
        }
        Signature::Recording(_) => {
            "export the samples as SigMF, WAV or raw IQ with a tool that reads it".into()
        }
        other => other.unwrapping().unwrap_or("give a file of IQ samples").into(),
    };
    Err(Error::Input(format!("this is {}; {remedy}", signature.name())))
}

/// `head` decoded, if it reads as text.
///
/// Quiet 8-bit samples can all be printable, so it also takes digits or letters, and lines or a list's commas.
pub(super) fn as_text(head: &[u8]) -> Option<String> {
    let mut decoded = Vec::new();
    match Encoding::sniff(head) {
        // Without a mark, UTF-16 is as likely to be 16-bit samples.
        (Encoding::Utf16 { .. }, 0) => return None,
        _ => text::utf8_reader(head).ok()?.read_to_end(&mut decoded).ok()?,
    };
    let text = String::from_utf8_lossy(&decoded).into_owned();
    let count = |test: fn(char) -> bool| text.chars().filter(|&character| test(character)).count();
    let is_printable = count(|c| c.is_control() && !c.is_ascii_whitespace()) == 0
        && count(|c| !c.is_ascii()) * 10 <= count(|c| c.is_ascii());
    let is_numbers = count(|c| !c.is_ascii_digit() && !" \t\r,;.+-eEij()[]".contains(c)) == 0
        && count(|c| " \t,;".contains(c)) > 0;
    // Hexadecimal or Base64 on one line. Samples would also have the signs between the digits and the letters.
    let is_encoded = count(|c| !c.is_ascii_alphanumeric() && !"+/".contains(c)) == 0
        && count(|c| c.is_ascii_digit()) > 0
        && (b'A'..=b'z').filter(|&letter| head.contains(&letter)).count() >= 6
        && head.len() >= HEAD_BYTES;
    let is_laid_out = text.contains('\n')
        || is_numbers
        || is_encoded
        || text.starts_with("{\"")
        || text.starts_with("<?xml");
    (is_printable && is_laid_out && count(char::is_alphanumeric) > 0).then_some(text)
}

fn describe_text(text: &str) -> String {
    let start = excerpt(text.lines().next().unwrap_or_default());
    let (kind, remedy) = if text.starts_with("Filetype: Flipper") || text.starts_with(";pulse data") {
        ("a list of pulse lengths, which holds no IQ samples", "record the baseband with an SDR".into())
    } else if text.starts_with("{\"") && text.contains("\"block\"") {
        ("block records, not samples", "give the recording that `wptd run --record` makes".into())
    } else if text.starts_with('{') {
        ("JSON text, not samples", "give the file of samples, and any config with --config".into())
    } else if text.starts_with('<') {
        ("XML text, not samples", "give the file of samples that it describes".into())
    } else {
        ("text, not binary samples", format!("if it lists I and Q, load it with numpy.loadtxt, and {SAVE}"))
    };
    format!("this is {kind} (it starts \"{start}\"); {remedy}")
}
