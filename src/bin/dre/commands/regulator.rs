//! `dre lqr`

use krylov_dre::io::Purpose;
use krylov_dre::{DenseKernels, Lqr, Matrix};

use crate::arguments::{Aims, Regulator};
use crate::console::Bar;
use crate::failure::Failure;
use crate::model::{Dynamics, Model};
use crate::run::{self, Run};

pub fn lqr<B: DenseKernels<Scalar = f64>>(
    Regulator { aims, design }: &Regulator,
) -> Result<(), Failure> {
    let (job, bar) = (&design.job, Bar::new(design.display.quiet));
    let mut run = Run::new(&bar, design.display, job.method.threads, "reading");
    let destination = run.will_store(design)?;
    let controller = {
        let model = Model::read(&job.source, &[], Purpose::Regulator, &mut run)?;
        let dynamics = model.dynamics()?;
        let (problem, inputs) = problem(&model, &dynamics, &mut run)?;
        let problem = aimed(problem, aims, &run)?;
        drop(model);
        run::check_room(design, &destination, [inputs, dynamics.a.rows()])?;
        run.begin("solving");
        run::solver::<B>(&job.goal, &job.method, &bar).lqr(&problem, job.goal.horizon)?.into_best()
    };
    run.deliver(&controller, &destination, design.store.plot.as_ref())
}

/// The problem, and its number of inputs.
pub(super) fn problem<'a>(
    model: &Model,
    dynamics: &'a Dynamics,
    run: &mut Run,
) -> Result<(Lqr<'a>, usize), Failure> {
    let (n, b) = (dynamics.a.rows(), model.inputs("B")?);
    let c = match model.has("Q") && !model.has_outputs() {
        true => Matrix::zeros(0, n),
        false => model.outputs()?,
    };
    let inputs = b.columns();
    model.describe(&[("state", n), ("input", inputs), ("output", c.rows())], None, run);
    let problem = model.complete(
        Lqr::new(dynamics.system(), b, c),
        &[
            ("D", Lqr::feedthrough),
            ("R", Lqr::input_weight),
            ("Z", Lqr::terminal_factor),
            ("N", Lqr::cross_weight),
        ],
    )?;
    let problem = model.weigh(problem, "Q", Lqr::sparse_state_weight);
    Ok((model.weigh(problem, "QF", Lqr::sparse_terminal_weight), inputs))
}

/// `problem` with these `aims`.
pub(super) fn aimed<'a>(mut problem: Lqr<'a>, aims: &Aims, run: &Run) -> Result<Lqr<'a>, Failure> {
    if let Some(path) = &aims.track {
        problem = problem.track(run.read_table(path)?);
    }
    Ok(if aims.steady_terminal_cost { problem.steady_terminal_cost() } else { problem })
}
