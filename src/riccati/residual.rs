//! The norm of the residual (F V − V H) Y(t), integrated over time through a sketch of its rows.

use super::fall;
use crate::Result;
use crate::flow::Transitions;
use crate::linalg::{Dense, Matrix, Scalar};
use crate::subspace::Basis;

/// The residual holds about so many times the relative error of a product, times ‖F V‖ ‖Y‖.
/// Guards accuracy.
const ROUNDING: f64 = 2.0;

/// A squared size below so many ε of the largest gives no direction. Saves columns.
const LEAST_DIRECTION: f64 = 100.0;

/// The norms of the residual and of the solution at one time.
#[derive(Clone, Copy)]
struct Node {
    time: f64,
    residual: f64,
    solution: f64,
}

/// The integral of the residual, and the most that rounding alone would make it.
#[derive(Clone, Copy, Default)]
pub(crate) struct Integral {
    pub residual: f64,
    pub floor: f64,
}

impl Integral {
    pub fn times(self, factor: f64) -> Self {
        Self { residual: self.residual * factor, floor: self.floor * factor }
    }
}

/// The integral so far. Its norms are those of M times the residual.
#[derive(Clone)]
pub(crate) struct Residual<T> {
    /// The sketch R of M (F V − V H), divided by `unit`.
    sketch: Matrix<T>,
    /// The norm of the sketch of M F V, whose rounding hides any smaller residual.
    unit: f64,
    /// The share of that which rounding leaves.
    rounding: f64,
    nodes: Vec<Node>,
    /// R Y at each node, with the norm 1.
    seen: Vec<Matrix<T>>,
    /// Σ w Y (R Y)ᵀ and Σ w (R Y)(R Y)ᵀ, which point at the largest part of the residual.
    moments: [Matrix<f64>; 2],
}

impl<T: Scalar> Residual<T> {
    /// The empty integral for the first `k` columns of `basis`.
    pub fn new(basis: &Basis<'_, T>, k: usize) -> Self {
        let [mut sketch, weighted] = basis.sketches(k);
        let (unit, height) = (sketch.norm().max(T::min_positive_value().wide()), sketch.rows());
        let projected = basis.projected().block(0..k, 0..k);
        basis.pencil.dense().add_mul(&mut sketch, -1.0, &weighted, projected);
        let moments = [Matrix::zeros(k, height), Matrix::zeros(height, height)];
        let rounding = ROUNDING * (T::EPSILON + basis.pencil.properties().product_noise);
        Self {
            sketch: sketch.scaled(T::of(unit.recip())),
            unit,
            rounding,
            nodes: Vec::new(),
            seen: Vec::new(),
            moments,
        }
    }

    /// The empty integral for the same basis.
    pub fn restarted(&self) -> Self {
        Self { nodes: Vec::new(), seen: Vec::new(), ..self.clone() }
    }

    /// Extends the integral to `time`, where the solution is `y`.
    pub fn visit(&mut self, dense: &Dense<T>, time: f64, y: &Matrix<T>) {
        let seen = dense.mul(&self.sketch, y);
        let (residual, solution) = (seen.norm(), y.norm());
        let half = self.nodes.last().map_or(0.0, |last| (time - last.time) / 2.0);
        self.nodes.push(Node { time, residual, solution });
        let seen = seen.scaled(T::of(residual.max(T::min_positive_value().wide()).recip()));
        let [directions, sizes] = &mut self.moments;
        directions.add_scaled(half, &dense.mul(y, seen.t()).cast());
        sizes.add_scaled(half * residual, &dense.outer(&seen).cast());
        self.seen.push(seen);
    }

    /// The largest norm of the solution from each node onwards.
    fn onwards(&self) -> Vec<f64> {
        let mut onwards: Vec<f64> = self.nodes.iter().map(|it| it.solution).collect();
        (1..onwards.len()).rev().for_each(|i| onwards[i - 1] = onwards[i - 1].max(onwards[i]));
        onwards
    }

