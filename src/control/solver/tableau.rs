//! The primal simplex method on a condensed tableau, with upper bounds.
//!
//! Variables `0..width` are the shares, and `width + row` is how far that row lies above its group's
//! minimum. The minima themselves are free, so they are substituted away at the start.

use std::hint::select_unpredictable;

use super::program::argmax;
use super::real::Real;
use super::{Program, Shares};

const LANES: usize = 8;

/// Each line reads `basic = last entry + sum of entry * nonbasic`. The last line is the objective.
#[derive(Clone, Debug, Default)]
pub(super) struct Tableau<R> {
    entries: Vec<R>,
    stride: usize,
    basic: Vec<usize>,
    nonbasic: Vec<usize>,
    /// A flipped share is counted down from its cap.
    flipped: Vec<bool>,
    pivot_line: Vec<R>,
    weights: Vec<f64>,
}

enum Step {
    /// The entering variable reaches its own cap.
    Flip,
    Pivot {
        line: usize,
        at_cap: bool,
    },
}

impl<R: Real> Tableau<R> {
    /// Improves `shares`, which come from [`Program::fill_greedily`], until they are optimal.
    pub fn solve(&mut self, program: &Program, shares: &mut Shares) {
        self.load(program, shares);
        // The steepest column is fast but can cycle. Bland's rule cannot.
        let patience = 4 * (program.width() + program.height()) + 20;
        for iteration in 0..10 * patience {
            let by_blands_rule = iteration >= patience;
            let Some(column) = self.entering(by_blands_rule) else { break };
            let plain = !program.is_capped() && !by_blands_rule && R::NEGLIGIBLE > 0.0;
            match if plain { self.leaving_uncapped(column) } else { self.leaving(program, column) } {
                Some(Step::Flip) => self.flip(program, column),
                Some(Step::Pivot { line, at_cap }) => {
                    self.pivot(line, column);
                    if at_cap {
                        self.flip(program, column);
                    }
                }
                None => break,
            }
        }
        self.read(program, shares);
    }

    /// The dual solution: each row's weight in its group's minimum.
    pub fn row_weights(&mut self, program: &Program) -> &[f64] {
        self.weights.clear();
        self.weights.resize(program.width() + program.height(), 0.0);
        for (&variable, cost) in self.nonbasic.iter().zip(&self.entries[self.basic.len() * self.stride..]) {
            self.weights[variable] = (-cost.rounded()).max(0.0);
        }
        &self.weights[program.width()..]
    }

    fn load(&mut self, program: &Program, start: &[(usize, f64)]) {
        let (width, zero) = (program.width(), R::default());
        let first = start[start.len() - 1].0;
        // Columns of zeros fill each line up to whole vectors.
        let stride = (width + program.groups.len() + 1).next_multiple_of(LANES);
        let lines = program.height() - program.groups.len() + 2;
        self.stride = stride;
        self.entries.clear();
        self.entries.resize(lines * stride, zero);
        self.flipped.clear();
        self.flipped.resize(width, false);
        self.basic.clear();
        self.basic.push(first);
        // The column of `first` stays all zero, so it never enters.
        self.nonbasic.clear();
        self.nonbasic.extend(0..width);

        let (budget, rest) = self.entries.split_at_mut(stride);
        let (rest, objective) = rest.split_at_mut((lines - 2) * stride);
        budget[..width].fill(R::from(-1.0));
        budget[first] = zero;
        budget[stride - 1] = R::from(1.0);
        let add = |line: &mut [R], row: &[f64]| {
            let origin = R::from(row[first]);
            line.iter_mut().zip(row).for_each(|(entry, &gain)| *entry = *entry + (R::from(gain) - origin));
        };
        add(objective, &program.linear);
        let mut next = 0;
        for (index, group) in program.groups.iter().enumerate() {
            let value = |row| {
                start
                    .iter()
                    .fold(zero, |sum, &(i, share)| sum + R::from(program.row(row)[i]) * R::from(share))
            };
            let lower = |a: (usize, R), b: (usize, R)| select_unpredictable(b.1 < a.1, b, a);
            let least =
                group.clone().map(|row| (row, value(row))).reduce(lower).map_or(group.start, |row| row.0);
            self.nonbasic.push(width + least);
            add(objective, program.row(least));
            objective[width + index] = R::from(-1.0);
            for other in group.start..group.end - 1 {
                let row = other + usize::from(other >= least);
                let line = &mut rest[next..next + stride];
                let origin = R::from(program.row(row)[first]) - R::from(program.row(least)[first]);
                for ((entry, &gain), &floor) in line.iter_mut().zip(program.row(row)).zip(program.row(least))
                {
                    *entry = R::from(gain) - R::from(floor) - origin;
                }
                line[width + index] = R::from(1.0);
                line[stride - 1] = origin;
                self.basic.push(width + row);
                next += stride;
            }
        }
        for &(column, _) in &start[..start.len() - 1] {
            self.flip(program, column);
        }
    }

