//! Reading IQ captures: SigMF pairs and archives, WAV, NumPy's, SDRangel's and GNU Radio's files, and raw samples.

mod archive;
mod dataset;
mod foreign;
mod gnuradio;
mod head;
mod locate;
pub mod names;
mod npy;
mod parts;
mod pipe;
mod pmt;
mod sample_checks;
mod sdriq;
mod segments;
mod side_file;
mod sigmf;
mod source;
mod stream;
mod wav;
mod xml;

use std::ops::Range;
use std::path::{Path, PathBuf};

use serde_json::Value;
use wptd_dsp::Sample;

use self::dataset::Dataset;
pub use self::head::Head;
pub(crate) use self::locate::files;
use self::stream::Stream;
pub use super::{BlockMark, SampleFormat};
use crate::error::{Error, Result};
use crate::text::shown;

/// What the user, or a file's name, says about a capture.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Stated {
    pub format: Option<SampleFormat>,
    pub rate_hz: Option<f64>,
    pub center_hz: Option<f64>,
}

/// What is known about a capture before it is read.
#[derive(Clone, Debug, PartialEq)]
pub struct Info {
    pub format: SampleFormat,
    /// Of the first segment. Positive and finite.
    pub rate_hz: Option<f64>,
    /// The centre of the first segment.
    pub center_hz: Option<f64>,
    /// The samples stored, so gaps do not count. Unknown for a pipe.
    pub total_samples: Option<u64>,
    /// Sentences that say where the format, the rate and the centre came from, and what is passed over.
    pub assumptions: Vec<String>,
    /// The config of the run that made the recording, unchecked.
    pub config: Option<Value>,
}

/// A run of samples with no gap in it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Chunk {
    /// The first sample's place in the original stream. It never goes back, and jumps over a gap.
    pub stream_index: u64,
    pub len: usize,
    pub rate_hz: Option<f64>,
    pub center_hz: Option<f64>,
}

/// How the receiver was set during a segment.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Tuning {
    pub rate_hz: Option<f64>,
    pub center_hz: Option<f64>,
}

/// An open capture, read once from start to end.
pub struct Capture {
    name: String,
    /// How to open it again. A pipe cannot be.
    origin: Option<(PathBuf, Stated)>,
    info: Info,
    /// The refusal, if nothing gives the format.
    unknown_format: Option<String>,
    why_no_rate: Option<String>,
    blocks: Vec<BlockMark>,
    annotated: Vec<Range<u64>>,
    /// Whether our own annotations reach past the samples.
    is_shortened: bool,
    warnings: Vec<String>,
    stream: Stream,
}

impl Capture {
    /// Opens a file, the prefix of a SigMF pair, or `-` for standard input. Errors name the capture.
    pub fn open(path: impl AsRef<Path>, stated: &Stated) -> Result<Capture> {
        let capture = Capture::open_unchecked(path.as_ref(), stated)?;
        capture.check_format().map_err(|error| error.at(&capture.name))?;
        Ok(capture)
    }

    /// Also opens a capture of unknown format, which gives only its warnings and its [`Head`].
    pub fn open_unchecked(path: &Path, stated: &Stated) -> Result<Capture> {
        if stated.rate_hz.is_some_and(|rate_hz| !(rate_hz.is_finite() && rate_hz > 0.0)) {
            return Err(Error::Input("--rate takes samples per second, above 0, such as 2.4e6".into()));
        }
        if stated.center_hz.is_some_and(|center_hz| !center_hz.is_finite()) {
            return Err(Error::Input("--center takes a frequency in hertz, such as 915e6".into()));
        }
        let name = if path == Path::new("-") { "standard input".into() } else { shown(path) };
        locate::open(path)
            .and_then(|dataset| Capture::new(name.clone(), path, dataset, stated))
            .map_err(|error| error.at(name))
    }

