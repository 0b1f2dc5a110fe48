//! The rates and the directions that a basis still lacks (after Druskin, Simoncini and Zaslavsky).
//!
//! The solution is made of the responses x(s) = (s − F)⁻¹ D of the closed loop to its data D, over all
//! rates s. The basis gives x(s) with a residual r(s), and so with an error of at most r(s) / s. To first
//! order, that leaves an error of r xᵀ in the solution for each octave of s. Outputs that share directions,
//! or that differ in size, give this error a low rank.
//!
//! The constants here save columns.

use num_complex::Complex;

use super::poles::damping;
use super::{Basis, Guidance};
use crate::Result;
use crate::linalg::matrix::norm;
use crate::linalg::{Dense, Matrix, Scalar};

/// The initial value counts as a source that is spread over one part in so many of the span. What
/// decays faster is gone by the first output.
const INITIAL_PARTS: f64 = 30.0;

/// The solution's share at a rate falls with the first power of that rate. The gain's falls more slowly,
/// so the errors are weighed with this power.
const RATE_POWER: f64 = 0.5;

/// The rounding of a residual is about so many times that of the terms that cancel in it.
const RESIDUAL_ROUNDING: f64 = 2.0;

/// A residual at the level of rounding cannot be lowered. It counts with this power of its size over
/// that level.
const ROUNDING_DISCOUNT: f64 = 4.0;

/// A direction is left for later while its error is below this share of the largest.
const LEAST_DIRECTION: f64 = 0.1;

/// A pole is of use if the error near it is at least the first share of the most that any pole removes.
/// Near means that it damps the error to the second share. The spectrum chooses among such poles, since
/// the largest error alone neglects the fast rates until late.
const USEFUL: (f64, f64) = (0.25, 0.7);

/// An error that keeps the first share of its size, although a pole was put near it, is not of that rate. It is a
/// fast part of the residual, which only a fast pole lowers. Each such failure weighs it down by the second figure.
const FAILURE: (f64, f64) = (0.8, 0.5);

/// A continuation ignores what the basis reaches with a squared size below this power of ε.
const REGULARISATION: f64 = 0.5;

/// The error at one rate, as exp(`log_size`) `seen`.
struct RateError<T> {
    rate: f64,
    log_size: f64,
    /// Its sketch, with the norm 1.
    seen: Matrix<T>,
}

/// What the earlier blocks have done for the error at one rate.
#[derive(Clone, Copy, Debug)]
pub(super) struct RateRecord {
    rate: f64,
    /// Its size before the latest block, and whether that had a pole near it.
    log_size: f64,
    aimed_at: bool,
    /// The blocks in a row that aimed at it in vain.
    failures: u32,
}

impl RateRecord {
    /// The record of `error`, which follows on the `earlier` ones.
    fn of<T>(&RateError { rate, log_size, .. }: &RateError<T>, earlier: &[Self]) -> Self {
        let failures = match earlier.iter().find(|it| it.rate == rate) {
            Some(it) if !it.aimed_at => it.failures,
            Some(it) if log_size > it.log_size + FAILURE.0.ln() => it.failures + 1,
            _ => 0,
        };
        Self { rate, log_size, aimed_at: false, failures }
    }

    /// The logarithm of the size with which the error counts.
    fn log_weight(&self) -> f64 {
        self.log_size + f64::from(self.failures) * FAILURE.1.ln()
    }
}

/// `matrix` with the norm 1, and the norm that it had.
fn unit<T: Scalar>(matrix: Matrix<T>) -> (Matrix<T>, f64) {
    let size = matrix.norm().max(T::min_positive_value().wide());
    (matrix.scaled(T::of(size.recip())), size)
}