    fn entering(&self, by_blands_rule: bool) -> Option<usize> {
        let costs = &self.entries[self.basic.len() * self.stride..][..self.nonbasic.len()];
        let improves = |&column: &usize| costs[column].rounded() > R::NEGLIGIBLE;
        if by_blands_rule {
            (0..costs.len()).filter(improves).min_by_key(|&column| self.nonbasic[column])
        } else {
            Some(argmax(costs)).filter(improves)
        }
    }

    /// The first variable to reach zero as `column` grows, found without a branch.
    fn leaving_uncapped(&self, column: usize) -> Option<Step> {
        let (mut best, mut fastest) = (0, 0.0);
        for line in 0..self.basic.len() {
            let entries = &self.entries[line * self.stride..][..self.stride];
            let (slope, value) = (entries[column].rounded(), entries[self.stride - 1].rounded());
            let speed = (-slope - R::NEGLIGIBLE) / if value > 1e-100 { value } else { 1e-100 };
            best = select_unpredictable(speed > fastest, line, best);
            fastest = if speed > fastest { speed } else { fastest };
        }
        (fastest > 0.0).then_some(Step::Pivot { line: best, at_cap: false })
    }

    /// The first bound that is met as `column` grows. Ties go to the lowest variable, as Bland's rule asks.
    fn leaving(&self, program: &Program, column: usize) -> Option<Step> {
        let cap = |variable: usize| {
            (program.is_capped() && variable < program.width()).then(|| R::from(program.cap(variable)))
        };
        let mut best = cap(self.nonbasic[column]).map(|room| (room, 0, Step::Flip));
        for (line, (entries, &variable)) in
            self.entries.chunks_exact(self.stride).zip(&self.basic).enumerate()
        {
            let (slope, value) = (entries[column], entries[self.stride - 1]);
            let at_cap = slope.rounded() > 0.0;
            let room = match cap(variable) {
                _ if slope.rounded() < -R::NEGLIGIBLE => value * (-slope).recip(),
                Some(cap) if slope.rounded() > R::NEGLIGIBLE => (cap - value) * slope.recip(),
                _ => continue,
            };
            let room = if room.rounded() > 0.0 { room } else { R::default() };
            if best
                .as_ref()
                .is_none_or(|&(least, tied, _)| room < least || (room == least && variable < tied))
            {
                best = Some((room, variable, Step::Pivot { line, at_cap }));
            }
        }
        best.map(|(_, _, step)| step)
    }

    fn pivot(&mut self, line: usize, column: usize) {
        let (stride, lines) = (self.stride, self.basic.len() + 1);
        let inverse = self.entries[line * stride + column].recip();
        self.pivot_line.resize(stride, R::default());
        let pivot_line = self.pivot_line.as_chunks_mut::<LANES>().0;
        for (scaled, entries) in
            pivot_line.iter_mut().zip(self.entries[line * stride..].as_chunks::<LANES>().0)
        {
            *scaled = entries.map(|entry| -inverse * entry);
        }
        for other in 0..lines {
            let entries = &mut self.entries[other * stride..][..stride];
            let factor = entries[column];
            for (entries, by) in entries.as_chunks_mut::<LANES>().0.iter_mut().zip(&*pivot_line) {
                *entries = std::array::from_fn(|lane| entries[lane] + factor * by[lane]);
            }
            entries[column] = factor * inverse;
        }
        let pivot = &mut self.entries[line * stride..][..stride];
        pivot.copy_from_slice(&self.pivot_line);
        pivot[column] = inverse;
        std::mem::swap(&mut self.basic[line], &mut self.nonbasic[column]);
    }

    /// Moves a nonbasic share to its other bound.
    fn flip(&mut self, program: &Program, column: usize) {
        let variable = self.nonbasic[column];
        let cap = R::from(program.cap(variable));
        for entries in self.entries.chunks_exact_mut(self.stride) {
            entries[self.stride - 1] = entries[self.stride - 1] + cap * entries[column];
            entries[column] = -entries[column];
        }
        self.flipped[variable] ^= true;
    }

    fn read(&self, program: &Program, shares: &mut Shares) {
        shares.clear();
        for (entries, &variable) in self.entries.chunks_exact(self.stride).zip(&self.basic) {
            let Some(&flipped) = self.flipped.get(variable) else { continue };
            let value = entries[self.stride - 1];
            let share = if flipped { R::from(program.cap(variable)) - value } else { value }.rounded();
            if share > 0.0 {
                shares.push((variable, share));
            }
        }
        if program.is_capped() {
            let is_full = |column: &usize| self.flipped[*column] && !self.basic.contains(column);
            shares.extend((0..program.width()).filter(is_full).map(|column| (column, program.cap(column))));
        }
    }
}
