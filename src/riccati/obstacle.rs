//! The modes that leave an algebraic Riccati equation no stabilising solution, by the test of Popov,
//! Belevitch and Hautus.

use num_complex::Complex;

use super::{Meaning, Projection, Reduced};
use crate::flow::SmallEquation;
use crate::linalg::matrix::norm;
use crate::linalg::rows::noise;
use crate::linalg::{Dense, Matrix, Scalar};
use crate::subspace::Basis;
use crate::{Error, ErrorKind, Result};

/// Rounding leaves an eigenvector a residual of so many ε of its matrix.
const ROUNDING: f64 = 30.0;
/// Rounding splits a triple eigenvalue by ε to this power.
const SPLITTING: f64 = 1.0 / 3.0;
/// So many of the likeliest modes are tested. Saves time.
const TESTED: usize = 3;

/// How exactly a mode must fail the test.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Evidence {
    /// To near rounding, and on the imaginary axis. Such a mode spoils a solution that seems to be good.
    Marginal,
    /// To near rounding, which is enough to stop looking for a solution.
    Conclusive,
    /// To half the digits, which explains why none was found.
    Likely,
}

impl Meaning {
    /// What a mode lacks if the quadratic term does not act on it, and if the constant term does not.
    fn faults(self) -> [&'static str; 2] {
        match self {
            Self::Regulator => [
                "out of the inputs' reach; add an input that acts on it",
                "unseen by the cost; give it a weight in C or Q",
            ],
            Self::Filter => [
                "unseen by the measurements; add one that sees it",
                "not excited by the process noise; let G act on it",
            ],
            Self::Equation => [
                "not acted on by the quadratic term; change A or S",
                "not excited by the constant term; let C act on it",
            ],
        }
    }
}

/// A mode, as messages name it.
pub(crate) fn named(mode: Complex<f64>) -> String {
    match mode.im {
        0.0 if mode.re == 0.0 => "0".into(),
        0.0 => format!("{:.4e}", mode.re),
        im if mode.re == 0.0 => format!("±{:.4e}i", im.abs()),
        im => format!("{:.4e} ± {:.4e}i", mode.re, im.abs()),
    }
}

/// The test on one projected operator.
struct Hautus<'a, T: Scalar> {
    dense: &'a Dense<T>,
    /// The relative size below which a coupling or a residual counts as none.
    threshold: f64,
    /// The residual that rounding leaves.
    rounding: f64,
    /// The size below which an eigenvalue may be zero.
    null_rate: f64,
}

impl<T: Scalar> Hautus<'_, T> {
    /// Whether an x has (`operator` − `mode`) x = 0 and `ports`ᵀ x = 0. The operator may have further rows,
    /// which hold the residual of the basis.
    fn fails(&self, operator: &Matrix<T>, mode: Complex<f64>, ports: &Matrix<T>) -> Result<bool> {
        let own = if mode.norm() == 0.0 { self.null_rate } else { self.threshold * mode.norm() };
        let allowed = (own + self.rounding).max(T::min_positive_value().wide());
        let (ports, shifted) = (ports.transpose(), operator.shifted(mode));
        let none = Matrix::zeros(ports.rows(), ports.columns());
        let ports = if mode.im == 0.0 { ports } else { ports.with_imaginary(&none) };
        let ports = ports.scaled(T::of(allowed / self.threshold));
        Ok(self.dense.least_singular_value(&Matrix::stacked(&[shifted.view(), ports.view()]))?
            <= allowed)
    }

    /// Those of the `modes` of `a` that a random feedback through `ports` moves least.
    fn likeliest(
        &self,
        a: &Matrix<T>,
        ports: &Matrix<T>,
        mut modes: Vec<Complex<f64>>,
    ) -> Result<Vec<Complex<f64>>> {
        if modes.len() > TESTED {
            let (mut moved, size) =
                (a.clone(), modes.iter().map(|it| it.norm()).fold(0.0, f64::max));
            self.dense.add_mul(&mut moved, size, &noise(a.rows(), ports.columns(), 31), ports.t());
            let moved = self.dense.eigenvalues(&moved)?;
            let shift = |mode: &Complex<f64>| {
                moved.iter().map(|it| (it - mode).norm()).fold(f64::MAX, f64::min)
            };
            modes.sort_by(|a, b| shift(a).total_cmp(&shift(b)));
            modes.truncate(TESTED);
        }
        Ok(modes)
    }
}

