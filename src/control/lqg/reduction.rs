//! The choice of a small controller's order.

use super::balancing::{Balanced, BalancedGains};
use super::noisy::NoisyLoop;
use super::plant::Plant;
use super::sampling::{mean, standard_error};
use super::{Compensator, Lqg, ReducedController};
use crate::control::simulation::{Cost, Gains, announce};
use crate::linalg::{DenseKernels, Matrix, Scalar};
use crate::solver::{Settings, Solver};
use crate::{Error, ErrorKind, Result};

/// Each order that is tried passes the last by this share, or by one: the first figure on the balanced plant,
/// and the second once the full-order plant has failed one, which is dearer. Saves time.
const ORDER_GROWTH: (f64, f64) = (0.05, 0.3);
/// The runs that measure the loss over a finite horizon. It is taken as their mean plus so many standard
/// errors. Guards accuracy.
const RUNS: (usize, f64) = (32, 2.0);
/// The table of a finite horizon starts with so many intervals, and has at most so many times.
const TABLE: (usize, usize) = (16, 4096);
/// Between its times, the gains are off by at most this share of the root of the loss. Their error enters the
/// loss squared. A gain counts as at least the second share of its largest norm. Guards accuracy.
const TABLE_ERROR: (f64, f64) = (0.1, 1e-3);
/// The loss for which a table is made if the order is fixed.
const USUAL_LOSS: f64 = 1e-3;

/// How small a controller is to be.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Reduction {
    /// About the least order whose cost passes the full controller's by at most this share, such as 0.01.
    Loss(f64),
    /// This order, or the highest that the design resolves if that is lower.
    Order(usize),
}

impl Reduction {
    fn check(self) -> Result<()> {
        match self {
            Self::Loss(loss) if !(loss > 0.0 && loss.is_finite()) => Err(Error::invalid(format!(
                "the loss is {loss}; it is a share of the cost, such as 0.01, and must be positive"
            ))),
            Self::Order(0) => Err(Error::invalid("the order is 0; it must be at least 1")),
            _ => Ok(()),
        }
    }
}

impl<B: DenseKernels> Solver<'_, B> {
    /// Reduces `compensator` by LQG balanced truncation, and checks it in closed loop with the full-order plant.
    /// It must have been designed for `problem`.
    ///
    /// For an infinite horizon, the check shows that the loop is stable, and solves for its cost. For a finite
    /// one, it measures the cost in runs under noise, from a state of mean zero.
    ///
    /// If the loop is not stable, the error is of kind [`Unstabilizable`](ErrorKind::Unstabilizable). If no
    /// order keeps to the loss, it is of kind [`NotConverged`](ErrorKind::NotConverged).
    pub fn reduce(
        &self,
        problem: &Lqg<'_, B::Scalar>,
        compensator: &Compensator<B::Scalar>,
        reduction: Reduction,
    ) -> Result<ReducedController<B::Scalar>> {
        let (settings, steady) = (&self.settings, compensator.horizon().is_infinite());
        Plant::with(settings, (problem, compensator), steady, |plant| {
            plant.pencil.rows().settle(reduction.check())?;
            Reducer::new(plant, reduction)?.choose(settings, reduction)
        })
    }
}

struct Reducer<'a, T: Scalar> {
    plant: &'a Plant<'a, T>,
    gains: [Gains<'a, T>; 2],
    balanced: Balanced<T>,
    /// The gains at the times of the controller's table.
    table: Vec<(f64, BalancedGains<T>)>,
    full_cost: f64,
}

impl<'a, T: Scalar> Reducer<'a, T> {
    fn new(plant: &'a Plant<'a, T>, reduction: Reduction) -> Result<Self> {
        let (gains, balanced) = (plant.gains()?, plant.balanced()?);
        let full_cost = plant.predicted_cost(&Matrix::zeros(plant.pencil.size(), 1))?;
        let table = vec![(0.0, balanced.gains(plant, &gains, 0.0)?)];
        let mut it = Self { plant, gains, balanced, table, full_cost };
        if !plant.is_steady() {
            let loss =
                if let Reduction::Loss(loss) = reduction { loss.min(1.0) } else { USUAL_LOSS };
            it.tabulate(TABLE_ERROR.0 * loss.sqrt())?;
        }
        Ok(it)
    }

