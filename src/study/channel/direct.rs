//! Independent exponential gains, of which only those that matter are drawn.

use std::cell::OnceCell;
use std::hint::select_unpredictable;

use fearless_simd::prelude::*;
use fearless_simd::{dispatch, f32x8, i32x8, u32x8};
use rand::{Rng, SeedableRng};
use rand_distr::{Distribution, Gamma};
use rand_xoshiro::SplitMix64;

use super::Channel;
use super::exponentials::exponentials;
use super::ranked::Ranked;
use crate::config::{ChannelModel, Config};
use crate::control::{Report, unrolled};
use crate::world::SeededRng;

/// Devices that are worked on side by side, in vector registers.
const LANES: usize = 8;
/// Stands for the weakest reported gain of a device that made no report.
const UNBOUNDED: f32 = 1e30;
const NO_SUBCHANNEL: u32 = u32::MAX;
/// The 64 bits of one draw serve this many pilots. A subchannel takes up to 12 bits. A gain takes 10, and the
/// first draw also gives the weakest gain and its place.
const PILOTS_PER_DRAW: usize = 4;

pub struct Direct {
    vectors: fearless_simd::Level,
    subchannels: usize,
    exponential: Ranked,
    /// Entry `m - 1` draws the `m`-th strongest gain.
    ranked: Vec<OnceCell<Ranked>>,
    /// Draws the sum of all of a device's gains.
    band_sum: Option<Gamma<f64>>,
    groups: Vec<Drawn>,
    picked: Vec<u64>,
    /// Draws the reports. Its state is one word, which makes it the quicker of the two.
    rng: SplitMix64,
}

/// What has been drawn of `LANES` devices' gains in this block.
#[derive(Clone)]
struct Drawn {
    /// Their first pilots, their second ones, and so on.
    pilots: Vec<Pilots>,
    weakest: [f32; LANES],
}

#[derive(Clone)]
struct Pilots {
    subchannels: [u32; LANES],
    gains: [f32; LANES],
}

/// A number below `bound`, from the front of `bits`. What it did not use of them moves up.
#[inline(always)]
fn take_below(bound: usize, bits: &mut u64) -> usize {
    let product = u128::from(*bits) * bound as u128;
    *bits = product as u64;
    (product >> 64) as usize
}

