//! The plant of an LQG problem on its pencil, with noises of unit intensity.

use super::{Compensator, Lqg};
use crate::Result;
use crate::control::Lqr;
use crate::control::simulation::{Path, finite_part};
use crate::linalg::{Matrix, Rows, Scalar, parallel};
use crate::monitor::Monitor;
use crate::pencil::{INNER_SHARE, NEGLIGIBLE_SHARE, Pencil, PencilOptions};
use crate::solver::Settings;

pub(super) struct Plant<'a, T: Scalar> {
    pub pencil: &'a dyn Pencil<T>,
    pub monitor: &'a Monitor<'a>,
    pub design: &'a Compensator<T>,
    /// The cost and the input of the states that have dynamics.
    pub regulator: &'a Lqr<'a, T>,
    /// C, and the paths of u and of the process noise.
    pub output: &'a Matrix<T>,
    pub input: Path<T>,
    pub noise: Path<T>,
    /// The factor of V.
    pub measurement_noise: Matrix<T>,
}

impl<T: Scalar> Plant<'_, T> {
    /// Checks `problem` and its `design`, and runs `work` on their plant. One that is `to_project` has the pencil
    /// that the solver would take.
    pub fn with<R>(
        settings: &Settings<'_, T>,
        (problem, design): (&Lqg<'_, T>, &Compensator<T>),
        to_project: bool,
        work: impl FnOnce(&Plant<'_, T>) -> Result<R>,
    ) -> Result<R> {
        let (Lqg { regulator, filter }, dense) = (problem, settings.dense);
        let rows = &Rows::new(regulator.system.communicator);
        rows.settle(settings.check().and_then(|()| problem.check(Some(design))))?;
        let [process, measurement] = rows.settle(filter.noise_factors(&dense))?;
        let (process, measurement_noise) =
            (rows.agree_on(Ok(process))?, rows.agree_on(Ok(measurement))?);
        let (noise, output) = (dense.mul(&filter.noise_input, &process), &filter.output);
        let with_steady =
            design.controller.steady_factor.as_ref().map(|it| regulator.with_terminal_factor(it));
        let (regulator, monitor) =
            (with_steady.as_ref().unwrap_or(regulator), &Monitor::new(settings.observer, rows));
        let run = |pencil: &dyn Pencil<T>| {
            let finite = finite_part(pencil, regulator)?.0;
            work(&Plant {
                pencil,
                monitor,
                design,
                regulator: finite.as_ref().unwrap_or(regulator),
                output,
                input: Path::new(pencil, &regulator.input, output, filter.feedthrough.as_ref())?,
                noise: Path::new(pencil, &noise, output, None)?,
                measurement_noise,
            })
        };
        let solver = settings.solver_choice();
        let (sensors, mut options) =
            (output.transpose(), PencilOptions::plain(&solver, INNER_SHARE * settings.tolerance));
        let data = [&noise, &sensors, &regulator.input];
        if to_project {
            let (negligible, horizon) =
                (NEGLIGIBLE_SHARE * settings.tolerance, Some(design.time_scale()));
            options = PencilOptions { negligible, horizon, data: &data, ..options };
        }
        parallel::with_threads(settings.threads, || {
            regulator.system.with_pencil(dense, rows, options, run)
        })
    }

    pub fn is_steady(&self) -> bool {
        self.design.horizon().is_infinite()
    }

    /// `tall`ᵀ `block`, over all rows.
    pub fn inner(&self, tall: &Matrix<T>, block: &Matrix<T>) -> Result<Matrix<T>> {
        Ok(self.pencil.rows().inner(self.pencil.dense(), &[tall.view()], block.view())?.cast())
    }

    /// C `block`
    pub fn measure(&self, block: &Matrix<T>) -> Result<Matrix<T>> {
        self.pencil.rows().wide_product(self.pencil.dense(), self.output, block)
    }

    /// The map from [w; v] to the noise in y.
    pub fn measured_noise(&self) -> Matrix<T> {
        Matrix::beside(&[self.noise.feedthrough.view(), self.measurement_noise.view()])
    }
}