    fn new(name: String, path: &Path, mut dataset: Dataset, stated: &Stated) -> Result<Capture> {
        let empty = |lack: &str, warnings| {
            with_warnings(
                Error::Input(format!("the capture is empty: it holds {lack}; record it again")),
                warnings,
            )
        };
        if dataset.source.remaining() == Some(0) {
            return Err(empty("no samples", dataset.warnings));
        }
        let (named, mut assumptions) =
            (names::parse(dataset.samples_path.as_deref().unwrap_or(path)), Vec::new());
        let settled = dataset.settle_format(stated, &named, &mut assumptions);
        let format = *settled.as_ref().unwrap_or(&SampleFormat::CS8);
        let rate_hz = dataset.settle_rate(stated, &named, &mut assumptions);
        let center_hz = dataset.settle_center(stated, &named, &mut assumptions);
        assumptions.append(&mut dataset.notes);
        let Dataset {
            source, layout, why_no_rate, config, blocks, annotated, annotated_end, warnings, ..
        } = dataset;
        let origin = (!source.is_pipe()).then(|| (path.into(), *stated));
        let mut stream = Stream::new(source, layout, format);
        if origin.is_none() {
            stream.keep_head(head::MAX_PIPED_BYTES);
        }
        let total_samples = stream.total_samples();
        if total_samples == Some(0) {
            return Err(empty(
                &format!(
                    "not one whole {}sample",
                    settled.map_or(String::new(), |format| format!("{format} "))
                ),
                warnings,
            ));
        }
        Ok(Capture {
            name,
            origin,
            info: Info { format, rate_hz, center_hz, total_samples, assumptions, config },
            unknown_format: settled.err(),
            why_no_rate,
            blocks,
            annotated,
            is_shortened: total_samples.is_some_and(|total| total < annotated_end),
            warnings,
            stream,
        })
    }

    /// The capture as messages name it.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Refuses a capture whose format nothing gives.
    pub fn check_format(&self) -> Result<()> {
        self.unknown_format.clone().map_or(Ok(()), |refusal| Err(Error::Input(refusal)))
    }

    /// Why the capture's metadata or header gives no rate, if it has one.
    pub fn why_no_rate(&self) -> Option<&str> {
        self.why_no_rate.as_deref()
    }

    pub fn info(&self) -> &Info {
        &self.info
    }

    /// The block marks of one of our own recordings, by ascending stream index.
    pub fn blocks(&self) -> &[BlockMark] {
        &self.blocks
    }

    /// For each block mark, the stream indices that its annotation covers. They are empty if it does not say.
    pub fn annotated(&self) -> &[Range<u64>] {
        &self.annotated
    }

    /// Whether the samples are known to differ from those that the metadata was written for. The checksum
    /// tells only after the last of them.
    pub fn was_edited(&self) -> bool {
        self.is_shortened || self.stream.has_wrong_checksum()
    }

    /// Each segment's, in order.
    pub fn tunings(&self) -> impl Iterator<Item = Tuning> {
        self.stream.tunings()
    }

    /// The same capture from its start, unless it comes through a pipe.
    pub fn reopen(&self) -> Result<Option<Capture>> {
        self.origin.as_ref().map(|(path, stated)| Capture::open_unchecked(path, stated)).transpose()
    }

    /// The bytes of the first samples, however many have been read.
    pub fn into_head(self) -> Result<Head> {
        let Some(mut again) = self.reopen()? else { return self.stream.into_head() };
        again.skip_checksum();
        again.stream.keep_head(head::MAX_BYTES);
        again.stream.into_head()
    }

    /// Makes a capture that comes through a pipe end when that is idle and `should_stop` holds.
    pub fn stop_waiting_when(&mut self, should_stop: impl Fn() -> bool + Send + 'static) {
        self.stream.stop_waiting_when(Box::new(should_stop));
    }

    /// Leaves the checksum unchecked: SHA-512 costs several times more than reading does.
    pub fn skip_checksum(&mut self) {
        self.stream.skip_checksum();
    }

    /// Fills the start of `samples`, which must not be empty, with finite values at full scale 1.
    /// A chunk is short only before a gap, a new segment or the end. `None` is the end.
    pub fn read(&mut self, samples: &mut [Sample]) -> Result<Option<Chunk>> {
        self.stream.read(samples).map_err(|error| error.at(&self.name))
    }

    /// Sentences on what is wrong with the capture. The list is complete once `read` has given `None`.
    pub fn warnings(&self) -> Vec<String> {
        self.warnings.iter().cloned().chain(self.stream.warnings()).collect()
    }
}

/// Adds to a refusal the warnings that would be lost with it.
fn with_warnings(error: Error, warnings: impl IntoIterator<Item = String>) -> Error {
    warnings.into_iter().fold(error, |error, warning| Error::Input(format!("{error}. Also, {warning}")))
}
