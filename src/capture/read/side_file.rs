//! Small files that describe the raw samples beside them: a PortaPack's `.TXT`, with lines like
//! `sample_rate=500000`, and Signal Hound's `.xml`.

use std::path::{Path, PathBuf};

use super::SampleFormat;
use super::dataset::{Dataset, Datatype};
use super::source::ByteSource;
use super::{names, xml};
use crate::text::{self, excerpt, shown};
use crate::units::Unit;

const MAX_BYTES: u64 = 1 << 20;
/// Each kind's extension, and those of its samples.
pub(super) const EXTENSIONS: [(&str, &[&str]); 2] = [("txt", &["C16", "C8"]), ("xml", &["iq"])];

pub(super) struct SideFile {
    pub path: PathBuf,
    /// These three are each a key and its value as written.
    rate: Option<(&'static str, String)>,
    center: Option<(&'static str, String)>,
    datatype: Option<(&'static str, String)>,
}

impl SideFile {
    /// `None` unless the file is of one of the two kinds.
    pub fn read(path: &Path) -> Option<SideFile> {
        let text = path.is_file().then(|| text::read(path, MAX_BYTES).ok())??;
        let element = |key| Some((key, xml::value(&text, key)?));
        let line = |key| {
            let mut settings = text.split(['\n', '\r']).filter_map(|line| line.split_once('='));
            let (_, value) = settings.rfind(|(own, _)| own.trim().eq_ignore_ascii_case(key))?;
            Some((key, value.trim().into()))
        };
        let [rate, center, datatype] = match text.contains("<SignalHoundIQFile") {
            true => ["SampleRate", "CenterFrequency", "DataType"].map(element),
            false => [line("sample_rate"), line("center_frequency"), None],
        };
        (rate.is_some() || center.is_some()).then(|| SideFile { path: path.into(), rate, center, datatype })
    }

    /// `data` is the file of `source`.
    pub fn describe(&self, source: ByteSource, data: &Path) -> Dataset {
        let mut dataset = Dataset::raw(source, "neither the file's name nor its side file says");
        dataset.origin = "the side file";
        dataset.notes.push(format!("the side file is {}", shown(&self.path)));
        let hertz = |value: &str| Unit::SampleRate.parse(value).ok().filter(|&hz| hz > 0.0);
        let format = |value: &str| match value.to_lowercase().as_str() {
            "complex short" => Some(SampleFormat::CS16),
            "complex float" => Some(SampleFormat::CF32),
            _ => None,
        };
        dataset.rate_hz = self.parse(&self.rate, hertz, &mut dataset.warnings);
        dataset.layout.segments[0].set_center_hz(self.parse(&self.center, hertz, &mut dataset.warnings));
        // A converted copy has the same stem, and says its format in its name.
        if names::parse(data).format.is_none()
            && let Some(format) = self.parse(&self.datatype, format, &mut dataset.warnings)
        {
            dataset.datatype = Datatype::Complex(format);
        }
        dataset
    }

    fn parse<T>(
        &self,
        entry: &Option<(&str, String)>,
        parse: impl Fn(&str) -> Option<T>,
        warnings: &mut Vec<String>,
    ) -> Option<T> {
        let (key, value) = entry.as_ref()?;
        parse(value).or_else(|| {
            let (path, value) = (shown(&self.path), excerpt(value));
            warnings.push(format!("{path} has the impossible value \"{value}\" for {key}, which is ignored"));
            None
        })
    }
}
