//! What a container says about its samples, and how flags and the file's name add to it.

use std::ops::Range;
use std::path::PathBuf;

use serde_json::Value;

use super::parts::Parts;
use super::segments::CaptureSegment;
use super::source::ByteSource;
use super::{BlockMark, SampleFormat, Stated};

pub(super) const MAX_CHANNELS: u64 = 1024;

/// What a container says that its samples are.
pub(super) enum Datatype {
    Complex(SampleFormat),
    /// The same from a header that also measures the samples by it, so that `--format` cannot change their size.
    Fixed(SampleFormat),
    /// The container states no format, for the reason given. The file's name may still state one.
    Unknown(String),
    /// The samples are in no IQ format that wptd reads. The text is the error, unless `--format` is given.
    Unusable(String),
}

/// Where the samples lie among the bytes.
pub(super) struct Layout {
    /// Never empty, and the first starts at sample 0.
    pub segments: Vec<CaptureSegment>,
    /// Interleaved complex channels, of which the first is read.
    pub channels: usize,
    pub trailing_bytes: u64,
    /// If the container says where its samples end, and perhaps go on.
    pub parts: Option<Parts>,
    /// What brings samples that use only part of their integer to full scale.
    pub gain: f32,
    pub u8_zero: f32,
    pub sha512: Option<String>,
}

pub(super) struct Dataset {
    /// At the first byte of the samples, or of their first header.
    pub source: ByteSource,
    /// The file of samples, if the user may have named another. Its name may say what the metadata does not.
    pub samples_path: Option<PathBuf>,
    /// The container's metadata, as a message names it.
    pub origin: &'static str,
    pub datatype: Datatype,
    /// Of the segments that state none of their own.
    pub rate_hz: Option<f64>,
    /// Why the container lacks a rate, if it should have had one.
    pub why_no_rate: Option<String>,
    pub layout: Layout,
    pub config: Option<Value>,
    pub blocks: Vec<BlockMark>,
    /// For each of `blocks`, the stream indices that its annotation covers.
    pub annotated: Vec<Range<u64>>,
    /// The end of the samples that our own annotations cover, in the file.
    pub annotated_end: u64,
    /// Sentences on what is passed over and does no harm.
    pub notes: Vec<String>,
    pub warnings: Vec<String>,
}

impl Dataset {
    /// Samples of which nothing is known, because of `reason`.
    pub fn raw(source: ByteSource, reason: &str) -> Dataset {
        Dataset {
            source,
            samples_path: None,
            origin: "the file",
            datatype: Datatype::Unknown(reason.into()),
            rate_hz: None,
            why_no_rate: None,
            layout: Layout {
                segments: vec![CaptureSegment::new(0, Some(0), 0, None)],
                channels: 1,
                trailing_bytes: 0,
                parts: None,
                gain: 1.0,
                // Raw unsigned bytes come from an RTL-SDR, whose zero lies between two codes.
                u8_zero: 127.5,
                sha512: None,
            },
            config: None,
            blocks: Vec::new(),
            annotated: Vec::new(),
            annotated_end: 0,
            notes: Vec::new(),
            warnings: Vec::new(),
        }
    }

    /// Samples that `origin` describes.
    pub fn described(source: ByteSource, origin: &'static str, datatype: Datatype) -> Dataset {
        let mut dataset = Dataset { origin, datatype, ..Dataset::raw(source, "") };
        dataset.layout.u8_zero = 128.0;
        dataset
    }

    /// The error is the refusal of a capture whose format nothing gives.
    pub fn settle_format(
        &mut self,
        stated: &Stated,
        named: &Stated,
        notes: &mut Vec<String>,
    ) -> Result<SampleFormat, String> {
        let mut stated = stated.format;
        let (own, named, refusal) = match &self.datatype {
            Datatype::Complex(format) => (Some(*format), None, String::new()),
            Datatype::Fixed(format) => {
                if let Some(flag) = stated.take_if(|flag| flag.bytes() != format.bytes()) {
                    let origin = self.origin;
                    self.warnings.push(format!("--format {flag} is ignored, as {origin} says {format}"));
                }
                (Some(*format), None, String::new())
            }
            Datatype::Unusable(message) => (None, None, message.clone()),
            Datatype::Unknown(reason) => {
                let remedy = "give --format cf32 (GNU Radio, gqrx, wptd), cs16 (UHD), \
                              cs8 (hackrf_transfer) or cu8 (rtl_sdr)";
                (None, named.format, format!("the sample format is unknown, as {reason}; {remedy}"))
            }
        };
        let format = self.choose(
            "sample format",
            "--format",
            [stated, own, named],
            |format| format.to_string(),
            notes,
        );
        if format != own {
            self.layout.gain = 1.0;
        }
        format.ok_or(refusal)
    }

