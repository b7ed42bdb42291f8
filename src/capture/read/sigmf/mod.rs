//! Parses SigMF metadata. If the file is damaged, all that precedes the damage is still used.

mod json;
mod keys;

use std::io::Read;
use std::ops::Range;
use std::path::Path;

use serde_json::Value;

use self::json::{Walk, Walker};
use self::keys::Section;
use super::dataset::{Dataset, Datatype, MAX_CHANNELS};
use super::sdriq::GAIN_24_BITS;
use super::segments::{self, CaptureSegment, MAX_SEGMENTS};
use super::source::{ByteSource, unreadable};
use super::{BlockMark, SampleFormat};
use crate::capture::{EXTENSION_VERSION, MAX_INDEX};
use crate::error::{Error, Result};
use crate::text;
use crate::units::Unit;

/// How much of a file under another name is looked at to tell whether it is SigMF metadata.
const TELLING_BYTES: u64 = 4 << 20;
const MAX_COMPLAINTS: usize = 5;
/// These only describe antennas and the like, so the samples read the same whether they are optional or not.
const HARMLESS_EXTENSIONS: [&str; 4] = ["antenna", "capture_details", "signal", "spatial"];

#[derive(Default)]
pub(super) struct Metadata {
    datatype: Option<String>,
    rate_hz: Option<f64>,
    /// From keys that are not the standard's.
    other_rate_hz: Option<f64>,
    center_hz: Option<f64>,
    /// How many bits of each integer SDRangel uses.
    bits: Option<u64>,
    channels: Option<u64>,
    offset: Option<u64>,
    trailing_bytes: Option<u64>,
    sha512: Option<String>,
    dataset: Option<String>,
    metadata_only: bool,
    extensions: Value,
    config: Option<Value>,
    segments: Vec<CaptureSegment>,
    /// Each mark, and the file's samples that its annotation covers.
    blocks: Vec<(BlockMark, Range<u64>)>,
    annotated_end: u64,
    damage: Option<String>,
    warnings: Vec<String>,
}

impl Metadata {
    /// Whether the file is SigMF metadata, whatever its name.
    pub fn is_in(path: &Path) -> bool {
        let read = || Metadata::read(std::fs::File::open(path).ok()?.take(TELLING_BYTES)).ok();
        path.is_file() && read().is_some_and(|metadata| metadata.datatype.is_some())
    }

    pub fn read(input: impl Read) -> Result<Metadata> {
        let mut metadata = Metadata::default();
        let mut walker = Walker::new(input).map_err(unreadable)?;
        let walked = metadata.sections(&mut walker, true);
        metadata.damage = walked.err().map(|problem| format!("line {}: {problem}", walker.line()));
        if let Some(damage) = metadata.damage.as_ref().filter(|_| walker.is_over_limit()) {
            return Err(Error::Input(format!("the metadata, {damage}; shorten or remove it")));
        }
        if metadata.damage.is_none() && walker.has_more() {
            let line = walker.line();
            metadata
                .warnings
                .push(format!("the metadata ends on line {line}, and the text after that is not read"));
        }
        if metadata.segments.len().max(metadata.blocks.len()) > MAX_SEGMENTS {
            return Err(Error::Input(format!(
                "the metadata is over the limit of {MAX_SEGMENTS} segments or blocks; split the recording"
            )));
        }
        metadata.check_extensions()?;
        Ok(metadata)
    }

    fn sections<R: Read>(&mut self, walker: &mut Walker<R>, is_outermost: bool) -> Walk<()> {
        walker.object(|walker, key| match keys::section(key) {
            Some(Section::Global) => {
                walker.objects(|walker| walker.object(|walker, key| self.global(walker, key)))
            }
            Some(Section::Captures) => walker.objects(|walker| self.segment(walker)),
            Some(Section::Annotations) => walker.objects(|walker| self.annotation(walker)),
            Some(Section::Wrapper) if is_outermost && self.datatype.is_none() && walker.is_at_object()? => {
                self.sections(walker, false)
            }
            _ => walker.skip(),
        })
    }

