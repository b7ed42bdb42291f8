//! The `auxi` chunk, in which receivers' programs keep the tuning.
//!
//! SpectraVue's binary form, which SDRuno, HDSDR, SDR# and SDRangel also write, has two times of 16 bytes, the
//! centre, eight more fields of 4 bytes, and the name of the next file. SDR Console writes XML, mostly as UTF-16.

use std::io::Read;

use crate::capture::read::source::little_endian;
use crate::capture::read::xml;
use crate::text::{self, excerpt};

const NEXT_FILE_OFFSET: usize = 68;

#[derive(Default)]
pub(super) struct Auxi {
    pub center_hz: Option<f64>,
    /// What the user should know of the chunk, as a sentence.
    pub warning: Option<String>,
}

impl Auxi {
    pub fn parse(body: &[u8]) -> Auxi {
        let mut decoded = Vec::new();
        let _ = text::utf8_reader(body).and_then(|mut reader| reader.read_to_end(&mut decoded));
        let xml = String::from_utf8_lossy(&decoded);
        if xml.trim_start().starts_with('<') {
            let center_hz = xml::value(&xml, "RadioCenterFreq").and_then(|hz| hz.parse().ok());
            let center_hz = center_hz.filter(|hz: &f64| hz.is_finite() && *hz > 0.0);
            let warning = "the WAV file's auxi chunk is XML without a valid RadioCenterFreq, and is not used";
            return Auxi { center_hz, warning: center_hz.is_none().then(|| warning.into()) };
        }
        let next_file = body.get(NEXT_FILE_OFFSET..).and_then(|rest| rest.split(|&byte| byte == 0).next());
        let next_file = next_file
            .map(String::from_utf8_lossy)
            .filter(|name| name.to_lowercase().trim().ends_with(".wav"));
        Auxi {
            center_hz: little_endian(body, 32, 4).filter(|&hz| hz > 0).map(|hz| hz as f64),
            warning: next_file
                .map(|name| format!("the recording goes on in {}, which is not read", excerpt(&name))),
        }
    }
}
