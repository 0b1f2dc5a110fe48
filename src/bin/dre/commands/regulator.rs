//! `dre lqr`

use krylov_dre::io::Purpose;
use krylov_dre::{DenseKernels, Lqr, Matrix, Schedule};

use crate::arguments::{Aims, Regulator};
use crate::console::Bar;
use crate::failure::Failure;
use crate::model::{Dynamics, Model};
use crate::run::{self, Run};
use crate::schedule::{Thin, Weights};

pub fn lqr<B: DenseKernels<Scalar = f64>>(
    Regulator { aims, design }: &Regulator,
) -> Result<(), Failure> {
    let (job, bar) = (&design.job, Bar::new(design.display.quiet));
    let mut run = Run::new(&bar, design.display, job.method.threads, "reading");
    let destination = run.will_store(design)?;
    let controller = {
        let weights = Weights::read(&design.variation, &run)?;
        let model = Model::read(&job.source, &[], (Purpose::Lqr, &weights.names), &mut run)?;
        let dynamics = model.dynamics()?;
        let (problem, inputs) = problem(&model, &dynamics, &mut run)?;
        let schedule = schedule(&weights, &model, &dynamics, &mut run)?;
        let problem = schedule.iter().fold(aimed(problem, aims, &run)?, Lqr::schedule);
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
    let n = dynamics.a.rows();
    let [b, c] = inputs_and_outputs(model, n)?;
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

fn inputs_and_outputs(model: &Model, states: usize) -> Result<[Matrix; 2], Failure> {
    let b = model.inputs("B")?;
    Ok([
        b,
        if model.has("Q") && !model.has_outputs() {
            Matrix::zeros(0, states)
        } else {
            model.outputs()?
        },
    ])
}

/// The schedule with these `weights`, if there are any.
pub(super) fn schedule(
    weights: &Weights,
    model: &Model,
    dynamics: &Dynamics,
    run: &mut Run,
) -> Result<Option<Schedule<'static>>, Failure> {
    let [b, c] = inputs_and_outputs(model, dynamics.a.rows())?;
    let thin =
        [Thin::tall(model, "B", &b), Thin::wide(model, &c), Thin::weight(model, "R", b.columns())];
    weights.schedule(model, dynamics, &thin, run)
}

/// `problem` with these `aims`.
pub(super) fn aimed<'a>(mut problem: Lqr<'a>, aims: &Aims, run: &Run) -> Result<Lqr<'a>, Failure> {
    if let Some(path) = &aims.track {
        problem = problem.track(run.read_table(path)?.0);
    }
    Ok(if aims.steady_terminal_cost { problem.steady_terminal_cost() } else { problem })
}