    /// Halves the intervals of the table until lines between its times have this relative `accuracy`.
    fn tabulate(&mut self, accuracy: f64) -> Result<()> {
        let (plant, horizon) = (self.plant, self.plant.design.horizon());
        let at = |time: f64| self.balanced.gains(plant, &self.gains, time).map(|it| (time, it));
        let mut pending = (1..=TABLE.0)
            .rev()
            .map(|i| at(horizon * (i as f64 / TABLE.0 as f64)))
            .collect::<Result<Vec<_>>>()?;
        let largest =
            [0, 1].map(|i| pending.iter().map(|it| it.1.both()[i].norm()).fold(0.0, f64::max));
        let mut table = std::mem::take(&mut self.table);
        while let Some(next) = pending.pop() {
            let last = &table[table.len() - 1];
            let middle = at((last.0 + next.0) / 2.0)?;
            let fits = |i: usize| {
                let mut gap = middle.1.both()[i].clone();
                [last, &next].iter().for_each(|it| gap.add_scaled(T::of(-0.5), it.1.both()[i]));
                gap.norm() <= accuracy * middle.1.both()[i].norm().max(TABLE_ERROR.1 * largest[i])
            };
            let is_finest =
                next.0 - last.0 <= f64::EPSILON.sqrt() * horizon || table.len() >= TABLE.1;
            match plant.pencil.rows().all(is_finest || (0..2).all(fits))? {
                true => table.push(next),
                false => pending.extend([next, middle]),
            }
        }
        self.table = table;
        Ok(())
    }

    /// The controller of this `order`, before it is checked.
    fn controller(&self, order: usize) -> ReducedController<T> {
        let at = |(time, gains): &(f64, _)| {
            (*time, self.balanced.controller(self.plant.pencil.dense(), gains, order))
        };
        let (times, matrices) = self.table.iter().map(at).unzip();
        ReducedController {
            times,
            matrices,
            cost: f64::INFINITY,
            full_cost: self.full_cost,
            slowest_mode: None,
        }
    }

    /// Whether a constant controller of this `order` keeps to the `loss` on the balanced plant.
    fn is_promising(&self, order: usize, loss: f64) -> Result<bool> {
        let (plant, dense, rows) =
            (self.plant, self.plant.pencil.dense(), self.plant.pencil.rows());
        let (effort, controller) =
            (Cost::new(*dense, rows, plant.regulator)?.input_weight(), self.controller(order));
        let excess = self.balanced.excess(
            dense,
            (&controller.matrices[0], &self.table[0].1),
            [&plant.measured_noise(), &effort],
        );
        rows.all(excess.is_some_and(|it| it <= loss * self.full_cost))
    }

    /// The lowest order that is promising for this `loss`.
    fn first_order(&self, loss: f64) -> Result<usize> {
        let highest = self.balanced.order();
        let lowest = highest.min(1);
        if self.plant.is_steady() {
            for order in rising(lowest, highest, ORDER_GROWTH.0) {
                if self.is_promising(order, loss)? {
                    return Ok(order);
                }
                announce(self.plant.monitor, 0.0, 0.0)?;
            }
        }
        // The last states of the balanced plant are mostly error, and can spoil every loop with it.
        Ok(lowest)
    }