    /// The largest of ∫ ‖R Y(τ) Φ(t − τ)ᵀ‖ dτ for t among the last `count` nodes: as it is, and as it
    /// counts against the late solution. To first order, it bounds half the error at those times.
    pub fn damped(&self, dense: &Dense<T>, transitions: &Transitions<T>, count: usize) -> [f64; 2] {
        let (nodes, onwards) = (&self.nodes, self.onwards());
        let until = |end: usize| {
            let of_node = |i: usize| {
                // Each node stands for half the time to its neighbours.
                let lag = |j: usize| nodes[end].time - (nodes[i].time + nodes[j].time) / 2.0;
                let lags = [lag((i + 1).min(end)), lag(i.saturating_sub(1))];
                let most = fall(onwards[i], onwards[end]).sqrt().recip();
                nodes[i].residual * transitions.integral(dense, &self.seen[i], lags, most)
            };
            let whole = self.unit * (0..=end).map(of_node).sum::<f64>();
            [whole, whole * fall(onwards[0], onwards[end])]
        };
        (nodes.len() - count..nodes.len())
            .map(until)
            .fold([0.0; 2], |a, b| [a[0].max(b[0]), a[1].max(b[1])])
    }

    /// The same for a constant solution `y`, whose transitions integrate to −`closed_loop`⁻¹.
    pub fn damped_for_ever(
        &self,
        dense: &Dense<T>,
        y: &Matrix<T>,
        closed_loop: Matrix<T>,
    ) -> Result<[f64; 2]> {
        Ok([self.unit * dense.solve(closed_loop, dense.mul(y, self.sketch.t()))?.norm(); 2])
    }

    /// The integral up to each time after the first, by the trapezoidal rule with these `weights`.
    fn running(&self, weights: Vec<f64>) -> impl Iterator<Item = Integral> + '_ {
        (1..self.nodes.len()).scan(Integral::default(), move |sum, i| {
            let (from, to) = (self.nodes[i - 1], self.nodes[i]);
            let area = |a: f64, b: f64| {
                (to.time - from.time) / 2.0 * (a * weights[i - 1] + b * weights[i])
            };
            sum.residual += area(from.residual, to.residual);
            sum.floor += self.rounding * area(from.solution, to.solution);
            Some(sum.times(self.unit))
        })
    }

    /// The integral over all the times seen: as it is, and as it counts against the late solution.
    ///
    /// A residual disturbs the solution's factor. If the solution then falls by w and the disturbance
    /// stays, the relative error grows by √w.
    pub fn integrals(&self) -> [Integral; 2] {
        let onwards = self.onwards();
        let total = fall(onwards[0], onwards[onwards.len() - 1]);
        let late = onwards.iter().map(|&now| (fall(onwards[0], now) * total).sqrt()).collect();
        [vec![1.0; onwards.len()], late].map(|it| self.running(it).last().unwrap_or_default())
    }

    /// Each time after the first, with the integral up to it.
    pub fn profile(&self) -> impl Iterator<Item = [f64; 2]> + '_ {
        let points = self.nodes[1..].iter().zip(self.running(vec![1.0; self.nodes.len()]));
        points.map(|(node, sum)| [node.time, sum.residual])
    }

    /// Coefficients ω such that F V ω reaches out of the basis along the parts of the residual that
    /// are at least `share` of the largest.
    pub fn directions(&self, dense: &Dense<T>, share: f64) -> Result<Matrix<T>> {
        let [directions, sizes] = self.moments.each_ref().map(|moment| {
            moment.clone().scaled(moment.max_abs().max(f64::MIN_POSITIVE).recip()).cast::<T>()
        });
        let (values, vectors) = dense.symmetric_eigen(&sizes)?;
        let least = (share * share).max(LEAST_DIRECTION * T::EPSILON) * values[0];
        let count = values.iter().take_while(|&&value| value > least).count();
        Ok(dense.mul(&directions, vectors.column_range(0..count)))
    }
}
