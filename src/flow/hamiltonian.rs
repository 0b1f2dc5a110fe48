//! The linear system behind the Riccati equation.

use crate::Result;
use crate::linalg::dense::overflow;
use crate::linalg::rows::noise;
use crate::linalg::{Dense, Matrix, Scalar};

/// Where Q or S is missing, the other is scaled to the first share of ‖A‖, or to the second over the
/// span if that is more, so that it does not shorten the steps. Saves time.
const LONE_TERM: (f64, f64) = (0.01, 0.1);

/// The root of σ stays within this power of the scalar's range, so that σ itself is finite.
const UNIT_RANGE: f64 = 0.45;

/// From this order on, the 2-norm is enough below the 1-norm to be worth estimating. Saves time.
const SPECTRAL_FROM: usize = 64;

/// The starts and the steps of that estimate, and its margin, since it lies below the norm. They
/// guard accuracy.
const POWER_ITERATION: (usize, usize) = (4, 8);
const SPECTRAL_MARGIN: f64 = 1.2;

/// Ẏ = A Y + Y Aᵀ + C Cᵀ − Y B Bᵀ Y with Y(0) = Z Zᵀ.
#[derive(Clone, Debug)]
pub(crate) struct SmallEquation<T> {
    pub a: Matrix<T>,
    pub c: Matrix<T>,
    pub b: Matrix<T>,
    pub z: Matrix<T>,
}

impl<T: Scalar> SmallEquation<T> {
    pub fn cast<U: Scalar>(&self) -> SmallEquation<U> {
        SmallEquation { a: self.a.cast(), c: self.c.cast(), b: self.b.cast(), z: self.z.cast() }
    }

    /// A − `y` B Bᵀ
    pub fn closed_loop(&self, dense: &Dense<T>, y: &Matrix<T>) -> Matrix<T> {
        let mut closed = self.a.clone();
        dense.add_mul(&mut closed, -1.0, &dense.mul(y, &self.b), self.b.t());
        closed
    }
}

/// H = [[−Aᵀ, σ S], [Q / σ, A]]. If [U; V] follows d/dt [U; V] = H [U; V], then σ V U⁻¹ follows the
/// Riccati equation. The power of two σ balances Q against S, which makes ‖H‖ least.
pub(crate) struct Hamiltonian<T> {
    pub matrix: Matrix<T>,
    /// σ
    pub unit: T,
    /// See [`rate_of`].
    pub norm: f64,
    /// The trace of σ S. Its entries round a quadratic form by ε times this.
    pub sink: f64,
}

impl<T: Scalar> Hamiltonian<T> {
    /// The Hamiltonian for spans of about `span`.
    pub fn new(dense: &Dense<T>, equation: &SmallEquation<T>, span: f64) -> Result<Self> {
        let root = Self::balance(&[equation], span);
        Self::of(dense, Self::matrix(dense, equation, root), root)
    }

    /// The root of the σ that suits all the `equations`.
    pub fn balance(equations: &[&SmallEquation<T>], span: f64) -> f64 {
        let largest = |of: fn(&SmallEquation<T>) -> f64| {
            equations.iter().map(|it| of(it)).fold(0.0, f64::max)
        };
        let (source, sink) = (largest(|it| it.c.norm()), largest(|it| it.b.norm()));
        // Where Q or S is missing, the other is made small beside A.
        let rate = (LONE_TERM.0 * largest(|it| it.a.norm_one())).max(LONE_TERM.1 / span).sqrt();
        let root = match (source > 0.0, sink > 0.0) {
            (true, true) => source.sqrt() / sink.sqrt(),
            (true, false) => source / rate,
            (false, true) => rate / sink,
            (false, false) => 1.0,
        };
        let range = T::max_value().wide().log2() * UNIT_RANGE;
        root.log2().round().clamp(-range, range).trunc().exp2()
    }

    /// H for the σ with this `root`.
    pub fn matrix(dense: &Dense<T>, equation: &SmallEquation<T>, root: f64) -> Matrix<T> {
        let (SmallEquation { a, c, b, .. }, k) = (equation, equation.a.rows());
        let mut matrix = Matrix::zeros(2 * k, 2 * k);
        matrix.set_block(0, 0, a.transpose().scaled(-T::one()).view());
        matrix.set_block(0, k, dense.outer(&b.clone().scaled(T::of(root))).view());
        matrix.set_block(k, 0, dense.outer(&c.clone().scaled(T::of(root.recip()))).view());
        matrix.set_block(k, k, a.view());
        matrix
    }

    /// The Hamiltonian with this `matrix`, whose σ has this `root`.
    pub fn of(dense: &Dense<T>, matrix: Matrix<T>, root: f64) -> Result<Self> {
        let k = matrix.rows() / 2;
        if !matrix.is_finite() {
            return Err(overflow::<T>());
        }
        let norm = rate_of(dense, &matrix);
        let sink = (0..k).map(|i| matrix[(i, k + i)].wide()).sum();
        Ok(Self { norm, sink, matrix, unit: T::of(root * root) })
    }

    /// The same with the symmetric `source` added to Q. It may touch only states on which S does not act, and
    /// into which A does not lead, so that the norm still bounds the rates.
    pub fn with_source(mut self, source: &Matrix<T>) -> Self {
        let (k, factor) = (self.order(), T::of(self.unit.wide().recip()));
        for (i, j) in (0..k).flat_map(|j| (0..k).map(move |i| (i, j))) {
            self.matrix[(k + i, j)] += factor * source[(i, j)];
        }
        self
    }

    /// The order of A.
    pub fn order(&self) -> usize {
        self.matrix.rows() / 2
    }
}

/// A bound for the rates of a finite `matrix`: its 1-norm, or its 2-norm with a margin if that is less.
pub(crate) fn rate_of<T: Scalar>(dense: &Dense<T>, matrix: &Matrix<T>) -> f64 {
    match matrix.norm_one() {
        one if matrix.rows() < SPECTRAL_FROM || one == 0.0 => one,
        one => one.min(SPECTRAL_MARGIN * spectral_estimate(dense, matrix, one)),
    }
}

/// ‖`matrix`‖₂ from below, by power iteration; `size` is about as large, and keeps the iterates in range.
fn spectral_estimate<T: Scalar>(dense: &Dense<T>, matrix: &Matrix<T>, size: f64) -> f64 {
    let (mut x, mut estimate) = (noise(matrix.rows(), POWER_ITERATION.0, 11), 0.0);
    for _ in 0..POWER_ITERATION.1 {
        let unit = T::of((x.norm() * size.sqrt()).recip());
        let image = dense.mul(matrix, &x.scaled(unit)).scaled(T::of(size.sqrt().recip()));
        x = dense.mul(matrix.t(), &image);
        estimate = x.norm() / image.norm();
    }
    if estimate > 0.0 { estimate } else { size }
}
