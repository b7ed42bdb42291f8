//! Decides which phase word one subchannel carries.

use std::f32::consts::TAU;

use crate::frame::WORD_CHIPS;
use crate::math::{correlate, unit};
use crate::words::sender_phasors;
use crate::{Level, Message, Sample, phasor};

pub(crate) const MAX_CHIPS: usize = 2 * WORD_CHIPS;
/// The drift from a residual carrier offset that a reply may have, in cycles a chip: 250 Hz at 200 us.
const MAX_DRIFT: f32 = 0.05;

/// The phases of a whole slot: the sender's word if it has one, the message's word, and the drift.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Pattern {
    pub message: Message,
    pub phasors: [Sample; MAX_CHIPS],
    /// The energy that the pattern explains on the subchannel it was read from.
    pub energy: f32,
    /// How much less the next best message explains.
    pub margin: f32,
    /// How much less the best message of another level, or a steady tone, explains.
    pub level_margin: f32,
}

pub(crate) struct Codebook {
    messages: Vec<Message>,
    levels: Vec<Level>,
    /// Real and imaginary parts by chip, then by message, so that the search vectorises.
    columns: [[Vec<f32>; 2]; WORD_CHIPS],
    /// Trial drifts, as the phasor of every chip.
    drifts: Vec<[Sample; MAX_CHIPS]>,
    sums: [Vec<f32>; 2],
    best: Vec<f32>,
}

impl Codebook {
    pub fn new(chips: usize) -> Codebook {
        let messages: Vec<Message> = Message::all().collect();
        let column =
            |chip: usize, part: fn(Sample) -> f32| messages.iter().map(|m| part(m.phasors()[chip])).collect();
        let steps: i32 = if chips > WORD_CHIPS { 3 } else { 1 };
        let step = f64::from(MAX_DRIFT) / (f64::from(steps) + 0.5);
        let drift = |trial: i32| std::array::from_fn(|chip| phasor(f64::from(trial) * step * chip as f64));
        Codebook {
            columns: std::array::from_fn(|chip| [column(chip, |p| p.re), column(chip, |p| p.im)]),
            drifts: (-steps..=steps).map(drift).collect(),
            sums: [vec![0.0; messages.len()], vec![0.0; messages.len()]],
            best: vec![0.0; messages.len()],
            levels: messages.iter().map(|message| message.level()).collect(),
            messages,
        }
    }

    /// The share of the energy of a repeated slot's first word that `sender`'s word explains.
    pub fn sender_likeness(&self, chips: &[Sample], sender: &[Sample; WORD_CHIPS]) -> f32 {
        let stripped: [Sample; WORD_CHIPS] = std::array::from_fn(|chip| chips[chip] * sender[chip].conj());
        let explained =
            self.drifts.iter().map(|drift| correlate(&stripped, drift).norm_sqr()).fold(0.0, f32::max);
        explained / (WORD_CHIPS as f32 * energy(&stripped) + f32::MIN_POSITIVE)
    }

    /// The pattern nearest to one subchannel's `chips` in the slot of `device`.
    pub fn nearest(&mut self, chips: &[Sample], device: usize) -> Pattern {
        let prefix = chips.len() - WORD_CHIPS;
        let mut phasors = [Sample::ZERO; MAX_CHIPS];
        if prefix > 0 {
            phasors[..prefix].copy_from_slice(&sender_phasors(device));
        }
        self.best.fill(0.0);
        for drift in &self.drifts {
            let level = |chip: usize| chips[chip] * drift[chip].conj();
            let known: Sample = (0..prefix).map(|chip| level(chip) * phasors[chip].conj()).sum();
            let [sum_re, sum_im] = &mut self.sums;
            sum_re.fill(known.re);
            sum_im.fill(known.im);
            for (chip, [word_re, word_im]) in self.columns.iter().enumerate() {
                let seen = level(prefix + chip);
                for ((re, im), (word_re, word_im)) in
                    sum_re.iter_mut().zip(&mut *sum_im).zip(word_re.iter().zip(word_im))
                {
                    *re += seen.re * word_re + seen.im * word_im;
                    *im += seen.im * word_re - seen.re * word_im;
                }
            }
            for (best, (re, im)) in self.best.iter_mut().zip(sum_re.iter().zip(&*sum_im)) {
                let power = re * re + im * im;
                *best = if power > *best { power } else { *best };
            }
        }
        let (index, first) = crate::math::peak(self.best.iter().copied());
        self.best[index] = 0.0;
        let (_, second) = crate::math::peak(self.best.iter().copied());
        let level = self.levels[index];
        let other_levels =
            self.best.iter().zip(&self.levels).map(|(&best, &other)| if other == level { 0.0 } else { best });
        let rival = other_levels.fold(steady_tone_power(chips), f32::max);
        for (chip, [re, im]) in self.columns.iter().enumerate() {
            phasors[prefix + chip] = Sample::new(re[index], im[index]);
        }
        add_drift(chips, &mut phasors);
        let count = chips.len() as f32;
        let energy = correlate(chips, &phasors).norm_sqr() / count;
        Pattern {
            message: self.messages[index],
            phasors,
            energy,
            margin: (first - second) / count,
            level_margin: (first - rival) / count,
        }
    }
}

pub(crate) fn energy(chips: &[Sample]) -> f32 {
    chips.iter().map(Sample::norm_sqr).sum()
}

/// The squared correlation of `chips` with the steady tone that is nearest to them.
fn steady_tone_power(chips: &[Sample]) -> f32 {
    let turn = unit(correlate(&chips[1..], chips));
    chips.iter().fold(Sample::ZERO, |sum, chip| sum * turn + chip).norm_sqr()
}

/// Turns `phasors` by the steady drift that `chips` show against them.
fn add_drift(chips: &[Sample], phasors: &mut [Sample]) {
    let half = chips.len() / 2;
    let lag = chips.len() - half;
    let turn = correlate(&chips[lag..], &phasors[lag..]) * correlate(&chips[..half], phasors).conj();
    let drift = (turn.arg() / (TAU * lag as f32)).clamp(-MAX_DRIFT, MAX_DRIFT);
    let (step, mut at) = (Sample::cis(TAU * drift), Sample::ONE);
    for phasor in phasors {
        *phasor *= at;
        at *= step;
    }
}
