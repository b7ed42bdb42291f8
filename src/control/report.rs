//! What the detector hands to the controller.

use wptd_dsp::Level;

/// A device's valid reply.
#[derive(Clone, Debug, PartialEq)]
pub struct Report {
    pub device: usize,
    pub level: Level,
    /// The device's strongest subchannels, ascending.
    pub subchannels: Vec<usize>,
    /// The linear power gain of each of `subchannels`.
    pub gains: Vec<f64>,
    /// The fine battery reading, from a device that sends one.
    pub reading: Option<u8>,
}

/// What one device's slot held in one block.
#[derive(Clone, Debug, PartialEq)]
pub enum Heard {
    Report(Report),
    Silence,
    /// Energy, but no valid reply.
    Garbled,
    /// A well-formed reply whose count does not match its level.
    Miscount {
        count: usize,
    },
    /// The radio lost the samples.
    Lost,
}

impl Report {
    /// Whether the numbers can be computed with, on a band of `subchannels`.
    pub(super) fn is_sound(&self, subchannels: usize) -> bool {
        self.gains.len() == self.subchannels.len()
            && self.subchannels.last().is_some_and(|&last| last < subchannels)
            && self.subchannels.is_sorted_by(|a, b| a < b)
            && self.gains.iter().all(|gain| (0.0..1e100).contains(gain))
    }
}