    /// Gives every segment a rate, and returns the first segment's.
    pub fn settle_rate(&mut self, stated: &Stated, named: &Stated, notes: &mut Vec<String>) -> Option<f64> {
        let own = |segment: &CaptureSegment| segment.rate_hz().or(self.rate_hz);
        let choices = [stated.rate_hz, own(&self.layout.segments[0]), named.rate_hz];
        let varied: Vec<f64> = distinct(self.layout.segments.iter().filter_map(own));
        let show = |hz: f64| format!("{} MS/s", hz / 1e6);
        let first = self.choose("sample rate", "--rate", choices, show, notes);
        self.compare("sample rate", "--rate", choices, &varied, show, notes);
        for segment in &mut self.layout.segments {
            *segment = segment.at_rate(stated.rate_hz.or(segment.rate_hz()).or(self.rate_hz).or(first));
        }
        first
    }

    /// Gives every segment a centre frequency, and returns the first segment's.
    pub fn settle_center(&mut self, stated: &Stated, named: &Stated, notes: &mut Vec<String>) -> Option<f64> {
        // A WAV header's field wraps around at 4.29 GHz.
        let wraps = |own: f64| {
            named.center_hz.is_some_and(|hz| hz > own + 1e9 && (hz % 2f64.powi(32) - own).abs() < 1e3)
        };
        if self.layout.parts.is_some() && self.layout.segments[0].center_hz().is_some_and(wraps) {
            self.layout.segments[0].set_center_hz(None);
        }
        let choices = [stated.center_hz, self.layout.segments[0].center_hz(), named.center_hz];
        let varied = distinct(self.layout.segments.iter().filter_map(CaptureSegment::center_hz));
        for segment in &mut self.layout.segments {
            segment.set_center_hz(stated.center_hz.or(segment.center_hz()).or(named.center_hz));
        }
        let show = |hz: f64| format!("{} MHz", hz / 1e6);
        let first = self.choose("centre frequency", "--center", choices, show, notes);
        self.compare("centre frequency", "--center", choices, &varied, show, notes);
        first
    }

    /// The first of the flag's, the container's and the name's value, with a note on which it was.
    fn choose<T: Copy + PartialEq>(
        &self,
        what: &str,
        flag: &str,
        choices: [Option<T>; 3],
        show: impl Fn(T) -> String,
        notes: &mut Vec<String>,
    ) -> Option<T> {
        let (value, whence) = match choices {
            [Some(stated), Some(own), _] if stated != own => {
                (stated, format!("from {flag}, although {} says {}", self.origin, show(own)))
            }
            [Some(stated), ..] => (stated, format!("from {flag}")),
            [_, Some(own), _] => (own, format!("from {}", self.origin)),
            [.., named] => (named?, format!("assumed from the file's name; {flag} overrides it")),
        };
        notes.push(format!("the {what} is {}, {whence}", show(value)));
        Some(value)
    }

    /// Names the values that differ from the chosen one: the name's, and the `varied` ones of the segments.
    fn compare(
        &mut self,
        what: &str,
        flag: &str,
        choices: [Option<f64>; 3],
        varied: &[f64],
        show: impl Fn(f64) -> String,
        notes: &mut Vec<String>,
    ) {
        // Names round their figures.
        if let [None, Some(own), Some(named)] = choices
            && (named / own - 1.0).abs() > 1e-4
        {
            notes.push(format!("the file's name gives the {what} as {}, which is not used", show(named)));
        }
        let list = || varied.iter().map(|&hz| show(hz)).collect::<Vec<_>>().join(", ");
        match (choices[0], varied.len()) {
            (_, 0 | 1) => {}
            (Some(_), _) => self
                .warnings
                .push(format!("{flag} overrides a {what} that changes between segments ({})", list())),
            (None, _) => notes
                .push(format!("the {what} changes between segments ({}); each is read at its own", list())),
        }
    }
}

/// The first few different values.
fn distinct(values: impl Iterator<Item = f64>) -> Vec<f64> {
    let mut found = Vec::new();
    for value in values {
        if found.len() < 4 && !found.contains(&value) {
            found.push(value);
        }
    }
    found
}