    fn global(&mut self, walker: &mut Walker<impl Read>, key: &[u8]) -> Walk<()> {
        let string = |value: &Value| value.as_str().map(String::from);
        match key {
            b"core:datatype" => self.datatype = self.field(walker, key, string)?,
            b"datatype" if self.datatype.is_none() => self.datatype = self.field(walker, key, string)?,
            b"core:sample_rate" => {
                let rate_hz = self.field(walker, key, rate)?;
                if std::mem::replace(&mut self.rate_hz, rate_hz)
                    .is_some_and(|earlier| Some(earlier) != rate_hz)
                {
                    self.complain(
                        walker.line(),
                        "core:sample_rate again, and so contradicts the earlier value",
                    );
                }
            }
            b"sdrangel:rx_bits" => self.bits = index(&walker.value()?),
            b"core:num_channels" => {
                self.channels = self.field(walker, key, |value| index(value).filter(|&count| count > 0))?;
            }
            b"core:offset" => self.offset = self.field(walker, key, index)?,
            b"core:trailing_bytes" => self.trailing_bytes = self.field(walker, key, index)?,
            b"core:sha512" => self.sha512 = self.field(walker, key, string)?,
            b"core:dataset" => self.dataset = self.field(walker, key, string)?,
            b"core:metadata_only" => self.metadata_only = walker.value()? == true,
            b"core:extensions" => self.extensions = walker.value()?,
            b"wptd:config" => {
                self.config = self.field(walker, key, |value| value.is_object().then(|| value.clone()))?;
            }
            _ if keys::is_rate(key) => self.other_rate_hz = self.field(walker, key, rate)?,
            _ if keys::is_centre(key) => self.center_hz = self.field(walker, key, frequency)?,
            _ => walker.skip()?,
        }
        Ok(())
    }

    fn segment(&mut self, walker: &mut Walker<impl Read>) -> Walk<()> {
        let (mut start, mut stream_index, mut header_bytes, mut center_hz) = (None, None, None, None);
        let (mut other_center_hz, mut rate_hz) = (None, None);
        walker.object(|walker, key| {
            match key {
                b"core:sample_start" | b"sample_start" => start = self.field(walker, key, index)?,
                b"core:global_index" => stream_index = self.field(walker, key, index)?,
                b"core:header_bytes" => header_bytes = self.field(walker, key, index)?,
                b"core:frequency" => center_hz = self.field(walker, key, frequency)?,
                b"core:datatype" => {
                    let own = self.field(walker, key, |value| value.as_str().map(String::from))?;
                    if own.is_some_and(|own| *self.datatype.get_or_insert_with(|| own.clone()) != own) {
                        self.complain(walker.line(), "a segment's own core:datatype");
                    }
                }
                _ if keys::is_centre(key) => other_center_hz = self.field(walker, key, frequency)?,
                _ if keys::is_rate(key) || key == b"sdrangel:sample_rate" => {
                    rate_hz = self.field(walker, key, rate)?
                }
                // Another tool's key may be a rate before decimation, so it is not trusted.
                _ if key.ends_with(b":sample_rate") => {
                    let own_hz = rate(&walker.value()?);
                    if own_hz.is_some() && own_hz != self.rate_hz {
                        let key = text::excerpt(&String::from_utf8_lossy(key));
                        self.complain(walker.line(), &format!("a segment's own {key}"));
                    }
                }
                _ => walker.skip()?,
            }
            Ok(())
        })?;
        match start.or(self.segments.is_empty().then_some(0)) {
            Some(start) => {
                let (header_bytes, center_hz) = (header_bytes.unwrap_or(0), center_hz.or(other_center_hz));
                self.segments
                    .push(CaptureSegment::new(start, stream_index, header_bytes, center_hz).at_rate(rate_hz));
            }
            None => self.complain(walker.line(), "a segment without core:sample_start"),
        }
        within_limit(self.segments.len())
    }

    fn annotation(&mut self, walker: &mut Walker<impl Read>) -> Walk<()> {
        let (mut block, mut stream_index, mut len) = (None, None, None);
        let (mut start, mut count) = (None, None);
        walker.object(|walker, key| {
            match key {
                b"core:sample_start" => start = index(&walker.value()?),
                b"core:sample_count" => count = index(&walker.value()?),
                b"wptd:block" => block = self.field(walker, key, index)?,
                b"wptd:listen_index" => stream_index = self.field(walker, key, index)?,
                b"wptd:listen_count" => len = self.field(walker, key, index)?,
                _ => walker.skip()?,
            }
            Ok(())
        })?;
        let covered = start.zip(count).map_or(0..0, |(start, count)| start..start + count);
        if block.is_some() {
            self.annotated_end = self.annotated_end.max(covered.end);
        }
        if let (Some(block), Some(stream_index), Some(len)) = (block, stream_index, len) {
            self.blocks.push((BlockMark { block, stream_index, len }, covered));
        }
        within_limit(self.blocks.len())
    }

