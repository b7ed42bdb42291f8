//! The simplex method in vector registers, for a small network without a cap.
//!
//! Its search may go wrong on a badly scaled or unusual problem. Its answer is therefore proved against
//! the problem as it was posed, and one that fails is left to the general solvers. A linear problem needs neither.

mod problem;
mod search;
mod start;
mod table;
#[cfg(test)]
mod tests;

use fearless_simd::{Simd, dispatch};

use super::Method;
use crate::control::Estimate;
use crate::control::objective::Objective;
use problem::{POWER, Problem};
use table::{LINES, Table};

#[derive(Clone, Debug)]
pub(in crate::control) struct SmallTableau {
    vectors: fearless_simd::Level,
    problem: Problem,
    table: Table,
}

impl SmallTableau {
    pub fn new(subchannels: usize) -> Box<SmallTableau> {
        let vectors = fearless_simd::Level::new();
        Box::new(SmallTableau { vectors, problem: Problem::new(subchannels), table: Table::default() })
    }

    /// Puts the optimum in the empty `tones`. `None` if it is not proved, if the problem is too large, or if
    /// unreported subchannels should get power.
    #[inline]
    pub fn solve(
        &mut self,
        objective: &Objective,
        devices: &[Estimate],
        total_w: f64,
        tones: &mut Vec<(usize, f64)>,
    ) -> Option<Method> {
        dispatch!(self.vectors, simd => self.solve_with(simd, objective, devices, total_w, tones))
    }

    #[inline(always)]
    fn solve_with<S: Simd>(
        &mut self,
        simd: S,
        objective: &Objective,
        devices: &[Estimate],
        total_w: f64,
        tones: &mut Vec<(usize, f64)>,
    ) -> Option<Method> {
        let problem = &mut self.problem;
        problem.pose(simd, objective, devices)?;
        if problem.is_linear() {
            tones.push((problem.best_subchannel(simd)?, total_w));
            return Some(Method::Greedy);
        }
        let mut search = start::start(simd, problem, &mut self.table);
        let weights = search.run()?;
        for line in POWER..LINES {
            problem.spend(search.basic[line].into(), search.value(line));
        }
        if problem.proves(simd, weights)
            && (problem.take_tones(&search.basic, total_w, tones) - 1.0).abs() <= 1e-11
        {
            return Some(Method::Tableau);
        }
        tones.clear();
        None
    }
}
