//! Solves the allocation program, by whichever method suits it.

mod general;
mod program;
mod real;
mod small;
mod tableau;

pub(super) use program::Program;
use real::Wide;
pub(super) use small::SmallTableau;
use tableau::Tableau;

/// The solver that gets a linear program first. Each falls back on the other.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Solver {
    /// good_lp with microlp: the daemon's.
    GoodLp,
    /// A dense simplex that is written for this one program, in vector registers if it is small: the studies'.
    Tableau,
}

/// What gave an answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Method {
    /// The objective was linear, so the best subchannels were filled in turn.
    Greedy,
    GoodLp,
    /// The tableau, with its answer proved optimal by the dual bound.
    Tableau,
    /// The tableau with 32 digits, for gains too far apart for the others.
    WideTableau,
}

/// Columns with their share of the power. Shares are positive and sum to 1.
type Shares = Vec<(usize, f64)>;

#[derive(Clone, Debug, Default)]
pub(super) struct Workspace {
    tableau: Tableau<f64>,
    wide: Tableau<Wide>,
    scores: Vec<f64>,
    scratch: Shares,
    shares: Shares,
}

impl Workspace {
    pub fn shares(&self) -> &[(usize, f64)] {
        &self.shares
    }

    pub fn solve(&mut self, program: &Program, first: Solver) -> Method {
        if program.is_linear() {
            program.fill_greedily(&program.linear, &mut self.shares);
            return Method::Greedy;
        }
        if first == Solver::GoodLp && general::solve(program, &mut self.shares) {
            return Method::GoodLp;
        }
        if self.solve_and_prove(program) {
            return Method::Tableau;
        }
        if first == Solver::Tableau && general::solve(program, &mut self.shares) {
            return Method::GoodLp;
        }
        // Every vertex on the way is feasible, so even a search that is cut short leaves an allocation.
        self.start(program);
        self.wide.solve(program, &mut self.shares);
        Method::WideTableau
    }

    /// Starts from the columns that are best for the mean of each minimum's rows.
    fn start(&mut self, program: &Program) {
        self.scores.clone_from(&program.linear);
        for group in &program.groups {
            for row in group.clone() {
                program.add_row_to(&mut self.scores, row, 1.0 / group.len() as f64);
            }
        }
        program.fill_greedily(&self.scores, &mut self.shares);
    }

    /// Any weights on a minimum's rows that sum to 1 give a linear objective, whose optimum is an upper bound.
    fn solve_and_prove(&mut self, program: &Program) -> bool {
        self.start(program);
        self.tableau.solve(program, &mut self.shares);
        self.scores.clone_from(&program.linear);
        let weights = self.tableau.row_weights(program);
        for group in &program.groups {
            let scale = 1.0 / weights[group.clone()].iter().sum::<f64>();
            for row in group.clone() {
                program.add_row_to(&mut self.scores, row, weights[row] * scale);
            }
        }
        program.fill_greedily(&self.scores, &mut self.scratch);
        let bound = program::dot(&self.scores, &self.scratch);
        let value = program.value(&self.shares);
        program.is_feasible(&self.shares) && bound - value <= 1e-9 * value.abs()
    }
}
