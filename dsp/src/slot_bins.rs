//! One slot's amplitudes, by subchannel and chip, and the energies that follow from them.

use crate::codebook::MAX_CHIPS;
use crate::kernels::{self, ComplexLanes, LANES, Lanes};
use crate::{Frame, Sample};

/// A slot whose strongest subchannel is 13 dB over the noise floor holds something.
const BUSY: f32 = 20.0;
/// How far the noise floor may fall and rise from one fit to the next.
const FLOOR_FALL: f32 = 0.7;
const FLOOR_RISE: f32 = 1.005;

pub(crate) struct SlotBins {
    subchannels: usize,
    chips: usize,
    /// For each group of subchannels, a row for every chip.
    rows: Vec<ComplexLanes>,
    energies: Vec<Lanes>,
    explained: Vec<Lanes>,
    scratch: Vec<Lanes>,
    keys: Vec<[u16; 2 * LANES]>,
    /// The noise energy of one chip, over many slots.
    pub floor: f32,
}

impl SlotBins {
    pub fn new(frame: &Frame) -> SlotBins {
        let groups = vec![[0.0; LANES]; frame.subchannels().div_ceil(LANES)];
        SlotBins {
            subchannels: frame.subchannels(),
            chips: frame.slot_chips(),
            rows: vec![ComplexLanes::default(); groups.len() * frame.slot_chips()],
            energies: groups.clone(),
            explained: groups.clone(),
            keys: vec![[0; 2 * LANES]; groups.len().div_ceil(2)],
            scratch: groups,
            floor: 0.0,
        }
    }

    pub fn chips(&self) -> usize {
        self.chips
    }

    pub fn set_chip(&mut self, chip: usize, amplitudes: &[Sample]) {
        kernels::scatter(amplitudes, &mut self.rows[chip..], self.chips);
    }

    /// Sums up the chips that were set.
    pub fn close(&mut self) {
        kernels::energies(&self.rows, self.chips, 0..self.chips, &mut self.energies);
    }

    /// Whether the slot holds more than noise. A near neighbour's reply spills into the outer two chips,
    /// so only the others count.
    pub fn is_busy(&mut self) -> bool {
        kernels::energies(&self.rows, self.chips, 1..self.chips - 1, &mut self.scratch);
        let inner = &self.scratch.as_flattened()[..self.subchannels];
        kernels::largest(inner) > BUSY * self.floor * (self.chips - 2) as f32
    }

    /// One subchannel's amplitude in every chip, then zeros.
    pub fn of_subchannel(&self, subchannel: usize) -> [Sample; MAX_CHIPS] {
        let (group, lane) = (&self.rows[subchannel / LANES * self.chips..][..self.chips], subchannel % LANES);
        std::array::from_fn(|chip| {
            group.get(chip).map_or(Sample::ZERO, |row| Sample::new(row.re[lane], row.im[lane]))
        })
    }

    pub fn energies(&self) -> &[f32] {
        &self.energies.as_flattened()[..self.subchannels]
    }

    /// The part of each subchannel's energy that follows the phases last given to [`SlotBins::fit`].
    pub fn explained(&self) -> &[f32] {
        &self.explained.as_flattened()[..self.subchannels]
    }

    pub fn misfit(&self, subchannel: usize) -> f32 {
        self.energies()[subchannel] - self.explained()[subchannel]
    }

    /// Splits each subchannel's energy by `phasors`, and returns the noise energy of one chip.
    pub fn fit(&mut self, phasors: &[Sample]) -> f32 {
        self.explained.fill([0.0; LANES]);
        let scale = 1.0 / self.chips as f32;
        kernels::raise_to_match(&self.rows, &phasors[..self.chips], Sample::ZERO, scale, &mut self.explained);
        let parts = self.energies.as_flattened().iter().zip(self.explained.as_flattened());
        let misfits = self.scratch.as_flattened_mut();
        misfits
            .iter_mut()
            .zip(parts)
            .for_each(|(misfit, (all, explained))| *misfit = (all - explained).abs());
        // The median of a sum of k noise energies is k - 1/3 of them.
        let noise = kernels::rough_median(&misfits[..self.subchannels], &mut self.keys)
            / (self.chips as f32 - 4.0 / 3.0);
        self.floor = if self.floor.is_normal() {
            noise.min(self.floor * FLOOR_RISE).max(self.floor * FLOOR_FALL)
        } else {
            noise
        };
        noise
    }
}