/// Fills `picks` with distinct numbers below `n`, ascending, by Floyd's method. `picked` holds a bit for each
/// number, and is clear before and after. Inlined, a single word of it stays in a register.
#[inline(always)]
fn pick_distinct(picked: &mut [u64], n: usize, picks: &mut [usize], rng: &mut SplitMix64) {
    let (top, mut bits) = (picked.len() - 1, 0);
    for place in 0..picks.len() {
        if place % PILOTS_PER_DRAW == 0 {
            bits = rng.next_u64();
        }
        let last = n - picks.len() + place;
        let pick = take_below(last + 1, &mut bits);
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

impl Direct {
    pub fn applies_to(config: &Config) -> bool {
        let channel = &config.simulation.channel;
        channel.model == ChannelModel::Independent && channel.coherence_s == 0.0
    }

    #[inline(always)]
    fn draw(&mut self, report: &mut Report, count: usize, mean_gain: f64) {
        let rng = &mut self.rng;
        let (drawn, lane, n) =
            (&mut self.groups[report.device / LANES], report.device % LANES, self.subchannels);
        let (subchannels, gains) = (&mut report.subchannels[..count], &mut report.gains[..count]);
        if n <= 64 {
            pick_distinct(&mut [0], n, subchannels, rng);
        } else {
            pick_distinct(&mut self.picked, n, subchannels, rng);
        }
        let mut bits = rng.next_u64();
        let weakest_place = take_below(count, &mut bits);
        let weakest = self.ranked[count - 1].get_or_init(|| Ranked::new(count, n)).take(&mut bits);
        drawn.weakest[lane] = weakest;
        for (place, pilots) in drawn.pilots[..count].iter_mut().enumerate() {
            if place > 0 && place % PILOTS_PER_DRAW == 0 {
                bits = rng.next_u64();
            }
            // The exponential has no memory, so each stronger gain is the weakest plus a fresh one.
            let gain = weakest + self.exponential.take(&mut bits);
            (pilots.subchannels[lane], pilots.gains[lane]) = (subchannels[place] as u32, gain);
            gains[place] = f64::from(gain) * mean_gain;
        }
        drawn.pilots[weakest_place].gains[lane] = weakest;
        gains[weakest_place] = f64::from(weakest) * mean_gain;
    }

    #[inline(always)]
    fn sum_tones<S: Simd>(&self, simd: S, tones: &[(usize, f64)], received: &mut [f64], rng: &mut SeededRng) {
        for (drawn, received) in self.groups.iter().zip(received.chunks_mut(LANES)) {
            let weakest = f32x8::load_array_ref(simd, &drawn.weakest);
            let (inverse, mut sums) = (weakest.recip(), f32x8::splat(simd, 0.0));
            for &(subchannel, tone_w) in tones {
                // Again for lack of memory, an exponential modulo t is one that is given to be below t.
                let fresh = exponentials(simd, [rng.next_u64(), rng.next_u64()]);
                let whole: f32x8<S> = (fresh * inverse).to_int::<i32x8<S>>().to_float();
                let mut gains = (fresh - weakest * whole).abs();
                for pilots in &drawn.pilots {
                    let is_reported =
                        u32x8::load_array_ref(simd, &pilots.subchannels).simd_eq(subchannel as u32);
                    gains = is_reported.select(f32x8::load_array_ref(simd, &pilots.gains), gains);
                }
                sums += gains * tone_w as f32;
            }
            for lane in 0..LANES {
                if let Some(received) = received.get_mut(lane) {
                    *received = sums[lane].into();
                }
            }
        }
    }
}

impl Channel for Direct {
    fn new(config: &Config, rng: &mut SeededRng) -> Direct {
        let subchannels = config.air.subchannels;
        let drawn = Drawn { pilots: Vec::new(), weakest: [UNBOUNDED; LANES] };
        Direct {
            vectors: fearless_simd::Level::new(),
            subchannels,
            exponential: Ranked::new(1, 1),
            ranked: (0..subchannels).map(|_| OnceCell::new()).collect(),
            band_sum: Gamma::new(subchannels as f64, 1.0).ok(),
            groups: vec![drawn; config.devices.len().div_ceil(LANES)],
            picked: vec![0; subchannels.div_ceil(64)],
            rng: SplitMix64::from_rng(rng),
        }
    }

    #[inline]
    fn next_block(&mut self, _: &mut SeededRng) {
        for drawn in &mut self.groups {
            drawn.weakest = [UNBOUNDED; LANES];
            drawn.pilots.iter_mut().for_each(|pilots| pilots.subchannels = [NO_SUBCHANNEL; LANES]);
        }
    }

    #[inline(always)]
    fn report(&mut self, report: &mut Report, count: usize, mean_gain: f64, _: &mut SeededRng) {
        let pilots = &mut self.groups[report.device / LANES].pilots;
        if pilots.len() < count || report.subchannels.len() != count || report.gains.len() != count {
            make_room(pilots, report, count);
        }
        unrolled(
            count,
            #[inline(always)]
            |count| self.draw(report, count, mean_gain),
        );
    }

    #[inline]
    fn receive(&self, tones: &[(usize, f64)], received: &mut [f64], rng: &mut SeededRng) {
        if tones.len() == self.subchannels
            && let Some(band_sum) = &self.band_sum
            && self.groups.iter().all(|drawn| drawn.weakest == [UNBOUNDED; LANES])
            && tones.iter().all(|tone| tone.1 == tones[0].1)
        {
            return received.fill_with(|| tones[0].1 * band_sum.sample(rng));
        }
        dispatch!(self.vectors, simd => self.sum_tones(simd, tones, received, rng));
    }

    fn gains(&self, _: usize, gains: &mut [f64], rng: &mut SeededRng) {
        dispatch!(self.vectors, simd => {
            for run in gains.chunks_mut(LANES) {
                let draws = exponentials(simd, [rng.next_u64(), rng.next_u64()]).to_array();
                run.iter_mut().zip(draws).for_each(|(gain, draw)| *gain = draw.into());
            }
        });
    }

    fn band_mean(&self, _: usize) -> f64 {
        1.0
    }
}

#[cold]
fn make_room(pilots: &mut Vec<Pilots>, report: &mut Report, count: usize) {
    let none = Pilots { subchannels: [NO_SUBCHANNEL; LANES], gains: [0.0; LANES] };
    pilots.resize(count.max(pilots.len()), none);
    report.subchannels.resize(count, 0);
    report.gains.resize(count, 0.0);
}