    /// The next value, if `convert` takes it. `null` counts as absent, and so does MATLAB's `[]`.
    fn field<T>(
        &mut self,
        walker: &mut Walker<impl Read>,
        key: &[u8],
        convert: impl Fn(&Value) -> Option<T>,
    ) -> Walk<Option<T>> {
        let value = match walker.value()? {
            Value::Array(mut items) if items.len() <= 1 => items.pop().unwrap_or_default(),
            value => value,
        };
        let converted = convert(&value);
        if converted.is_none() && !value.is_null() {
            let (key, value) = (String::from_utf8_lossy(key), text::excerpt(&value.to_string()));
            self.complain(walker.line(), &format!("the impossible value {value} for {key}"));
        }
        Ok(converted)
    }

    fn complain(&mut self, line: u64, fault: &str) {
        if self.warnings.len() < MAX_COMPLAINTS {
            self.warnings.push(format!("line {line} of the metadata has {fault}, which is ignored"));
        }
    }

    fn declared(&self) -> impl Iterator<Item = (&str, &Value)> {
        let list = self.extensions.as_array().map_or(std::slice::from_ref(&self.extensions), Vec::as_slice);
        list.iter().filter_map(|extension| Some((extension["name"].as_str()?, extension)))
    }

    fn check_extensions(&self) -> Result<()> {
        let major = |version: &'_ str| version.trim_start_matches('v').split('.').next().map(String::from);
        for (name, extension) in self.declared() {
            let version = extension["version"].as_str().unwrap_or(EXTENSION_VERSION);
            if name == "wptd" && major(version) != major(EXTENSION_VERSION) {
                return Err(Error::Input(format!(
                    "the recording has format {} and this wptd reads {EXTENSION_VERSION}; use a release that does",
                    text::excerpt(version)
                )));
            }
            if extension["optional"] == false && name != "wptd" && !HARMLESS_EXTENSIONS.contains(&name) {
                return Err(Error::Input(format!(
                    "the metadata requires the SigMF extension \"{}\", which wptd does not know; \
                     if the samples are plain IQ, set its \"optional\" to true",
                    text::excerpt(name)
                )));
            }
        }
        Ok(())
    }

    /// The file that holds the samples of a non-conforming dataset.
    pub fn dataset_name(&self) -> Result<Option<&str>> {
        match self.dataset.as_deref() {
            Some(name) if name.contains(['/', '\\']) || ["", ".", ".."].contains(&name) => {
                Err(Error::Input(format!(
                    "core:dataset is \"{}\"; it must be the bare name of a file beside the metadata",
                    text::excerpt(name)
                )))
            }
            name => Ok(name),
        }
    }

    pub fn is_metadata_only(&self) -> bool {
        self.metadata_only
    }

    /// Whether the file of samples is said to start with something else.
    pub fn skips_header(&self) -> bool {
        self.segments.first().is_some_and(|first| first.header_bytes > 0)
    }

    /// Adds what is wrong with the metadata to a refusal, of which it may be the cause.
    pub fn with_faults(&self, error: Error) -> Error {
        let damage = self.damage.iter().map(|damage| format!("the metadata is damaged ({damage})"));
        super::with_warnings(error, self.warnings.iter().cloned().chain(damage))
    }

