//! `dre kalman`

use krylov_dre::io::Purpose;
use krylov_dre::{DenseKernels, Kalman};

use crate::arguments::Design;
use crate::console::Bar;
use crate::failure::Failure;
use crate::matrices::FilterFiles;
use crate::model::Model;
use crate::run::{self, Run};

pub fn kalman<B: DenseKernels<Scalar = f64>>(design: &Design<FilterFiles>) -> Result<(), Failure> {
    let (job, bar) = (&design.job, Bar::new(design.display.quiet));
    let mut run = Run::new(&bar, design.display, job.method.threads, "reading");
    let destination = run.will_store(design)?;
    let filter = {
        let model = Model::read(&job.source, &[("B", None)], Purpose::Filter, &mut run)?;
        let (dynamics, c) = (model.dynamics()?, model.outputs()?);
        let noise = if model.has("B") { "B" } else { "G" };
        let (n, g) = (dynamics.a.rows(), model.inputs(noise)?);
        let sizes = [("state", n), ("noise", g.columns()), ("output", c.rows())];
        model.describe(&sizes, None, &mut run);
        run::check_room(design, &destination, [n, c.rows()])?;
        let problem = model.complete(
            Kalman::new(dynamics.system(), g, c),
            &[
                ("W", Kalman::process_noise),
                ("V", Kalman::measurement_noise),
                ("Z", Kalman::initial_factor),
            ],
        )?;
        let problem = model.weigh(problem, "P0", Kalman::sparse_initial_covariance);
        drop(model);
        run.begin("solving");
        let solver = run::solver::<B>(&job.goal, &job.method, &bar);
        solver.kalman(&problem, job.goal.horizon)?.into_best()
    };
    run.deliver(&filter, &destination, design.store.plot.as_ref())
}
