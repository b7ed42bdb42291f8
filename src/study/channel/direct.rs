//! Independent exponential gains, of which only those that matter are drawn.

use std::cell::OnceCell;
use std::hint::select_unpredictable;

use rand::Rng;
use rand_distr::{Distribution, Exp1, Gamma};

use super::Channel;
use super::ranked::Ranked;
use crate::config::{ChannelModel, Config};
use crate::control::Report;
use crate::world::SeededRng;

/// Stands for the weakest reported gain of a device that made no report.
const UNBOUNDED: f64 = 1e100;

pub struct Direct {
    subchannels: usize,
    exponential: Ranked,
    /// Entry `m - 1` draws the `m`-th strongest gain.
    ranked: Vec<OnceCell<Ranked>>,
    /// Draws the sum of all of a device's gains.
    band_sum: Option<Gamma<f64>>,
    devices: Vec<Drawn>,
    picked: Vec<u64>,
}

/// What has been drawn of one device's gains in this block.
#[derive(Clone)]
struct Drawn {
    reported: Vec<(usize, f64)>,
    weakest: f64,
}

impl Direct {
    pub fn applies_to(config: &Config) -> bool {
        let channel = &config.simulation.channel;
        channel.model == ChannelModel::Independent && channel.coherence_s == 0.0
    }
}

/// A number below `bound`, from the upper half of `bits`.
fn below(bound: usize, bits: u64) -> usize {
    (((bits >> 32) * bound as u64) >> 32) as usize
}

/// Fills `picks` with distinct numbers below `n`, ascending, by Floyd's method. `picked` holds a bit for each
/// number, and is clear before and after. Inlined, a single word of it stays in a register.
#[inline(always)]
fn pick_distinct(picked: &mut [u64], n: usize, picks: &mut [usize], rng: &mut SeededRng) {
    let top = picked.len() - 1;
    for last in n - picks.len()..n {
        let pick = below(last + 1, rng.next_u64());
        let pick = select_unpredictable(picked[top.min(pick / 64)] >> (pick % 64) & 1 == 1, last, pick);
        picked[top.min(pick / 64)] |= 1 << (pick % 64);
    }
    let mut word = 0;
    for pick in picks {
        while word < top && picked[word] == 0 {
            word += 1;
        }
        *pick = word * 64 + picked[word].trailing_zeros() as usize;
        picked[word] &= picked[word] - 1;
    }
}

impl Channel for Direct {
    fn new(config: &Config, _: &mut SeededRng) -> Direct {
        let subchannels = config.air.subchannels;
        let drawn = Drawn { reported: Vec::new(), weakest: UNBOUNDED };
        Direct {
            subchannels,
            exponential: Ranked::new(1, 1),
            ranked: (0..subchannels).map(|_| OnceCell::new()).collect(),
            band_sum: Gamma::new(subchannels as f64, 1.0).ok(),
            devices: vec![drawn; config.devices.len()],
            picked: vec![0; subchannels.div_ceil(64)],
        }
    }

    fn next_block(&mut self, _: &mut SeededRng) {
        self.devices.iter_mut().for_each(|drawn| drawn.weakest = UNBOUNDED);
    }

    #[inline]
    fn report(&mut self, report: &mut Report, count: usize, mean_gain: f64, rng: &mut SeededRng) {
        let Drawn { reported, weakest } = &mut self.devices[report.device];
        let (n, shared) = (self.subchannels, rng);
        let rng = &mut shared.clone();
        let bits = rng.next_u64();
        *weakest = self.ranked[count - 1].get_or_init(|| Ranked::new(count, n)).at(bits as u32);
        let weakest_place = below(count, bits);
        report.subchannels.resize(count, 0);
        report.gains.resize(count, 0.0);
        if n <= 64 {
            pick_distinct(&mut [0], n, &mut report.subchannels, rng);
        } else {
            pick_distinct(&mut self.picked, n, &mut report.subchannels, rng);
        }
        reported.resize(count, (0, 0.0));
        let places = reported.iter_mut().zip(&report.subchannels).zip(&mut report.gains).enumerate();
        for (place, ((reported, &subchannel), gain)) in places {
            // The exponential has no memory, so each stronger gain is the weakest plus a fresh one.
            let excess = self.exponential.at(rng.next_u32()) * f64::from(u8::from(place != weakest_place));
            *reported = (subchannel, *weakest + excess);
            *gain = reported.1 * mean_gain;
        }
        shared.clone_from(rng);
    }

    #[inline]
    fn receive(&self, tones: &[(usize, f64)], received: &mut [f64], rng: &mut SeededRng) {
        if tones.len() == self.subchannels
            && let Some(band_sum) = &self.band_sum
            && self.devices.iter().all(|drawn| drawn.weakest == UNBOUNDED)
            && tones.iter().all(|tone| tone.1 == tones[0].1)
        {
            return received.fill_with(|| tones[0].1 * band_sum.sample(rng));
        }
        // A copy of the generator stays in registers.
        let mut local = rng.clone();
        for (drawn, received) in self.devices.iter().zip(received) {
            let reported = if drawn.weakest == UNBOUNDED { &[] } else { &drawn.reported[..] };
            let inverse = 1.0 / drawn.weakest;
            let gain = |&(subchannel, tone_w): &(usize, f64)| {
                // Again for lack of memory, an exponential modulo t is one that is given to be below t.
                let fresh = self.exponential.at(local.next_u32());
                let unreported = fresh - drawn.weakest * f64::from((fresh * inverse) as i32);
                let known = |bits, report: &(usize, f64)| {
                    select_unpredictable(report.0 == subchannel, report.1.to_bits(), bits)
                };
                tone_w * f64::from_bits(reported.iter().fold(unreported.to_bits(), known))
            };
            *received = tones.iter().map(gain).sum();
        }
        *rng = local;
    }

    fn gains(&self, _: usize, gains: &mut [f64], rng: &mut SeededRng) {
        gains.fill_with(|| Exp1.sample(rng));
    }

    fn band_mean(&self, _: usize) -> f64 {
        1.0
    }
}
