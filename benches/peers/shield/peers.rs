//! DAQP and Clarabel, each run over a recorded sequence.

use std::ffi::OsString;
use std::path::Path;
use std::process::Command;

use clarabel::algebra::CscMatrix;
use clarabel::solver::{DefaultSettings, DefaultSolver, IPSolver, SolverStatus, SupportedConeT};

use super::instances::{Instance, Sequence};
use super::{Answer, replay};
use crate::Outcome;
use crate::c_peer::{CPeer, output};

const DAQP_VERSION: &str = "0.11.0";

/// Fetches DAQP's source package into the target folder, once, and builds the driver with it.
pub fn build_daqp() -> Outcome<CPeer> {
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join("daqp");
    let package = format!("daqp-{DAQP_VERSION}");
    let sources = folder.join(&package).join("csrc");
    if !sources.exists() {
        std::fs::create_dir_all(&folder)?;
        output(
            Command::new("python3")
                .args(["-m", "pip", "download", "--no-deps", "--no-binary", "daqp"])
                .arg(format!("daqp=={DAQP_VERSION}"))
                .current_dir(&folder),
        )?;
        output(
            Command::new("tar").args(["xf", &format!("{package}.tar.gz")]).current_dir(&folder),
        )?;
    }
    // The package's own floating-point flags, without its built-in timer.
    let flags = ["-flto", "-fassociative-math", "-fno-signed-zeros", "-fno-trapping-math", "-I"];
    let mut arguments = flags.map(OsString::from).to_vec();
    arguments.push(sources.join("include").into());
    for entry in std::fs::read_dir(sources.join("src"))? {
        let path = entry?.path();
        if path.extension().is_some_and(|extension| extension == "c") {
            arguments.push(path.into());
        }
    }
    arguments.push("-lm".into());
    CPeer::build("shield_daqp", &arguments)
}

pub fn daqp(driver: &CPeer, sequence: &Sequence) -> Outcome<Vec<Answer>> {
    let file = Path::new(env!("CARGO_TARGET_TMPDIR")).join("shield-instances.bin");
    std::fs::write(&file, sequence.to_bytes())?;
    let numbers = driver.run(&[file])?;
    let [timer, results @ ..] = &numbers[..] else { return Err("DAQP printed nothing".into()) };
    let answer = |result: &[f64]| Answer {
        micros: result[0] - timer,
        shares: (result[1] == 1.0).then(|| result[2..].to_vec()),
    };
    Ok(results.chunks_exact(2 + sequence.pattern.sensors()).map(answer).collect())
}

/// Set up once and then updated. The emergency action is a linear program.
pub fn clarabel(sequence: &Sequence, count: usize) -> Outcome<Vec<Answer>> {
    let mut shield = Conic::new(sequence, false)?;
    let mut fallback = Conic::new(sequence, true)?;
    Ok(replay(&sequence.instances[..count], |instance, shares| {
        shield.solve(instance, shares) || (sequence.emergency && fallback.solve(instance, shares))
    }))
}

/// The rows are the sum, the shares' bounds and the service. A last variable may be the excess.
struct Conic {
    solver: DefaultSolver<f64>,
    matrix: CscMatrix<f64>,
    cost: Vec<f64>,
    bounds: Vec<f64>,
}

impl Conic {
    fn new(sequence: &Sequence, minimax: bool) -> Outcome<Self> {
        let sensors = sequence.pattern.sensors();
        let variables = sensors + usize::from(minimax);
        let mut entries = Vec::new();
        for item in 0..sensors {
            let row = 1 + sensors + item;
            entries.extend([(0, item), (1 + item, item)]);
            entries.extend(sequence.pattern.row(item).map(|(link, _)| (row, link)));
            entries.extend(minimax.then_some((row, sensors)));
        }
        let values = vec![-1.0; entries.len()];
        let (rows, columns) = entries.into_iter().unzip();
        let mut matrix =
            CscMatrix::new_from_triplets(1 + 2 * sensors, variables, rows, columns, values);
        let (mut cost, mut bounds) = (vec![0.0; variables], vec![0.0; 1 + 2 * sensors]);
        Self::load(&sequence.instances[0], &mut matrix, &mut cost, &mut bounds);
        let hessian = match minimax {
            true => CscMatrix::zeros((variables, variables)),
            false => CscMatrix::identity(variables),
        };
        let cones = [SupportedConeT::ZeroConeT(1), SupportedConeT::NonnegativeConeT(2 * sensors)];
        let settings =
            DefaultSettings { verbose: false, presolve_enable: false, ..Default::default() };
        let solver = DefaultSolver::new(&hessian, &cost, &matrix, &bounds, &cones, settings)?;
        Ok(Self { solver, matrix, cost, bounds })
    }

    fn load(instance: &Instance, matrix: &mut CscMatrix, cost: &mut [f64], bounds: &mut [f64]) {
        let sensors = instance.success.len();
        for column in 0..cost.len() {
            for entry in matrix.colptr[column]..matrix.colptr[column + 1] {
                if let Some(item) = matrix.rowval[entry].checked_sub(1 + sensors) {
                    let excess = || 1.0 / instance.ages[item];
                    matrix.nzval[entry] =
                        -instance.success.get(column).copied().unwrap_or_else(excess);
                }
            }
        }
        bounds[0] = -1.0;
        for item in 0..sensors {
            bounds[1 + sensors + item] = -instance.thresholds[item];
        }
        match cost.get_mut(sensors) {
            Some(excess) => *excess = 1.0,
            None => cost.iter_mut().zip(&instance.proposal).for_each(|(cost, z)| *cost = -z),
        }
    }

    fn solve(&mut self, instance: &Instance, shares: &mut [f64]) -> bool {
        let Self { solver, matrix, cost, bounds } = self;
        Self::load(instance, matrix, cost, bounds);
        let updated = (solver.update_A(&matrix.nzval))
            .and_then(|()| solver.update_q(cost))
            .and_then(|()| solver.update_b(bounds));
        solver.solve();
        shares.copy_from_slice(&solver.solution.x[..shares.len()]);
        updated.is_ok()
            && matches!(solver.solution.status, SolverStatus::Solved | SolverStatus::AlmostSolved)
    }
}