    pub fn describe(mut self, source: ByteSource) -> Dataset {
        let (datatype, channels) = self.sample_type();
        let why_no_rate =
            self.damage.as_ref().map(|damage| format!("the metadata is damaged before it ({damage})"));
        if let Some(damage) = &self.damage {
            self.warnings.push(format!("the metadata is damaged ({damage}); what comes before that is used"));
        }
        if self.sha512.is_none() && self.declared().any(|(name, _)| name == "wptd") {
            self.warnings.push(
                "the recording has no checksum, so its run did not finish it, or another tool changed it"
                    .into(),
            );
        }
        if channels > 1 {
            self.warnings.push(format!("the recording has {channels} channels, and only the first is read"));
        }
        let offset = self.offset.unwrap_or(0);
        // As with the segments, some writers count from the file's start regardless of the offset.
        let first_annotated = self.blocks.iter().map(|(_, covered)| covered.start).min();
        let counted_from = if first_annotated.is_some_and(|first| first >= offset) { offset } else { 0 };
        segments::arrange(&mut self.segments, offset, &mut self.warnings);
        for segment in &mut self.segments {
            segment.set_center_hz(segment.center_hz().or(self.center_hz));
        }
        self.blocks.sort_unstable_by_key(|(mark, covered)| (mark.stream_index, mark.block, covered.start));
        self.blocks.dedup();
        let in_stream = |(mark, covered): (BlockMark, Range<u64>)| {
            let start = segments::stream_index_of(&self.segments, covered.start - counted_from);
            (mark, start..start.saturating_add(covered.end - covered.start))
        };
        let (blocks, annotated) = self.blocks.into_iter().map(in_stream).unzip();

        let is_padded =
            matches!(datatype, Datatype::Complex(format) if format.bytes() == 8 && !format.is_float());
        let mut dataset = Dataset::described(source, "the SigMF metadata", datatype);
        let header_bytes =
            self.segments.iter().fold(0, |sum, segment| segment.header_bytes.saturating_add(sum));
        for (bytes, key) in
            [(header_bytes, "core:header_bytes"), (self.trailing_bytes.unwrap_or(0), "core:trailing_bytes")]
        {
            dataset
                .notes
                .extend((bytes > 0).then(|| format!("{bytes} bytes are passed over, as {key} says")));
        }
        if is_padded && self.bits == Some(24) {
            dataset.layout.gain = GAIN_24_BITS;
        }
        dataset.layout.segments = self.segments;
        dataset.layout.channels = channels as usize;
        dataset.layout.trailing_bytes = self.trailing_bytes.unwrap_or(0);
        dataset.layout.sha512 = self.sha512;
        Dataset {
            rate_hz: self.rate_hz.or(self.other_rate_hz),
            why_no_rate: why_no_rate.or_else(|| Some("the metadata has no valid core:sample_rate".into())),
            config: self.config,
            blocks,
            annotated,
            annotated_end: self.annotated_end.saturating_sub(offset),
            warnings: self.warnings,
            ..dataset
        }
    }

    /// The type of the samples, and the number of complex channels.
    fn sample_type(&self) -> (Datatype, u64) {
        let channels = self.channels.unwrap_or(1);
        if channels > MAX_CHANNELS {
            let problem =
                format!("core:num_channels is over the limit of {MAX_CHANNELS}; extract one channel");
            return (Datatype::Unusable(problem), 1);
        }
        let Some(name) = &self.datatype else {
            let reason = match &self.damage {
                Some(damage) => format!("the metadata is damaged ({damage})"),
                None => "the metadata has no core:datatype".into(),
            };
            return (Datatype::Unknown(reason), channels);
        };
        let as_complex = name.strip_prefix('r').map(|scalar| format!("c{scalar}").parse::<SampleFormat>());
        match (name.parse(), as_complex) {
            (Ok(format), _) => (Datatype::Complex(format), channels),
            (_, Some(Ok(format))) => {
                let problem = format!(
                    "the samples are real-valued ({}), not IQ; record complex samples, \
                     or give --format {format} if the values are I and Q in turn",
                    text::excerpt(name)
                );
                (Datatype::Unusable(problem), channels.div_ceil(2))
            }
            (Err(error), _) => {
                (Datatype::Unusable(format!("core:datatype: {error}, there or with --format")), channels)
            }
        }
    }
}

fn within_limit(entries: usize) -> Walk<()> {
    if entries > MAX_SEGMENTS { Err("there are too many entries".into()) } else { Ok(()) }
}

fn rate(value: &Value) -> Option<f64> {
    number(value).or_else(|| Unit::SampleRate.parse(value.as_str()?).ok()).filter(|&hz| hz > 0.0)
}

fn frequency(value: &Value) -> Option<f64> {
    number(value).or_else(|| Unit::Hertz.parse(value.as_str()?).ok())
}

/// A finite number, which some writers put in quotes.
fn number(value: &Value) -> Option<f64> {
    value.as_f64().or_else(|| value.as_str()?.trim().parse().ok()).filter(|number| number.is_finite())
}

/// A count or a position, which some writers spell `1000.0` or `1e3`.
fn index(value: &Value) -> Option<u64> {
    let whole = || number(value).filter(|number| *number >= 0.0 && number.fract() == 0.0).map(|n| n as u64);
    value.as_u64().or_else(whole).filter(|&index| index < MAX_INDEX)
}
