//! Why a replay found no frames, or could read little of them.

use super::trial::{self, Known};
use super::{CaptureReader, Findings};

const LIKELY_CAUSES: &str = "likely causes are a wrong sample rate (--rate), format (--format) or centre (--center), \
    I and Q swapped (--swap-iq), other air settings than the node's (--config), or a capture that is shorter than \
    a block or does not hold the node's pilot";

/// A warning for a finished replay, if it needs one. `unreadable` counts the slots that held a signal but no report.
pub fn diagnosis(
    findings: &Findings,
    reader: CaptureReader,
    reports: u64,
    unreadable: u64,
) -> Option<String> {
    if findings.blocks == 0 && findings.looks_swapped {
        return Some(
            "no frame was found, but a pilot shows with I and Q swapped; try --swap-iq, or drop it".into(),
        );
    }
    let read_s = reader.coverage().read_s;
    let (capture, settings) = reader.into_parts();
    // Under a wrong centre, a part of the pilot now and then passes for the whole.
    let is_sparse = 2.0 * (findings.blocks + 1) as f64 * settings.config.air.block_s < read_s;
    if reports > 4 * unreadable && !is_sparse {
        return None;
    }
    let (format, rate_hz) = (Some(capture.info().format), Some(settings.rate_hz));
    let known = Known { format, rate_hz, center_hz: settings.center_hz, swaps_iq: settings.swaps_iq };
    match trial::advice(capture, &settings.config, known) {
        advice if findings.blocks == 0 => Some(trial::explained("no frame was found", LIKELY_CAUSES, advice)),
        None if findings.has_unchecked_marks && reports == 0 && settings.config.policy.asks_for_reports() => {
            Some("the recording's marks gave no report; if its samples were edited, try --search".into())
        }
        advice => advice
            .map(|advice| format!("few frames or slots could be read, and those may be wrong. {advice}")),
    }
}
