//! The shield's problems, handed to Clarabel.

use clarabel::algebra::CscMatrix;
use clarabel::solver::{
    DefaultSettings, DefaultSolver, IPSolver, SolverStatus, SupportedConeT as Cone,
};

use super::Projection;
use crate::scheduler::SafeSet;

/// Clarabel's tolerances on the duality gap and on feasibility.
const SOLVER_TOLERANCE: f64 = 1e-11;

/// A program whose first N variables are shares in the simplex.
pub(crate) struct Program {
    variables: usize,
    rows: Vec<usize>,
    columns: Vec<usize>,
    values: Vec<f64>,
    bounds: Vec<f64>,
}

impl Program {
    /// The simplex over `sensors` shares, followed by `extra` free variables.
    pub(crate) fn on_simplex(sensors: usize, extra: usize) -> Self {
        let mut program = Self {
            variables: sensors + extra,
            rows: Vec::new(),
            columns: Vec::new(),
            values: Vec::new(),
            bounds: Vec::new(),
        };
        // The first row is the only equality.
        program.at_least((0..sensors).map(|link| (link, 1.0)), 1.0);
        for link in 0..sensors {
            program.at_least([(link, 1.0)], 0.0);
        }
        program
    }

    /// Adds the constraint Σ value·x[variable] ≥ `least`.
    pub(crate) fn at_least(&mut self, row: impl IntoIterator<Item = (usize, f64)>, least: f64) {
        for (variable, value) in row.into_iter().filter(|entry| entry.1 != 0.0) {
            self.rows.push(self.bounds.len());
            self.columns.push(variable);
            self.values.push(-value);
        }
        self.bounds.push(-least);
    }

    pub(super) fn limit(&mut self, set: &SafeSet) {
        for link in 0..set.sensors() {
            let (lower, upper) = set.limits_of(link);
            if lower > 0.0 {
                self.at_least([(link, 1.0)], lower);
            }
            if upper < 1.0 {
                self.at_least([(link, -1.0)], -upper);
            }
        }
    }

    /// Minimises `cost`·x, plus ½‖x‖² if `quadratic`.
    pub(crate) fn minimise(self, quadratic: bool, cost: &[f64]) -> Result<Vec<f64>, Projection> {
        let (size, count) = (self.variables, self.bounds.len());
        let hessian =
            if quadratic { CscMatrix::identity(size) } else { CscMatrix::zeros((size, size)) };
        let matrix =
            CscMatrix::new_from_triplets(count, size, self.rows, self.columns, self.values);
        let cones = [Cone::ZeroConeT(1), Cone::NonnegativeConeT(count - 1)];
        let settings = DefaultSettings {
            verbose: false,
            tol_gap_abs: SOLVER_TOLERANCE,
            tol_gap_rel: SOLVER_TOLERANCE,
            tol_feas: SOLVER_TOLERANCE,
            ..DefaultSettings::default()
        };
        let mut solver =
            DefaultSolver::new(&hessian, cost, &matrix, &self.bounds, &cones, settings)
                .map_err(|_| Projection::GaveUp)?;
        solver.solve();
        match solver.solution.status {
            SolverStatus::Solved | SolverStatus::AlmostSolved => Ok(solver.solution.x),
            SolverStatus::PrimalInfeasible | SolverStatus::AlmostPrimalInfeasible => {
                Err(Projection::Empty)
            }
            _ => Err(Projection::GaveUp),
        }
    }
}

/// Clarabel's own answer, unpolished and unchecked.
pub(super) fn project(set: &SafeSet, proposal: &[f64]) -> Result<Vec<f64>, Projection> {
    let mut program = Program::on_simplex(set.sensors(), 0);
    program.limit(set);
    for (service, item, least) in set.constraints().filter(|row| row.2 > 0.0) {
        program.at_least(service.row(item), least);
    }
    let cost: Vec<f64> = proposal.iter().map(|share| -share).collect();
    program.minimise(true, &cost)
}

/// The least λ ≥ 0 for which some action has A·(θ − C x) ≤ λ in every constraint.
pub(super) fn least_excess(set: &SafeSet, ages: &[f64]) -> Option<f64> {
    let sensors = set.sensors();
    let mut program = Program::on_simplex(sensors, 1);
    program.limit(set);
    for (service, item, least) in set.constraints().filter(|row| row.2 > 0.0) {
        program.at_least(service.row(item).chain([(sensors, 1.0 / ages[item])]), least);
    }
    program.at_least([(sensors, 1.0)], 0.0);
    let mut cost = vec![0.0; sensors + 1];
    cost[sensors] = 1.0;
    program.minimise(false, &cost).ok().map(|answer| answer[sensors])
}