/// The sketched residual of a basis that covers `span`, and its errors at each of the `rates` where they can be had.
fn errors_at<T: Scalar>(
    basis: &Basis<'_, T>,
    guidance: &Guidance<T>,
    span: f64,
    rates: &[f64],
) -> (Matrix<T>, Vec<RateError<T>>) {
    let (dense, k) = (basis.pencil.dense(), basis.columns());
    let ([image, weighted], closed) = (basis.sketches(k), guidance.closed_loop(basis));
    let ((weighted, length), rounding) = (
        unit(weighted),
        RESIDUAL_ROUNDING * (T::EPSILON + basis.pencil.properties().product_noise),
    );
    let mut residual = image.scaled(T::of(length.recip()));
    let term = |j| norm(residual.column(j)) + norm(basis.projected().column(j)) / (k as f64).sqrt();
    let terms: Vec<f64> = (0..k).map(term).collect();
    dense.add_mul(&mut residual, -1.0, &weighted, basis.projected());
    let data = [&guidance.source, &guidance.gain, &guidance.initial];
    let (data, _) = unit(Matrix::beside(
        &data.map(|it| it.resized(k, it.columns())).each_ref().map(Matrix::view),
    ));
    // s x(s)
    let response = |&rate: &f64| {
        let mut shifted = closed.clone().scaled(T::of(-rate.recip()));
        shifted.add_diagonal(T::one());
        dense.solve(shifted, data.clone()).unwrap_or_else(|_| data.clone())
    };
    let responses: Vec<Matrix<T>> = rates.iter().map(response).collect();
    let error_at = |i: usize| {
        let rate = rates[i];
        let weigh = |mut x: Matrix<T>| {
            let weight = T::of(rate.min(INITIAL_PARTS / span).sqrt());
            (x.columns() - guidance.initial.columns()..x.columns())
                .for_each(|j| x.scale_column(j, weight));
            x
        };
        let (y, y_size) = unit(weigh(responses[i].clone()));
        // The part of the solution that belongs to the rates just below this one.
        let band = match i {
            0 => responses.get(1).unwrap_or(&data).clone(),
            _ => responses[i].minus(&responses[i - 1]),
        };
        let (right, right_size) =
            unit(dense.mul(weigh(band).scaled(T::of(y_size.recip())).t(), weighted.t()));
        let (r, r_size) = unit(dense.mul(&residual, &y).scaled(T::of(rate.recip())));
        let (seen, seen_size) = unit(dense.mul(&r, &right));
        let cancelled = (0..y.columns())
            .flat_map(|j| y.column(j).iter().zip(&terms).map(|(y, term)| y.wide() * term));
        let above = r_size * rate / (rounding * norm(&cancelled.collect::<Vec<_>>()));
        let log_size = [r_size, right_size, seen_size, rate.powf(-RATE_POWER)]
            .map(f64::ln)
            .iter()
            .sum::<f64>()
            + 2.0 * y_size.ln()
            + ROUNDING_DISCOUNT * above.min(1.0).ln();
        (log_size.is_finite() && seen.is_finite()).then_some(RateError { rate, log_size, seen })
    };
    let errors = (0..rates.len()).filter_map(error_at).collect();
    (residual, errors)
}

/// The errors of a basis over the rates, as the poles of one block lower them.
pub(super) struct RateErrors<T> {
    errors: Vec<RateError<T>>,
    pub records: Vec<RateRecord>,
    /// Their squared weights, relative to the largest at the start.
    squares: Vec<f64>,
    /// The sketch of the residual F V − V H.
    residual: Matrix<T>,
}

impl<T: Scalar> RateErrors<T> {
    /// The errors at the rising `rates` of a basis that covers `span`, after the blocks that left the `earlier` records.
    pub fn new(
        basis: &Basis<'_, T>,
        guidance: &Guidance<T>,
        span: f64,
        rates: &[f64],
        earlier: &[RateRecord],
    ) -> Self {
        let (residual, errors) = errors_at(basis, guidance, span, rates);
        let records = Vec::from_iter(errors.iter().map(|it| RateRecord::of(it, earlier)));
        let top = records.iter().map(RateRecord::log_weight).fold(f64::MIN, f64::max);
        let squares = records.iter().map(|it| (2.0 * (it.log_weight() - top)).exp()).collect();
        Self { errors, records, squares, residual }
    }

