//! The flow of an equation whose coefficients vary smoothly over a panel of time.
//!
//! The map over a span h depends smoothly on the time at which that span starts, however stiff the equation
//! is. So it is held at a few Chebyshev points. Composing the maps that start at t and at t + h, both
//! interpolated, gives the one over 2h. That doubles the span as for constant coefficients, from one
//! short Magnus step, and loses no order to stiffness.

use super::doubling::GROWTH;
use super::hamiltonian::{Hamiltonian, SmallEquation};
use super::map::RiccatiMap;
use crate::linalg::dense::overflow;
use crate::linalg::expm::{Degree, pade_reach};
use crate::linalg::{Dense, Matrix, Scalar, chebyshev, parallel};
use crate::{Error, ErrorKind, Result};

/// A short step errs by z³ η over this, where z is its length times the fastest rate, and η the relative
/// change of the coefficients within it. Guards accuracy.
const MAGNUS_ERROR: f64 = 100.0;

/// The exponentials of all short steps together may err by this share of the accuracy. Guards accuracy.
const PADE_SHARE: f64 = 1e-3;

/// N short steps integrate a polynomial with q points to the fourth power of q over this times N.
const QUADRATURE_ERROR: f64 = 8.0;

/// A panel has at least so many steps, at whose ends the residual is sampled. Guards accuracy.
const LEAST_STEPS: usize = 4;

/// The most steps of a panel whose maps grow too fast to be doubled. Saves time.
const MAX_STEPS: f64 = 16384.0;

/// The factor on the predicted first coefficient that interpolation leaves out. Saves repeats.
const OMITTED_MARGIN: f64 = 4.0;

/// A map takes about so many k³ multiplications. Saves time.
const MAP_WORK: usize = 8;

/// Ẏ = A Y + Y Aᵀ + C Cᵀ − N Nᵀ − Y B Bᵀ Y at one time.
pub(crate) struct Coefficients<T> {
    pub equation: SmallEquation<T>,
    /// N
    pub cross: Matrix<T>,
}

impl<T: Scalar> Coefficients<T> {
    /// Ẏ
    pub(super) fn slope(&self, dense: &Dense<T>, y: &Matrix<T>) -> Matrix<T> {
        let (equation, cross) = (&self.equation, &self.cross);
        let (mut half, gain) = (Matrix::zeros(y.rows(), y.rows()), dense.mul(y, &equation.b));
        let plus = Matrix::beside(&[equation.c.view(), cross.view(), gain.view()]);
        let mut signed = plus.clone();
        (equation.c.columns()..plus.columns()).for_each(|j| signed.scale_column(j, -T::one()));
        dense.add_mul(&mut half, 2.0, &equation.a, y);
        dense.add_mul(&mut half, 1.0, &plus, signed.t());
        half.symmetrize();
        half
    }

    fn hamiltonian(&self, dense: &Dense<T>, root: f64) -> Matrix<T> {
        let (mut matrix, k) = (Hamiltonian::matrix(dense, &self.equation, root), self.cross.rows());
        let cross = self.cross.clone().scaled(T::of(root.recip()));
        let source = matrix.view_mut().block(k..2 * k, 0..k);
        dense.product(-T::one(), (&cross).into(), cross.t(), true, source);
        matrix
    }
}

/// How finely a panel is resolved.
#[derive(Clone, Copy)]
pub(crate) struct Resolution {
    /// The Chebyshev points. One serves for constant coefficients.
    pub nodes: usize,
    /// The relative error of the short steps.
    pub accuracy: f64,
    /// Whether those are half as long as that needs, so that they round in another way.
    pub halved: bool,
}

/// A panel of time, which consists of equal strides.
pub(crate) struct Panel<'e, T> {
    /// The coefficients at a share of it.
    pub coefficients: &'e (dyn Fn(f64) -> Result<Coefficients<T>> + Sync),
    pub span: f64,
    pub strides: usize,
}

/// The flow over a panel in equal steps, a whole number of which make a stride.
pub(crate) struct PanelFlow<T: Scalar> {
    dense: Dense<T>,
    /// The map over one step, at the points between the start of the first step and that of the last.
    maps: Vec<RiccatiMap<T>>,
    pub steps: usize,
    /// The size of the Hamiltonian times the span.
    pub stiffness: f64,
    /// The trace of ∫ S dt over a step, in the unit of the maps.
    sink: f64,
}