/// The columns of `ports`, each relative to its own length, or to a longer one among the `lengths`.
fn relative<T: Scalar>(ports: &Matrix<T>, lengths: &[f64]) -> Matrix<T> {
    let mut unit = ports.clone();
    for j in 0..ports.columns() {
        let length = norm(ports.column(j)).max(lengths.get(j).copied().unwrap_or(0.0));
        unit.scale_column(j, T::of(length.max(T::min_positive_value().wide()).recip()));
    }
    unit
}

/// Fails with the mode at fault, if `basis` holds one.
pub(super) fn check_solvable<T: Scalar>(
    projection: &Projection<'_, T>,
    basis: &Basis<'_, T>,
    Reduced { dense, equation: SmallEquation { a, b, c, .. }, .. }: &Reduced<T>,
    evidence: Evidence,
) -> Result<()> {
    let (model, k) = (basis.pencil.properties(), a.rows());
    let (unit, size) = (T::EPSILON + model.product_noise, a.norm_one().max(model.typical_rate));
    let power = match evidence {
        Evidence::Marginal | Evidence::Conclusive => 0.75,
        Evidence::Likely => 0.45,
    };
    let test = Hautus {
        dense,
        threshold: unit.powf(power),
        rounding: ROUNDING * unit * size,
        null_rate: model.null_rate,
    };
    let (values, blur) = (dense.eigenvalues(a)?, unit.powf(SPLITTING));
    let near_axis = values.iter().filter(|it| it.im > 0.0 && it.re.abs() <= blur * it.im);
    let zero = values.iter().any(|it| it.norm() <= blur * size).then(Complex::default);
    let marginal: Vec<_> =
        zero.into_iter().chain(near_axis.map(|it| Complex::new(0.0, it.im))).collect();
    let growing =
        values.iter().filter(|it| it.re > 0.0 && it.im >= 0.0 && evidence != Evidence::Marginal);
    let unstable = marginal.iter().chain(growing).copied().collect();

    let [mut residual, weighted] = basis.sketches(k);
    dense.add_mul(&mut residual, -1.0, &weighted, basis.projected());
    let per_column = if basis.is_complete() { 0.0 } else { (k as f64).sqrt() / weighted.norm() };
    let whole = Matrix::stacked(&[a.view(), residual.scaled(T::of(per_column)).view()]);
    let [out_of_reach, unseen] = projection.equation.meaning().faults();
    let refuse = |mode: Complex<f64>, fault: &str| {
        let place = if mode.re == 0.0 {
            "on the imaginary axis, as far as rounding can tell,"
        } else {
            "unstable"
        };
        let message = format!(
            "there is no stabilising solution: the mode {} is {place} and {fault}, or take a finite horizon",
            named(mode)
        );
        Err(Error::new(ErrorKind::Unstabilizable, message))
    };
    let (b, c) = (relative(b, &projection.input_lengths), relative(c, &[]));
    for mode in test.likeliest(a, &b, unstable)? {
        if test.fails(&whole, mode, &b)? {
            return refuse(mode, out_of_reach);
        }
    }
    let transposed = a.transpose();
    for mode in test.likeliest(&transposed, &c, marginal)? {
        if test.fails(&transposed, mode, &c)? && test.fails(&whole, mode, &Matrix::zeros(k, 0))? {
            return refuse(mode, unseen);
        }
    }
    Ok(())
}