    fn choose(
        &self,
        settings: &Settings<'_, T>,
        reduction: Reduction,
    ) -> Result<ReducedController<T>> {
        let (plant, highest, rest) =
            (self.plant, self.balanced.order(), Matrix::zeros(self.plant.pencil.size(), 1));
        let (orders, loss) = match reduction {
            Reduction::Loss(loss) => (orders_to_check(self.first_order(loss)?, highest), loss),
            Reduction::Order(order) => (vec![highest.min(order)], f64::INFINITY),
        };
        let full = NoisyLoop { plant, gains: &self.gains, controller: None };
        let grid = (!plant.is_steady())
            .then(|| full.grid((None, None), 0, &rest, self.full_cost))
            .transpose()?;
        let mut losses = Vec::new();
        for &order in &orders {
            let mut it = self.controller(order);
            let checked = match grid {
                Some(grid) => {
                    let (closed, random) =
                        (NoisyLoop { controller: Some(&it), ..full }, fastrand::Rng::with_seed(0));
                    let runs =
                        match closed.runs((RUNS.0, &rest), (grid, 1), random, &mut |_, _| Ok(())) {
                            Err(error) if error.is_own(&[ErrorKind::Overflow]) => None,
                            outcome => Some(outcome?.regrets),
                        };
                    let excess = runs
                        .map(|it| mean(&it) + RUNS.1 * standard_error(&it))
                        .filter(|it| it.is_finite());
                    excess.map(|it| (self.full_cost + it, None))
                }
                None => plant.close(
                    settings,
                    &it.matrices[0],
                    &self.balanced.right.resized(rest.rows(), order),
                )?,
            };
            let Some(checked) = checked else { continue };
            (it.cost, it.slowest_mode) = checked;
            if it.loss() <= loss {
                return Ok(it);
            }
            losses.push((order, it.loss()));
        }
        let last = orders.into_iter().max().unwrap_or(highest);
        Err(failure(&losses, loss, (last, highest)))
    }
}

/// The orders from `first` to `highest`, each of which passes the last by this `growth`.
fn rising(first: usize, highest: usize, growth: f64) -> impl Iterator<Item = usize> {
    std::iter::successors(Some(first), move |&order| {
        (order < highest).then(|| highest.min(order + 1 + (growth * order as f64) as usize))
    })
}

/// The orders to check with the full-order plant. The `highest` can fail through the error in its last states
/// where one just below it passes, so each order within one stride of it is then checked too. That holds even
/// below `first`, since the balanced plant has the same error.
fn orders_to_check(first: usize, highest: usize) -> Vec<usize> {
    let mut orders = Vec::from_iter(rising(first, highest, ORDER_GROWTH.1));
    let below = (highest as f64 / (1.0 + ORDER_GROWTH.1)).ceil() as usize;
    let skipped = Vec::from_iter((below..highest).filter(|it| !orders.contains(it)));
    orders.extend(skipped);
    orders
}

/// Why no order up to the `last` passes. Those with a stable loop have these `losses`.
fn failure(losses: &[(usize, f64)], allowed: f64, (last, highest): (usize, usize)) -> Error {
    if let Some((order, loss)) = losses.iter().min_by(|a, b| a.1.total_cmp(&b.1)) {
        let message = format!(
            "no controller keeps to the loss {allowed:e}: the best that was found has the order {order} and \
             loses {loss:.1e}; allow more, or ask for a tighter tolerance"
        );
        return Error::new(ErrorKind::NotConverged, message);
    }
    let mend = if last < highest { "take a higher order" } else { "ask for a tighter tolerance" };
    let message = format!(
        "the loop of the plant and the controller of order {last} is unstable, or cannot be shown to be stable; \
         {mend}"
    );
    Error::new(ErrorKind::Unstabilizable, message)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn orders_just_below_the_highest_are_checked_last() {
        assert_eq!(orders_to_check(11, 32), [11, 15, 20, 27, 32, 25, 26, 28, 29, 30, 31]);
        assert_eq!(orders_to_check(10, 10), [10, 8, 9]);
        assert_eq!(orders_to_check(1, 3), [1, 2, 3]);
        assert_eq!(orders_to_check(0, 0), [0]);
    }

    #[test]
    fn a_failure_names_the_best_stable_order_even_if_the_highest_is_unstable() {
        let error = failure(&[(20, 0.9), (30, 0.04), (31, 0.2)], 0.01, (32, 32));
        assert_eq!(error.kind(), ErrorKind::NotConverged);
        assert!(error.to_string().contains("the order 30 and loses 4.0e-2"), "{error}");
    }
}
