//! The loop of the full-order plant and a small, constant controller.

use num_complex::Complex;

use super::ControllerMatrices;
use super::plant::Plant;
use crate::control::simulation::Cost;
use crate::linalg::matrix::dot;
use crate::linalg::{Matrix, Scalar};
use crate::pencil::{ClosedLoop, Feedback, Resolvents};
use crate::solver::{Settings, solve_gramian};
use crate::{ErrorKind, Result};

/// The covariance of the loop may miss the solver's tolerance by up to this error, since the cost needs few
/// digits. Saves refusals.
const USABLE: f64 = 1e-5;

impl<T: Scalar> Plant<'_, T> {
    /// The cost for each unit of time and the slowest mode, unless the loop cannot be shown to be stable. The
    /// states of the `controller` stand for the columns of `states`.
    ///
    /// The steady covariance of the loop solves a Lyapunov equation, and the solver shows stability as it does
    /// for any infinite horizon.
    pub fn close(
        &self,
        settings: &Settings<'_, T>,
        controller: &ControllerMatrices<T>,
        states: &Matrix<T>,
    ) -> Result<Option<(f64, Option<Complex<f64>>)>> {
        let (pencil, dense, rows) = (self.pencil, self.pencil.dense(), self.pencil.rows());
        let ControllerMatrices { a, b, c, d } = &self.in_units_of(controller, states)?;
        let (n, mut own) = (pencil.size(), a.clone());
        dense.add_mul(&mut own, 1.0, b, &dense.mul(&self.input.feedthrough, c));
        let halves = [[d, c], [b, &own]].map(|it| Matrix::beside(&it.map(Matrix::view)));
        let feedback = Feedback {
            actuators: pencil.rates(&self.input.forces)?,
            sensors: self.output.transpose(),
            law: Matrix::stacked(&halves.each_ref().map(Matrix::view)),
        };
        let open = Resolvents::new(pencil, settings.factorisation_bytes(pencil.properties().rows));
        let (closed, heard) =
            (ClosedLoop::new(&open, feedback)?, dense.mul(b, &self.measured_noise()));
        let held = if rows.rank() == 0 { a.rows() } else { 0 };
        let source = Matrix::stacked(&[
            self.noise.forces.resized(n, heard.columns()).view(),
            heard.view().row_range(0..held),
        ]);
        let covariance = match solve_gramian(settings, self.regulator.system, &closed, source) {
            Ok(it) if it.report().error_estimate <= USABLE.max(settings.tolerance) => it,
            Err(error) if !error.is_own(&[ErrorKind::Unstabilizable, ErrorKind::Numerical]) => {
                return Err(error);
            }
            _ => return Ok(None),
        };
        let factor = covariance.at(0.0)?.factor_over(rows)?;
        let [x, of_controller] =
            [0..n, n..n + held].map(|it| factor.view().row_range(it).to_matrix());
        let u = dense.mul(c, &rows.agree_on(Ok(of_controller))?);
        let (_, cost) = Cost::new(*dense, rows, self.regulator)?.running(rows, &x, &u, &[])?;
        Ok(Some((rows.agree([cost])?[0], covariance.report().slowest_mode)))
    }

    /// The same `controller`, with each state in a unit that weighs as the plant's states do.
    fn in_units_of(
        &self,
        controller: &ControllerMatrices<T>,
        states: &Matrix<T>,
    ) -> Result<ControllerMatrices<T>> {
        let (ControllerMatrices { a, b, c, d }, weighted) =
            (controller, self.pencil.weigh(states.view())?);
        let square = |j| dot(states.column(j), weighted.as_ref().unwrap_or(states).column(j));
        let mut squares = Vec::from_iter((0..a.rows()).map(square));
        self.pencil.rows().sum(&mut squares)?;
        let unit = |j: usize| T::of(squares[j].sqrt());
        Ok(ControllerMatrices {
            a: Matrix::from_fn(a.rows(), a.rows(), |i, j| unit(i) * a[(i, j)] / unit(j)),
            b: Matrix::from_fn(b.rows(), b.columns(), |i, j| unit(i) * b[(i, j)]),
            c: Matrix::from_fn(c.rows(), c.columns(), |i, j| c[(i, j)] / unit(j)),
            d: d.clone(),
        })
    }
}
