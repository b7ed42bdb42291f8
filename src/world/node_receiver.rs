//! The simulated node's receiver.

use rand::{RngExt, SeedableRng};
use wptd_dsp::{Frame, Sample};

use super::SeededRng;
use super::front_end::{FrontEnd, gaussian, thermal_noise_w};
use crate::config::Config;

/// Noise is drawn a page at a time from the page's number, so it is the same however the stream is read.
const PAGE: usize = 256;

pub(super) struct NodeReceiver {
    front_end: FrontEnd,
    /// From root watts to full scale.
    scale: f32,
    noise_rms: f32,
    noise_seed: u64,
}

impl NodeReceiver {
    pub fn new(config: &Config, frame: &Frame, seeds: &mut SeededRng) -> NodeReceiver {
        let impairments = &config.simulation.impairments;
        let front_end = FrontEnd::new(impairments, seeds);
        let full_scale_w = config.rx_full_scale_w();
        NodeReceiver {
            scale: full_scale_w.sqrt().recip() as f32,
            noise_rms: front_end
                .noise_rms(thermal_noise_w(frame, impairments.noise_figure_db) / full_scale_w),
            noise_seed: seeds.random(),
            front_end,
        }
    }

    /// Turns what reached the antenna from sample `start` on, in root watts, into what the host reads.
    pub fn receive(&self, start: u64, samples: &mut [Sample]) {
        let (mut page, mut skipped) = (start / PAGE as u64, (start % PAGE as u64) as usize);
        let (head, rest) = samples.split_at_mut(samples.len().min(PAGE - skipped));
        for part in std::iter::once(head).chain(rest.chunks_mut(PAGE)) {
            let mut rng = SeededRng::seed_from_u64(self.noise_seed.wrapping_add(page));
            let noise = std::iter::repeat_with(|| gaussian(&mut rng)).skip(skipped);
            for (sample, noise) in part.iter_mut().zip(noise) {
                *sample = *sample * self.scale + noise * self.noise_rms;
            }
            (page, skipped) = (page + 1, 0);
        }
        self.front_end.convert(samples);
    }
}
