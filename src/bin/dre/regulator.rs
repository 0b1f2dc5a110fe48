//! `dre lqr`

use krylov_dre::{DenseKernels, Lqr, Matrix};

use crate::arguments::{Design, RegulatorFiles};
use crate::console::Bar;
use crate::failure::Failure;
use crate::model::{Dynamics, Model, Unused};
use crate::run::{self, Run};

const UNUSED: [Unused; 1] = [("S", "if it is the cross weight, give it as --N")];

pub fn lqr<B: DenseKernels<Scalar = f64>>(design: &Design<RegulatorFiles>) -> Result<(), Failure> {
    let (job, bar) = (&design.job, Bar::new(design.display.quiet));
    let mut run = Run::new(&bar, design.display);
    let destination = run::destination(&design.store, job.method.threads)?;
    let controller = {
        let model = Model::read(job, &UNUSED, &bar)?;
        let dynamics = model.dynamics()?;
        let problem = problem(model, &dynamics, &mut run)?;
        run.begin("solving");
        run::solver::<B>(&job.goal, &job.method, &bar).lqr(&problem, job.goal.horizon)?.into_best()
    };
    run.summary.report(controller.report());
    run.save(&destination, &controller)?;
    run.finish(controller.report())
}

fn problem<'a>(model: Model, dynamics: &'a Dynamics, run: &mut Run) -> Result<Lqr<'a>, Failure> {
    let (n, b) = (dynamics.a.rows(), model.required("B")?);
    let c = match model.has("Q") && !model.has("C") {
        true => Matrix::zeros(0, n),
        false => model.required("C")?,
    };
    run.summary.sizes(&[("state", n), ("input", b.columns()), ("output", c.rows())]);
    model.complete(
        Lqr::new(dynamics.system(), b, c),
        &[
            ("D", Lqr::feedthrough),
            ("R", Lqr::input_weight),
            ("Z", Lqr::terminal_factor),
            ("Q", Lqr::state_weight),
            ("N", Lqr::cross_weight),
            ("QF", Lqr::terminal_weight),
        ],
    )
}
