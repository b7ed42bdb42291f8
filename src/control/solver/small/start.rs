//! The first tableau, at a vertex that is often the optimum already.
//!
//! Each device in the first minimum gets its best subchannel, in the shares that lift the lowest of them to one
//! level. Such a share is taken to serve its own device alone. Where it serves others too, the problem's column
//! for that subchannel is better, and the search brings it in. Without that minimum, all power starts on an
//! unreported subchannel.

use fearless_simd::prelude::*;
use fearless_simd::{f64x8, mask64x8};

use super::problem::{FIRST_DEVICE, OBJECTIVE, POWER, Problem};
use super::search::{Search, VALUES};
use super::table::{LINES, Largest, Strip, Table};

/// How each line of the tableau is made from those of the problem.
struct Recipe {
    /// The first minimum, as a weighted sum of the power that is left and of its lines.
    weights: [f64; LINES],
    /// The second minimum is its least line. Without it, this is the blank line of the shares.
    least: usize,
    second_lines: u64,
    /// What the objective, the power that is left, and each line's height over its minimum are multiplied by.
    factors: [f64; LINES],
}

impl Recipe {
    #[inline(always)]
    fn apply<S: Simd>(&self, simd: S, posed: &Strip, power: f64x8<S>, strip: &mut Strip) {
        let (mut first, second) = (power * self.weights[POWER], posed.line(simd, self.least));
        for line in FIRST_DEVICE..LINES {
            first = posed.line(simd, line).mul_add_precise(self.weights[line], first);
        }
        strip.set(OBJECTIVE, (posed.line(simd, OBJECTIVE) + second + first) * self.factors[OBJECTIVE]);
        strip.set(POWER, power * self.factors[POWER]);
        for line in FIRST_DEVICE..LINES {
            let minimum = if self.second_lines >> line & 1 == 1 { second } else { first };
            strip.set(line, (posed.line(simd, line) - minimum) * self.factors[line]);
        }
    }
}

/// For each line that gets power, the share that lifts it by one. The others have zero.
#[inline(always)]
fn fill_evenly<S: Simd>(bases: f64x8<S>, mut costs: f64x8<S>) -> (f64x8<S>, f64) {
    loop {
        let (total, budget) = (costs.reduce_sum(), (costs * bases).reduce_sum() + 1.0);
        let is_above = (bases * total).simd_gt(budget) & costs.simd_gt(0.0);
        if is_above.all_false() {
            return (costs, total);
        }
        costs = is_above.select(f64x8::splat(bases.simd, 0.0), costs);
    }
}

#[inline(always)]
pub(super) fn start<'a, S: Simd>(simd: S, problem: &Problem, table: &'a mut Table) -> Search<'a, S> {
    let (zero, one) = (f64x8::splat(simd, 0.0), f64x8::splat(simd, 1.0));
    let [first_lines, second_lines] = problem.minima;
    let bases = f64x8::load_array_ref(simd, &problem.bases);
    let is_used = mask64x8::from_bitmask(simd, first_lines | second_lines | 1 << OBJECTIVE);
    let factors = is_used.select(one / problem.largest, zero);
    let mut recipe =
        Recipe { weights: [0.0; LINES], least: POWER, second_lines, factors: factors.to_array() };
    // The lines that lie on their minimum, and those of them that get power.
    let (mut tight, mut served) = (0, 0);
    if first_lines == 0 {
        recipe.factors[POWER] = 1.0;
    } else {
        let costs = one / f64x8::load_array_ref(simd, &problem.peaks);
        let (costs, total) =
            fill_evenly(bases, mask64x8::from_bitmask(simd, first_lines).select(costs, zero));
        recipe.weights = (mask64x8::from_bitmask(simd, 1 << POWER).select(one, costs) / total).to_array();
        recipe.factors = costs.simd_gt(0.0).select(-costs, factors).to_array();
        served = costs.simd_gt(0.0).to_bitmask();
        tight = served;
    }
    if second_lines != 0 {
        let own = mask64x8::from_bitmask(simd, second_lines).select(bases, f64x8::splat(simd, f64::MAX));
        recipe.least = own.simd_eq(own.reduce_min()).to_bitmask().trailing_zeros() as usize % LINES;
        tight |= 1 << recipe.least;
    }

    // In the first strip, the values are followed by a slack for each line that is tight.
    let values = mask64x8::from_bitmask(simd, 1 << VALUES).select(one, zero);
    let slacks = mask64x8::from_bitmask(simd, tight).select(one * -problem.largest, zero);
    let mut posed = Strip::default();
    for line in FIRST_DEVICE..LINES {
        let slack = mask64x8::from_bitmask(simd, 1 << line).select(slacks, zero);
        posed.set(line, values.mul_add_precise(problem.bases[line], slack));
    }
    // The objective's value is not needed. Set so low, it keeps the column of the values from being the steepest.
    posed.set(OBJECTIVE, values * (-1e100 * problem.largest));
    let mut steepest = Largest::new(simd);
    recipe.apply(simd, &posed, values, &mut table.0[0]);
    steepest.see(table.0[0].line(simd, OBJECTIVE));
    for (posed, strip) in problem.strips().iter().zip(&mut table.0[1..]) {
        recipe.apply(simd, posed, -one, strip);
        steepest.see(strip.line(simd, OBJECTIVE));
    }
    let mut basic = [0; LINES];
    for (line, basic) in basic.iter_mut().enumerate() {
        *basic =
            std::hint::select_unpredictable(served >> line & 1 == 1, problem.peak_columns[line], line as u8);
    }
    Search { simd, table, strips: 1 + problem.strips().len(), steepest, basic }
}