impl<T: Scalar> PanelFlow<T> {
    /// `early` sees the flow over each shorter step from the start of the panel, as a panel of its own, with
    /// the share that it covers.
    pub fn new(
        dense: Dense<T>,
        panel: &Panel<'_, T>,
        resolution: Resolution,
        early: &mut dyn FnMut(f64, &Self) -> Result<()>,
    ) -> Result<Self> {
        let nodes = chebyshev::nodes(resolution.nodes);
        let samples =
            nodes.iter().map(|&it| (panel.coefficients)(it)).collect::<Result<Vec<_>>>()?;
        let equations = Vec::from_iter(samples.iter().map(|it| &it.equation));
        let (root, order) = (Hamiltonian::balance(&equations, panel.span), equations[0].a.rows());
        let (mut rate, mut sink) = (0f64, 0f64);
        for sample in &samples {
            let own = Hamiltonian::of(&dense, sample.hamiltonian(&dense, root), root)?;
            (rate, sink) = (rate.max(own.norm), sink.max(own.sink));
        }
        let (stiffness, work) = (rate * panel.span, MAP_WORK * order.pow(3));
        let last = panel.steps_for(resolution.nodes.max(LEAST_STEPS) as f64);
        let mut steps =
            panel.steps_for(short_steps::<T>(stiffness, change(&equations), resolution)).max(last);
        if !steps.is_finite() {
            return Err(overflow::<T>());
        }
        let degree = Degree::at(stiffness / steps, PADE_SHARE * resolution.accuracy / steps);
        let short = |node: &f64| {
            panel.short_step(&dense, (root, degree), node * (1.0 - steps.recip()), steps)
        };
        let maps = parallel::map_if_large(work, nodes.iter().collect(), short);
        let maps = maps.into_iter().collect::<Result<_>>()?;
        let mut flow = Self { dense, maps, steps: 1, stiffness, sink: sink * panel.span / steps };
        while steps > last {
            early(steps.recip(), &flow)?;
            let doubled = |node: &f64| flow.doubled(*node, steps);
            let maps = parallel::map_if_large(work, nodes.iter().collect(), doubled);
            let Some(maps) = maps.into_iter().collect() else { break };
            (flow.maps, flow.sink, steps) = (maps, 2.0 * flow.sink, steps / 2.0);
        }
        if steps > MAX_STEPS {
            let message =
                "a mode grows too fast for the horizon; remove the mode, or shorten the horizon";
            return Err(Error::new(ErrorKind::Numerical, message));
        }
        Ok(Self { steps: steps as usize, ..flow })
    }

    fn weights(&self, share: f64) -> Vec<f64> {
        chebyshev::interpolation(self.maps.len(), share)
    }

    /// The map over two of so many `steps`, at this `node` of its own points, unless it grows too fast.
    fn doubled(&self, node: f64, steps: f64) -> Option<RiccatiMap<T>> {
        let start = node * (steps - 2.0);
        let [first, second] = [start, start + 1.0]
            .map(|it| RiccatiMap::combination(&self.maps, &self.weights(it / (steps - 1.0))));
        let (first, second) = (first.ok()?, second.ok()?);
        let allowed = GROWTH * first.f.max_abs().max(second.f.max_abs()).max(1.0);
        first.followed_by(&self.dense, &second).ok().filter(|it| it.f.max_abs() <= allowed)
    }

    /// The solution after the `step` with this index, where it was `before`, and the relative error that
    /// rounding leaves in an initial value. The maps gain the combination with the weights `omitted`.
    pub fn advance(
        &self,
        step: usize,
        before: Start<'_, T>,
        omitted: &[f64],
    ) -> Result<(Matrix<T>, f64)> {
        let mut weights = self.weights(step as f64 / (self.steps - 1).max(1) as f64);
        weights.iter_mut().zip(omitted).for_each(|(weight, more)| *weight += more);
        let map = RiccatiMap::combination(&self.maps, &weights)?;
        match before {
            Start::Factor(z) => map.apply_to_factor(&self.dense, z, self.sink),
            Start::Value(y) => Ok((map.apply(&self.dense, y)?, 0.0)),
        }
    }

