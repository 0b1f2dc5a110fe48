//! Runs of the full-order plant under noise and output feedback, side by side and in equal steps.
//!
//! The noise is constant over each step. The error e = x − x̂ of the best estimate does not depend on the input,
//! so it is integrated first, and then x.

use super::ReducedController;
use super::plant::Plant;
use crate::Result;
use crate::control::simulation::tableau::{DIAGONAL, NODES, WEIGHTS};
use crate::control::simulation::{
    Cost, Gain, Gains, OpenLoop, OutputInjection, Stages, StateFeedback, drift,
};
use crate::linalg::{Matrix, Scalar};

/// The state of all runs, with a column for each.
#[derive(Clone)]
pub(super) struct Ensemble<T> {
    pub x: Matrix<T>,
    pub error: Matrix<T>,
    /// The state of a small controller.
    pub reduced: Matrix<T>,
    pub u: Matrix<T>,
    /// For each run, the cost so far, and the part of it that comes from inputs other than the best.
    pub costs: Vec<f64>,
    pub regrets: Vec<f64>,
}

impl<T: Scalar> Ensemble<T> {
    /// The runs at their start, with a small controller of this `order` at rest.
    pub fn new(x: Matrix<T>, error: Matrix<T>, order: usize) -> Self {
        let (reduced, none) = (Matrix::zeros(order, x.columns()), vec![0.0; x.columns()]);
        Self { x, error, reduced, u: Matrix::default(), costs: none.clone(), regrets: none }
    }
}

/// A loop, apart from its steps.
#[derive(Clone, Copy)]
pub(super) struct NoisyLoop<'a, T: Scalar> {
    pub plant: &'a Plant<'a, T>,
    /// Those of the regulator and of the filter.
    pub gains: &'a [Gains<'a, T>; 2],
    /// The controller that takes the place of the full one.
    pub controller: Option<&'a ReducedController<T>>,
}

/// The solves for one length of step.
pub(super) struct NoisyStepper<'a, T: Scalar> {
    of: NoisyLoop<'a, T>,
    length: f64,
    cost: Cost<'a, T>,
    open: OpenLoop<'a, T>,
    feedback: StateFeedback<'a, T>,
    injection: OutputInjection<'a, T>,
}

impl<'a, T: Scalar> NoisyStepper<'a, T> {
    pub fn new(of: NoisyLoop<'a, T>, length: f64) -> Result<Self> {
        let Plant { pencil, regulator, input, output, .. } = of.plant;
        let open = OpenLoop::new(*pencil, (DIAGONAL * length).recip())?;
        let (cost, feedback) = (
            Cost::new(*pencil.dense(), pencil.rows(), regulator)?,
            StateFeedback::new(&open, input.forces.clone())?,
        );
        Ok(Self { of, length, cost, open, feedback, injection: OutputInjection::new(output) })
    }

    fn gains(&self, time: f64) -> [Gain<'a, T>; 2] {
        let to_go =
            if self.of.plant.is_steady() { 0.0 } else { self.of.plant.design.horizon() - time };
        [self.of.gains[0].at(to_go), self.of.gains[1].at(time)]
    }

    /// Adds the cost of the present point, with this `weight`. The full controller's input is `best`.
    fn charge(
        &self,
        runs: &mut Ensemble<T>,
        x: &Matrix<T>,
        best: &Matrix<T>,
        weight: f64,
    ) -> Result<()> {
        let rates = self.cost.of_each(self.of.plant.pencil.rows(), x, &runs.u)?;
        let miss = runs.u.minus(best);
        for (j, rate) in rates.into_iter().enumerate() {
            runs.costs[j] += weight * self.length * rate;
            runs.regrets[j] += weight * self.length * self.cost.regret(&miss.column(j).into());
        }
        Ok(())
    }

