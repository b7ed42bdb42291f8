//! Decides what one device's slot holds, from its subchannel amplitudes chip by chip.
//!
//! A report needs two things that agree: a phase word that names a level, and exactly that level's
//! number of subchannels carrying that word. Losing or gaining a tone therefore drops the report.

use crate::codebook::{Codebook, MAX_CHIPS, Pattern, energy};
use crate::math::{correlate, median};
use crate::{Frame, Level, PilotCounts, Sample};

/// The word is read from a tone within 20 dB of the strongest signal, which leaves out IQ images.
const SEED_SPAN: f32 = 0.01;
/// How many foreign signals may be stronger than the reply.
const FOREIGN_SEEDS: usize = 12;
/// Pilots lie within 15 dB of the strongest, or 24 dB when they take over a quarter of the band.
const SHORT_SPAN: f32 = 0.0316;
const LONG_SPAN: f32 = 0.004;
/// The least energy over the noise, of the tone that gives the word (14 dB) and of the others (11.5 dB).
const SEED_SNR: f32 = 25.0;
const TONE_SNR: f32 = 14.0;
/// Under 20 dB, a wrong count is more likely the noise's doing than the device's.
const COUNTING_SNR: f32 = 100.0;
/// The share of a tone's energy that may deviate from the word, beyond what noise explains.
const SEED_MISFIT: f32 = 0.04;
const TONE_MISFIT: f32 = 0.08;
const CONTESTED_MISFIT: f32 = 0.02;
/// Another subchannel contests a reply from 6 dB under its weakest pilot.
const RIVAL: f32 = 0.25;
/// A quiet neighbour is 13 dB under the pilot.
const NEIGHBOUR: f32 = 0.05;
/// The share of its mirror subchannel's energy that IQ imbalance may add to a tone: -27 dB.
const IMAGE: f32 = 0.002;
/// The lead that a word needs, in noise energies: over every other level's, and for a fine reading over all.
const LEVEL_MARGIN: f32 = 6.0;
const READING_MARGIN: f32 = 12.0;
/// A slot whose strongest subchannel is 13 dB over the noise floor holds something.
const BUSY: f32 = 20.0;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Verdict {
    Report {
        level: Level,
        reading: Option<u8>,
    },
    /// A well-formed reply, with a number of pilots that its level does not have.
    Miscount {
        count: usize,
    },
    /// Energy, but no valid reply.
    Garbled,
    Silence,
    /// The samples do not reach this slot.
    Unheard,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Tone {
    pub subchannel: usize,
    /// The received power, where full scale is 1.
    pub power: f32,
}

/// What one device's slot held.
#[derive(Clone, Debug)]
pub struct Slot {
    pub verdict: Verdict,
    /// The slot's first sample.
    pub start: usize,
    /// A report's pilots, ascending.
    pub tones: Vec<Tone>,
}

pub(crate) struct SlotReader {
    counts: PilotCounts,
    chips: usize,
    codebook: Codebook,
    /// By subchannel, then by chip.
    amplitudes: Vec<[Sample; MAX_CHIPS]>,
    energies: Vec<f32>,
    /// The part of each subchannel's energy that the pattern on trial explains.
    explained: Vec<f32>,
    untried: Vec<f32>,
    tones: Vec<Tone>,
    sorted: Vec<f32>,
    /// The noise energy of one chip on one subchannel: it falls at once and rises slowly.
    floor: f32,
}

impl SlotReader {
    pub fn new(frame: &Frame) -> SlotReader {
        let subchannels = frame.subchannels();
        SlotReader {
            counts: frame.spec().pilot_counts,
            chips: frame.slot_chips(),
            codebook: Codebook::new(frame.slot_chips()),
            amplitudes: vec![[Sample::ZERO; MAX_CHIPS]; subchannels],
            energies: vec![0.0; subchannels],
            explained: vec![0.0; subchannels],
            untried: vec![0.0; subchannels],
            tones: Vec::with_capacity(subchannels),
            sorted: Vec::with_capacity(subchannels),
            floor: f32::INFINITY,
        }
    }

    pub fn set_chip(&mut self, chip: usize, amplitudes: &[Sample]) {
        self.amplitudes.iter_mut().zip(amplitudes).for_each(|(chips, amplitude)| chips[chip] = *amplitude);
    }

    /// Each subchannel's mean power in the slot that was last read.
    pub fn powers(&self) -> impl Iterator<Item = f32> {
        self.energies.iter().map(|energy| energy / self.chips as f32)
    }

    /// Judges the chips that were set as the slot of `device`, and puts a report's pilots in `tones`.
    pub fn read(&mut self, device: usize, tones: &mut Vec<Tone>) -> Verdict {
        tones.clear();
        self.energies.iter_mut().zip(&self.amplitudes).for_each(|(sum, chips)| *sum = energy(chips));
        self.untried.copy_from_slice(&self.energies);
        let busy = self.is_busy();
        let mut weakest_seed = SEED_SPAN * self.energies.iter().copied().fold(0.0, f32::max);
        let mut found = None;
        for _ in 0..if busy { FOREIGN_SEEDS } else { 1 } {
            let (seed, seed_energy) = crate::math::peak(self.untried.iter().copied());
            if seed_energy <= weakest_seed {
                break;
            }
            self.untried[seed] = 0.0;
            let Some(verdict) = self.try_seed(seed, device) else { continue };
            if found.replace(verdict).is_some() {
                // Two replies in one slot: at most one of them is the device's.
                tones.clear();
                return Verdict::Garbled;
            }
            if let Verdict::Report { .. } = verdict {
                tones.extend_from_slice(&self.tones);
            }
            self.tones.iter().for_each(|tone| self.untried[tone.subchannel] = 0.0);
            weakest_seed = weakest_seed.max(SHORT_SPAN * seed_energy);
        }
        found.unwrap_or(if busy { Verdict::Garbled } else { Verdict::Silence })
    }

    /// Looks at the inner chips only, as a near neighbour's reply spills into the outer two.
    fn is_busy(&mut self) -> bool {
        let inner = 1..self.chips - 1;
        let per_chip = |chips: &[Sample; MAX_CHIPS]| energy(&chips[inner.clone()]) / inner.len() as f32;
        let typical = median(self.amplitudes.iter().map(per_chip), &mut self.sorted);
        self.floor = if self.floor > 0.0 { typical.min(self.floor * 1.01) } else { typical };
        self.sorted.iter().any(|&energy| energy > BUSY * self.floor)
    }

    /// Reads the word on subchannel `seed` and collects the tones that carry it. `None` if it carries no word.
    fn try_seed(&mut self, seed: usize, device: usize) -> Option<Verdict> {
        let pattern = self.codebook.nearest(&self.amplitudes[seed][..self.chips], device);
        let noise = self.fit(&pattern);
        // Noise alone leaves a misfit over this bound once in 10,000 tones.
        let noise_misfit = noise * (10.0 + 1.6 * (self.chips - 1) as f32);
        let misfit = |i: usize| self.energies[i] - self.explained[i];
        if pattern.energy <= SEED_SNR * noise
            || pattern.level_margin <= LEVEL_MARGIN * noise
            || misfit(seed) > SEED_MISFIT * pattern.energy + noise_misfit
        {
            return None;
        }

        let (level, subchannels) = (pattern.message.level(), self.energies.len());
        let expected = self.counts.of(level);
        let span = if 4 * expected > subchannels { LONG_SPAN } else { SHORT_SPAN };
        let least = (span * pattern.energy).max(TONE_SNR * noise);
        let fits = |i: usize| {
            let allowed = TONE_MISFIT * self.explained[i] + IMAGE * self.energies[subchannels - 1 - i];
            misfit(i) <= allowed + noise_misfit
        };
        // A reply on every subchannel has nothing to choose, and its weakest tones may lie in deep fades.
        let strong = (0..subchannels).filter(|&i| self.explained[i] > least && fits(i)).count();
        let whole_band = expected == subchannels && 4 * strong >= 3 * subchannels;
        let members = (0..subchannels).filter(|&i| whole_band || (self.explained[i] > least && fits(i)));
        self.tones.clear();
        self.tones.extend(members.map(|subchannel| Tone {
            subchannel,
            power: (self.explained[subchannel] - noise).max(noise) / self.chips as f32,
        }));

        drop_leakage(
            &mut self.tones,
            expected,
            SHORT_SPAN * pattern.energy / self.chips as f32,
            &mut self.sorted,
        );

        Some(if self.tones.len() == expected {
            if !self.stands_clear(noise) {
                return Some(Verdict::Garbled);
            }

            let certain = pattern.margin > READING_MARGIN * noise.max(misfit(seed) / (self.chips - 1) as f32);
            Verdict::Report { level, reading: pattern.message.reading().filter(|_| certain) }
        } else if pattern.energy < COUNTING_SNR * noise
            || (0..subchannels).any(|i| self.energies[i] > least && !fits(i))
        {
            Verdict::Garbled
        } else {
            Verdict::Miscount { count: self.tones.len() }
        })
    }

    /// A foreign signal about as strong as the pilots may hide one of them and mimic another. Beside such a
    /// signal every pilot must therefore fit its word closely and have quiet neighbours, as modulation
    /// spreads into those. A lone pilot is the easiest to mimic, and always needs quiet neighbours.
    fn stands_clear(&self, noise: f32) -> bool {
        let is_pilot = |i: usize| self.tones.binary_search_by_key(&i, |tone| tone.subchannel).is_ok();
        let pilots = || self.tones.iter().map(|tone| tone.subchannel);
        let foreign_over =
            |i: usize, limit: f32| self.energies.get(i).is_some_and(|&energy| energy > limit) && !is_pilot(i);
        let significant = SEED_SNR * noise;
        let weakest = pilots().map(|i| self.explained[i]).fold(f32::INFINITY, f32::min);
        // The faintest tones of a long reply are no stronger than what its other tones leak.
        let strongest = pilots().map(|i| self.explained[i]).fold(0.0, f32::max);
        let rival = (RIVAL * weakest).max(SHORT_SPAN * strongest).max(significant);
        let contested = (0..self.energies.len()).any(|i| foreign_over(i, rival));
        pilots().all(|i| {
            let close = self.energies[i] - self.explained[i] <= CONTESTED_MISFIT * self.explained[i];
            let limit = (NEIGHBOUR * self.explained[i]).max(if contested { 0.0 } else { significant });
            let quiet = || !foreign_over(i.wrapping_sub(1), limit) && !foreign_over(i + 1, limit);
            if contested { close && quiet() } else { self.tones.len() > 1 || quiet() }
        })
    }

    /// Splits each subchannel's energy by `pattern`, and returns the noise energy of one chip.
    fn fit(&mut self, pattern: &Pattern) -> f32 {
        for (explained, chips) in self.explained.iter_mut().zip(&self.amplitudes) {
            *explained = correlate(&chips[..self.chips], &pattern.phasors).norm_sqr() / self.chips as f32;
        }
        let misfits = self.energies.iter().zip(&self.explained).map(|(all, explained)| all - explained);
        // The median of a sum of k noise energies is k - 1/3 of them.
        median(misfits, &mut self.sorted).max(0.0) / (self.chips as f32 - 4.0 / 3.0)
    }
}

/// A long reply's tones leak into the gaps between them. Of more than `expected` tones, drops those that
/// are under `faint` and also 5 dB under the weakest that a pilot could be.
fn drop_leakage(tones: &mut Vec<Tone>, expected: usize, faint: f32, sorted: &mut Vec<f32>) {
    if (1..tones.len()).contains(&expected) {
        sorted.clear();
        sorted.extend(tones.iter().map(|tone| tone.power));
        let weakest_pilot = *sorted.select_nth_unstable_by(expected - 1, |a, b| b.total_cmp(a)).1;
        tones.retain(|tone| tone.power >= faint.min(0.316 * weakest_pilot));
    }
}