    /// What interpolation leaves out, if there are at least three points.
    pub fn omitted(&self) -> Option<Omitted> {
        let count = self.maps.len();
        let [top, second, third] = [1, 2, 3].map(|down| count.checked_sub(down));
        let weights = [top?, second?, third?].map(|degree| chebyshev::coefficient(count, degree));
        let [top, second, third] = weights.each_ref().map(|it| RiccatiMap::sizes(&self.maps, it));
        let whole = RiccatiMap::sizes(&self.maps, &chebyshev::coefficient(count, 0));
        let largest = |above: [f64; 3], below: [f64; 3]| {
            let ratios = above.iter().zip(below).map(|(above, below)| above / below);
            ratios.fold(0.0, f64::max).min(1.0)
        };
        // By symmetry, every other coefficient may vanish.
        let decay = largest(top, second).max(largest(second, third));
        let weight = |(top, second): (&f64, &f64)| OMITTED_MARGIN * decay * (top + decay * second);
        let weights = weights[0].iter().zip(&weights[1]).map(weight).collect();
        Some(Omitted { weights, decay, size: largest(top, whole) })
    }
}

/// The solution at the start of a step.
#[derive(Clone, Copy)]
pub(crate) enum Start<'a, T> {
    /// z zᵀ, whose small directions would be rounded if it were formed.
    Factor(&'a Matrix<T>),
    Value(&'a Matrix<T>),
}

impl<T: Scalar> Start<'_, T> {
    pub fn formed(self, dense: &Dense<T>) -> Matrix<T> {
        match self {
            Self::Factor(z) => dense.outer(z),
            Self::Value(y) => y.clone(),
        }
    }
}

/// The first term of the Chebyshev series of a map that its points do not hold.
pub(crate) struct Omitted {
    /// The weights of the maps in a bound for it.
    pub weights: Vec<f64>,
    /// The factor by which the coefficients fall, and the relative size of the last that is held.
    pub decay: f64,
    pub size: f64,
}

impl<T: Scalar> Panel<'_, T> {
    /// The strides times the least power of two that gives so many `steps`.
    fn steps_for(&self, steps: f64) -> f64 {
        self.strides as f64 * (steps / self.strides as f64).log2().ceil().max(0.0).exp2()
    }

    /// The map over one of so many `steps` from the share `start`, by the Magnus method of order 4.
    fn short_step(
        &self,
        dense: &Dense<T>,
        (root, degree): (f64, Degree),
        start: f64,
        steps: f64,
    ) -> Result<RiccatiMap<T>> {
        let (length, offset) = (self.span / steps, 3f64.sqrt() / 6.0);
        let [early, late] = [0.5 - offset, 0.5 + offset]
            .map(|gauss| Ok((self.coefficients)(start + gauss / steps)?.hamiltonian(dense, root)));
        let (mut mean, late): (Matrix<T>, Matrix<T>) = (early?, late?);
        let (change, k) = (late.minus(&mean), mean.rows() / 2);
        if change.max_abs() != 0.0 {
            mean.add_scaled(T::of(0.5), &change);
            // Both are Hamiltonian, so one product gives their commutator.
            let product = dense.mul(&change.scaled(T::of(offset * length / 2.0)), &mean);
            let across = |i: usize| if i < k { i + k } else { i - k };
            let commutator = Matrix::from_fn(2 * k, 2 * k, |i, j| match (i < k) == (j < k) {
                true => product[(i, j)] - product[(across(j), across(i))],
                false => product[(i, j)] + product[(across(j), across(i))],
            });
            mean.add_scaled(T::one(), &commutator);
        }
        RiccatiMap::short(dense, &mean, T::of(root * root), (length, degree))
    }
}

/// The largest relative change of A, C or B among the `equations`.
fn change<T: Scalar>(equations: &[&SmallEquation<T>]) -> f64 {
    type Part<T> = fn(&SmallEquation<T>) -> &Matrix<T>;
    let parts: [Part<T>; 3] = [|it| &it.a, |it| &it.c, |it| &it.b];
    let of = |part: Part<T>| {
        let size = equations.iter().map(|it| part(it).norm()).fold(0.0, f64::max);
        equations.windows(2).map(|it| part(it[1]).minus(part(it[0])).norm()).sum::<f64>() / size
    };
    parts.into_iter().map(of).fold(0.0, f64::max)
}

/// The short steps that a panel needs if its coefficients have this relative `change`.
fn short_steps<T: Scalar>(stiffness: f64, change: f64, resolution: Resolution) -> f64 {
    let Resolution { nodes, accuracy, halved } = resolution;
    let commutators = stiffness.powf(0.75) * (change / (MAGNUS_ERROR * accuracy)).powf(0.25);
    let quadrature = nodes as f64 / QUADRATURE_ERROR * (change / accuracy).powf(0.25);
    let steps = (stiffness / pade_reach::<T>()).max(commutators).max(quadrature);
    if halved { 2.0 * steps.max((2 * LEAST_STEPS) as f64) } else { steps }
}