    /// Takes the step from `time`, under `noise` = [w; v].
    pub fn advance(&mut self, runs: &mut Ensemble<T>, time: f64, noise: &Matrix<T>) -> Result<()> {
        let (NoisyLoop { plant, controller, .. }, shift) =
            (self.of, (DIAGONAL * self.length).recip());
        let (pencil, dense, rows) = (plant.pencil, plant.pencil.dense(), plant.pencil.rows());
        let force =
            dense.mul(&plant.noise.forces, noise.view().row_range(0..plant.noise.forces.columns()));
        let heard = dense.mul(&plant.measured_noise(), noise);
        let sum = |mut a: Matrix<T>, b: &Matrix<T>| {
            a.add_scaled(T::one(), b);
            a
        };
        let [x, error, reduced] =
            [&mut runs.x, &mut runs.error, &mut runs.reduced].map(std::mem::take);
        let innovation = sum(plant.measure(&error)?, &heard).scaled(-T::one());
        let measured = controller
            .map_or(Ok(Matrix::default()), |_| plant.measure(&x).map(|it| sum(it, &heard)))?;

        let [regulator, filter] = self.gains(time);
        let best = regulator.apply(dense, rows, &error.minus(&x))?;
        let (law, [x_drift, error_drift]) =
            (controller.map(|it| it.at(time)), [&x, &error].map(|it| drift(pencil, it)));
        let (x_drift, error_drift) = (sum(x_drift?, &force), sum(error_drift?, &force));
        runs.u = law.as_ref().map_or_else(|| best.clone(), |it| dense.mul(&it.c, &reduced));
        self.charge(runs, &x, &best, WEIGHTS[0])?;
        let correction = pencil.massed(&dense.mul(&filter.tall(dense), &innovation))?;
        let mut of_error = Stages::new(shift, error_drift.clone(), sum(error_drift, &correction));
        let mut of_x = Stages::new(
            shift,
            x_drift.clone(),
            sum(x_drift, &dense.mul(&plant.input.forces, &runs.u)),
        );
        let slope = law.map_or_else(Matrix::default, |it| {
            let y = sum(dense.mul(&plant.input.feedthrough, &runs.u), &measured);
            sum(dense.mul(&it.a, &reduced), &dense.mul(&it.b, &y))
        });
        // Its matrices change with the time, so its drift is left to each stage.
        let mut of_reduced =
            Stages::new(shift, Matrix::zeros(slope.rows(), slope.columns()), slope);

        for (&node, &weight) in NODES.iter().zip(&WEIGHTS).skip(1) {
            let [regulator, filter] = self.gains(time + node * self.length);
            let moved =
                self.injection.solve(&self.open, of_error.right_side(), &filter, &innovation)?;
            of_error.push(pencil.massed(&moved)?);
            runs.error = sum(moved, &error);
            let from_error = regulator.apply(dense, rows, &runs.error)?;
            let moved = match controller.map(|it| it.at(time + node * self.length)) {
                None => {
                    let moved;
                    (moved, runs.u) = self.feedback.solve(
                        &self.open,
                        of_x.right_side(),
                        &regulator,
                        Some([&x, &from_error]),
                    )?;
                    moved
                }
                Some(law) => {
                    // With z = z₀ + V u: (s − A − B (C V + D) C) ξ = s ξ₀ + known + B (y₀ + C z₀).
                    let free = self.open.solve(of_x.right_side())?;
                    let through =
                        sum(plant.measure(&self.feedback.response)?, &plant.input.feedthrough);
                    let mut matrix = sum(dense.mul(&dense.mul(&law.b, &through), &law.c), &law.a)
                        .scaled(-T::one());
                    matrix.add_diagonal(T::of(shift));
                    let mut right = sum(
                        dense.mul(&law.b, &sum(plant.measure(&free)?, &measured)),
                        &of_reduced.right_side(),
                    );
                    right.add_scaled(T::of(shift), &reduced);
                    runs.reduced = rows.agree_on(dense.solve(matrix, right))?;
                    of_reduced.push(runs.reduced.minus(&reduced));
                    runs.u = dense.mul(&law.c, &runs.reduced);
                    sum(free, &dense.mul(&self.feedback.response, &runs.u))
                }
            };
            of_x.push(pencil.massed(&moved)?);
            let now = sum(moved, &x);
            let best = match controller {
                Some(_) => from_error.minus(&regulator.apply(dense, rows, &now)?),
                None => runs.u.clone(),
            };
            self.charge(runs, &now, &best, weight)?;
            runs.x = now;
        }
        Ok(())
    }
}
