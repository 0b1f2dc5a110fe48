//! The expected cost of the best output feedback.
//!
//! Its rate is tr(P G W Gᵀ), for what the noise adds to the cost to go, plus tr(R K Σ Kᵀ), for the input that
//! the error of the estimate causes. Here G stands for E⁻¹G, and Σ is the filter's covariance.

use super::plant::Plant;
use crate::Result;
use crate::control::simulation::Cost;
use crate::linalg::interpolant::{DEGREE, Interpolant};
use crate::linalg::matrix::dot;
use crate::linalg::{Matrix, Scalar};
use crate::solution::Snapshot;

/// The relative accuracy of the integral over time. Guards accuracy.
const ACCURACY: f64 = 1e-6;
/// Each half of the horizon starts with so many octaves towards its end, and a panel at the end that fails is
/// split into as many. Saves time.
const OCTAVES: i32 = 6;
/// The most rounds of splitting, and the most panels that are split in one. Saves time.
const MOST: (usize, usize) = (10, 512);
/// The weights of the composite Boole rule on the nodes of a panel.
const BOOLE: [f64; DEGREE + 1] = [7.0, 32.0, 12.0, 32.0, 14.0, 32.0, 12.0, 32.0, 7.0];

/// A stretch of time, counted from the nearer end of the horizon.
#[derive(Clone, Copy)]
struct Panel {
    from_end: bool,
    start: f64,
    length: f64,
}

impl Panel {
    fn split(self) -> Vec<Self> {
        let part = |offset: f64, length| Self { start: self.start + offset, length, ..self };
        let octaves = if self.start == 0.0 { OCTAVES } else { 1 };
        let lengths = (-octaves..0).map(|power| self.length * 2f64.powi(power));
        [part(0.0, self.length * 2f64.powi(-octaves))]
            .into_iter()
            .chain(lengths.map(|it| part(it, it)))
            .collect()
    }

    /// The time and the time to go at each node.
    fn nodes(self, horizon: f64) -> impl Iterator<Item = [f64; 2]> {
        let offsets =
            (0..=DEGREE).map(move |i| self.start + self.length * (i as f64 / DEGREE as f64));
        offsets.map(move |it| if self.from_end { [horizon - it, it] } else { [it, horizon - it] })
    }
}

/// The product of two tall matrices, which is kept for as long as they stay the same.
struct Kept<'a, T>(Option<([&'a Matrix<T>; 2], Matrix<T>)>);

impl<'a, T: Scalar> Kept<'a, T> {
    fn of(&mut self, plant: &Plant<'_, T>, pair: [&'a Matrix<T>; 2]) -> Result<&Matrix<T>> {
        let known =
            self.0.take().filter(|(known, _)| (0..2).all(|i| std::ptr::eq(known[i], pair[i])));
        let known = known.map_or_else(|| plant.inner(pair[0], pair[1]).map(|it| (pair, it)), Ok)?;
        Ok(&self.0.insert(known).1)
    }
}

/// tr(xᵀ Y x)
fn trace<T: Scalar>(value: &Snapshot<'_, T>, x: &Matrix<T>) -> f64 {
    dot(x.as_slice(), value.gram.dense.mul(&value.y, x).as_slice())
}

impl<T: Scalar> Plant<'_, T> {
    /// The rate of the cost at each pair of a time and a time to go.
    fn rates(&self, times: &[[f64; 2]]) -> Result<Vec<f64>> {
        let (dense, rows, noise) =
            (self.pencil.dense(), self.pencil.rows(), self.pencil.rates(&self.noise.forces)?);
        let sorted = |side: usize| {
            let mut order = Vec::from_iter(0..times.len());
            order.sort_by(|&i, &j| times[i][side].total_cmp(&times[j][side]));
            (Vec::from_iter(order.iter().map(|&i| times[i][side])), order.into_iter())
        };
        let (mut rates, mut gains) = (vec![0.0; times.len()], vec![None; times.len()]);
        let ((rising, mut order), mut kept, mut outcome) = (sorted(1), Kept(None), Ok(()));
        self.design.controller.backwards.each(&rising, &mut |value, gain| {
            let i = order.next().unwrap_or(0);
            match kept.of(self, [value.basis, &noise]) {
                Ok(seen) => (rates[i], gains[i]) = (trace(&value, seen), Some((value.basis, gain))),
                Err(error) => outcome = Err(error),
            }
        })?;
        let effort = Cost::new(*dense, rows, self.regulator)?.input_weight();
        let ((rising, mut order), mut kept) = (sorted(0), Kept(None));
        self.design.filter.solution.each(&rising, &mut |covariance, _| {
            let i = order.next().unwrap_or(0);
            let Some((basis, gain)) = &gains[i] else { return };
            match kept.of(self, [covariance.basis, basis]).map(|it| dense.mul(it, gain)) {
                Ok(seen) => {
                    let spread = dense.mul(seen.t(), &dense.mul(&covariance.y, &seen));
                    rates[i] += dot(effort.as_slice(), spread.as_slice());
                }
                Err(error) => outcome = Err(error),
            }
        })?;
        outcome.and_then(|()| rows.agree_in_place(&mut rates))?;
        Ok(rates)
    }

    /// The factor of the covariance of the estimate's error at the start.
    pub fn initial_error(&self) -> Result<Matrix<T>> {
        self.design.filter.covariance(0.0)?.factor_over(self.pencil.rows())
    }

    /// The expected cost for each unit of time if the horizon is infinite, and otherwise that of the whole
    /// horizon, where the initial state has this `mean`.
    pub fn predicted_cost(&self, mean: &Matrix<T>) -> Result<f64> {
        if self.is_steady() {
            return Ok(self.rates(&[[0.0; 2]])?[0]);
        }
        let (horizon, start) =
            (self.design.horizon(), Matrix::beside(&[mean.view(), self.initial_error()?.view()]));
        let mut total = self
            .design
            .controller
            .cost_to_go(0.0)?
            .quadratic_form_over(self.pencil.rows(), &start)?;
        let halves =
            [false, true].map(|from_end| Panel { from_end, start: 0.0, length: horizon / 2.0 });
        let mut pending = Vec::from_iter(halves.into_iter().flat_map(Panel::split));
        for round in 1.. {
            let rates =
                self.rates(&Vec::from_iter(pending.iter().flat_map(|it| it.nodes(horizon))))?;
            let integral = |(panel, rates): (&Panel, &[f64])| {
                panel.length * dot(&BOOLE, rates) / BOOLE.iter().sum::<f64>()
            };
            let panels = || pending.iter().zip(rates.chunks(DEGREE + 1));
            let [allowed] = self
                .pencil
                .rows()
                .agree([ACCURACY * (total + panels().map(integral).sum::<f64>())])?;
            let is_last = round == MOST.0 || pending.len() > MOST.1;
            let (done, failed): (Vec<_>, Vec<_>) = panels().partition(|(panel, rates)| {
                let doubt = Interpolant(rates.iter().map(|&it| vec![it].into()).collect()).doubt();
                is_last || panel.length * doubt.norm() <= allowed
            });
            total += done.into_iter().map(integral).sum::<f64>();
            pending = failed.into_iter().flat_map(|it| it.0.split()).collect();
            if pending.is_empty() {
                break;
            }
        }
        Ok(total)
    }
}