    /// Each error with the factor by which `pole` damps it, and the square that this removes.
    fn removed(&self, pole: Complex<f64>) -> impl Iterator<Item = (&RateError<T>, f64, f64)> {
        self.errors.iter().zip(&self.squares).map(move |(error, square)| {
            let left = damping(error.rate.into(), pole);
            (error, left, square * (1.0 - left * left))
        })
    }

    /// Those of the `poles` near which the error is worth lowering now.
    pub fn useful_among(&self, poles: &[Complex<f64>]) -> Vec<Complex<f64>> {
        let within = |pole, reach: f64| {
            self.removed(pole).filter(|it| it.1 <= reach).map(|it| it.2).sum::<f64>()
        };
        let least =
            USEFUL.0.powi(2) * poles.iter().map(|&pole| within(pole, 1.0)).fold(0.0, f64::max);
        poles.iter().copied().filter(|&pole| within(pole, USEFUL.1) > least).collect()
    }

    /// The principal directions of the errors that `pole` can remove, as the sketch sees them.
    fn directions(&self, dense: &Dense<T>, pole: Complex<f64>) -> Result<Matrix<T>> {
        let mut sizes = Matrix::zeros(self.residual.rows(), self.residual.rows());
        for (RateError { seen, .. }, _, weight) in self.removed(pole) {
            dense.add_mul(&mut sizes, weight, seen, seen.t());
        }
        let (values, vectors) = dense.symmetric_eigen(&sizes)?;
        let count =
            values.iter().take_while(|&&it| it > LEAST_DIRECTION.powi(2) * values[0]).count();
        Ok(vectors.resized(vectors.rows(), count))
    }

    /// The continuation t for which (`pole` − F)⁻¹ V t adds those directions to `basis`.
    ///
    /// What is new in that block is the solve with R (`pole` − H)⁻¹ t. Of all the t that give the same, the
    /// shortest cancels least in the orthogonalisation (Berljafa and Güttel).
    pub fn continuation(&self, basis: &Basis<'_, T>, pole: Complex<f64>) -> Result<Matrix<T>> {
        let dense = basis.pencil.dense();
        let mut shifted = basis.projected().transpose().scaled(T::of(-pole.re.recip()));
        shifted.add_diagonal(T::one());
        let Ok(reach) = dense.solve(shifted, self.residual.transpose()) else {
            return Ok(Matrix::zeros(basis.columns(), 0));
        };
        let (reach, _) = unit(reach);
        let mut normal = dense.mul(reach.t(), &reach);
        normal.add_diagonal(T::of(T::EPSILON.powf(REGULARISATION)));
        let mut continuation =
            dense.mul(&reach, &dense.solve(normal, self.directions(dense, pole)?)?);
        for j in 0..continuation.columns() {
            let length = norm(continuation.column(j)).max(T::min_positive_value().wide());
            continuation.scale_column(j, T::of(length.recip()));
        }
        Ok(continuation)
    }

    /// Takes the errors as lowered by `pole`.
    pub fn damp(&mut self, pole: Complex<f64>) {
        for (record, square) in self.records.iter_mut().zip(&mut self.squares) {
            let left = damping(record.rate.into(), pole);
            *square *= left * left;
            record.aimed_at |= left <= USEFUL.1;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_error_counts_less_while_poles_near_it_fail_and_in_full_once_one_succeeds() {
        let mut records = Vec::new();
        for (size, aimed_at, weight) in [
            (1.0, false, 1.0),
            (1.0, true, 1.0),
            (0.9, true, 0.45),
            (1.0, false, 0.25),
            (0.4, true, 0.1),
            (0.2, true, 0.2),
        ] {
            let error =
                RateError::<f64> { rate: 3.0, log_size: f64::ln(size), seen: Matrix::default() };
            let record = RateRecord::of(&error, &records);
            approx::assert_relative_eq!(record.log_weight().exp(), weight, max_relative = 1e-12);
            records = vec![RateRecord { aimed_at, ..record }];
        }
    }
}
