//! The solution of an equation with a schedule, on the basis of the result.

use crate::Result;
use crate::linalg::{Matrix, Scalar, Table};
use crate::riccati::{Gram, Sample, VaryingModel, VaryingSolution};
use crate::schedule::Signals;

/// What gives Y(t) under a schedule.
///
/// If the basis E(t) V varies, the result's is an orthonormal one of [E₀ V, E₁ V, …], and the coefficients on it carry
/// the weights. Those columns themselves would not do: they can cancel, and Y and its norm would square that loss.
#[derive(Clone, Debug)]
pub(crate) struct VaryingDynamics<T: Scalar> {
    pub solution: VaryingSolution<T>,
    /// That of the result's basis.
    pub gram: Gram<T>,
    /// E₀ V, E₁ V, … on that basis, if the basis E(t) V varies.
    pub images: Vec<Matrix<T>>,
    /// What a regulator is to follow.
    pub reference: Option<Table>,
}

impl<T: Scalar> VaryingDynamics<T> {
    pub fn model(&self) -> &VaryingModel<T> {
        &self.solution.model
    }

    pub fn signals(&self) -> &Signals {
        &self.model().variation.signals
    }

    /// The map from coefficients of the small equation to those on the result's basis, unless they are the same.
    fn lift(&self, time: f64) -> Result<Option<Matrix<T>>> {
        let (model, values) = (self.model(), self.signals().at(time));
        if !model.variation.lifts_with_time() {
            return Ok(None);
        }
        Ok(model.inverse_mass(&values)?.map(|inverse| {
            let weights = &values[model.variation.layout.mass.clone()];
            model.dense.mul(&Matrix::combination(&self.images, weights), &inverse)
        }))
    }

    /// Columns of the small equation at `time` on the result's basis. A row for the constant state stays last.
    pub fn lifted(&self, time: f64, columns: &Matrix<T>) -> Result<Matrix<T>> {
        let (model, Some(lift)) = (self.model(), self.lift(time)?) else {
            return Ok(columns.clone());
        };
        let lifted = model.dense.mul(&lift, &model.on_basis(columns));
        Ok(Matrix::stacked(&[
            lifted.view(),
            columns.view().row_range(model.columns()..columns.rows()),
        ]))
    }

    /// Gives `visit` the solution at each of the rising `times`, with its [law](VaryingModel::law) as the gain.
    pub fn each(&self, times: &[f64], visit: &mut dyn FnMut(Sample<T>)) -> Result<()> {
        let model = self.model();
        self.solution.each(times, &mut |time, y| {
            let gain = self.lifted(time, &model.law(&model.at(&self.signals().at(time))?, y))?;
            let [mut y, _] = model.split(y);
            if let Some(lift) = self.lift(time)? {
                y = model.dense.mul(&model.dense.mul(&lift, &y), lift.t());
                y.symmetrize();
            }
            visit(Sample { time, y, gain });
            Ok(())
        })
    }

    /// w and c at the horizon, if a reference adds −2 xᵀ W w + c to the cost to go.
    pub fn linear_part(&self) -> Result<Option<(Matrix<T>, f64)>> {
        let (model, (time, y)) = (self.model(), self.solution.before(f64::INFINITY));
        if !model.variation.tracks() {
            return Ok(None);
        }
        let ([_, column], state, k) = (model.split(y), model.constant_state(), model.columns());
        Ok(Some((
            self.lifted(*time, &column)?.scaled(T::of(-state)),
            y[(k, k)].wide() * state * state,
        )))
    }
}
