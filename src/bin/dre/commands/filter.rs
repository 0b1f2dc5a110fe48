//! `dre kalman`

use krylov_dre::{DenseKernels, Kalman};

use crate::arguments::Design;
use crate::console::Bar;
use crate::failure::Failure;
use crate::matrices::FilterFiles;
use crate::model::{Model, Unused};
use crate::run::{self, Run};

const UNUSED: [Unused; 6] = [
    ("D", "the process noise is taken not to reach the measurements directly"),
    ("Q", "if it is the intensity of the process noise, give it as --W"),
    ("R", "if it is the intensity of the measurement noise, give it as --V"),
    ("N", "the two noises are taken to be independent"),
    ("QF", "if it is the initial covariance, give it as --P0"),
    ("L0", "for the initial value of M-M.E.S.S., give L0 √D0 as --Z"),
];

pub fn kalman<B: DenseKernels<Scalar = f64>>(design: &Design<FilterFiles>) -> Result<(), Failure> {
    let (job, bar) = (&design.job, Bar::new(design.display.quiet));
    let mut run = Run::new(&bar, design.display, job.method.threads, "reading");
    let destination = run.will_store(&design.store)?;
    let filter = {
        let model = Model::read(&job.source, &[("B", None)], &UNUSED, &mut run)?;
        let (dynamics, c) = (model.dynamics()?, model.outputs()?);
        // Known inputs have no effect on the covariance, so B matters only as a stand-in for G.
        let (noise, left_out) =
            if model.has("G") || !model.has("B") { ("G", "B") } else { ("B", "G") };
        let (n, g) = (dynamics.a.rows(), model.inputs(noise)?);
        let sizes = [("state", n), ("noise", g.columns()), ("output", c.rows())];
        model.describe(&sizes, Some(left_out), &mut run);
        run::check_room(design, &destination, [n, c.rows()])?;
        let problem = model.complete(
            Kalman::new(dynamics.system(), g, c),
            &[
                ("W", Kalman::process_noise),
                ("V", Kalman::measurement_noise),
                ("Z", Kalman::initial_factor),
                ("P0", Kalman::initial_covariance),
            ],
        )?;
        drop(model);
        run.begin("solving");
        let solver = run::solver::<B>(&job.goal, &job.method, &bar);
        solver.kalman(&problem, job.goal.horizon)?.into_best()
    };
    run.deliver(&filter, &destination, design.store.plot.as_ref())
}
