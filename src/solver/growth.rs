//! Growing modes that a basis has not met.
//!
//! A mode that the data touch only faintly changes neither the residual nor the difference between
//! bases, until it has grown for long enough to dominate. A short Arnoldi run from noise touches
//! every mode. While a growing one is missing from the basis, the residual counts as magnified by it.

use num_complex::Complex;

use super::Space;
use super::method::Method;
use crate::linalg::{Matrix, Pencil, Scalar};
use crate::subspace::{Basis, Expansion, Lift, Polynomial, Rational, SubspaceGenerator};
use crate::{ErrorKind, Result};

/// Growth by less than e to this power over the horizon is left to the estimate's margins.
const HARMLESS: f64 = 1.0;

/// A Ritz value that still moves may be an artefact of projection, and magnifies by at most this.
const UNSETTLED: f64 = 1e4;

/// The Ritz values of F that grow over the horizon, each with whether it has settled.
#[derive(Clone, Default)]
pub(super) struct Growth {
    modes: Vec<(Complex<f64>, bool)>,
}

/// The Ritz values of the first `k` columns, the same on all ranks.
pub(super) fn ritz_values<T: Scalar>(basis: &Basis<'_, T>, k: usize) -> Result<Vec<Complex<f64>>> {
    basis
        .pencil
        .rows
        .agree_on_values(basis.pencil.dense.eigenvalues(&basis.projected().resized(k, k)))
}

/// Whether A + Aᵀ is diagonally dominant and negative, which proves that nothing grows.
fn is_dissipative<T: Scalar>(pencil: &Pencil<'_, T>) -> bool {
    let Some(a) = pencil.a.entries.as_ref().filter(|_| pencil.weighted || pencil.mass.is_none())
    else {
        return false;
    };
    let dominant = |i: usize| {
        let (indices, values) = a.row(i);
        let excess = indices.iter().zip(values).map(|(&j, &value)| match j as usize {
            j if j == i => value,
            _ if pencil.a.symmetric => value.abs(),
            // An entry without a mirror counts in both its rows, which this row cannot see.
            j if a.get(j, i).is_zero() && !value.is_zero() => T::infinity(),
            j => (value + a.get(j, i)).abs() / T::of(2.0),
        });
        excess.sum::<T>() <= T::of(16.0 * T::EPSILON) * a.get(i, i).abs()
    };
    !pencil.rows.is_distributed() && (0..a.rows()).all(dominant)
}

/// Whether conjugate gradients solve with `rate` E − A from noise, which they do only if it is
/// positive definite. That is far cheaper than Arnoldi where solves are iterative anyway.
fn iterates_without_growth<T: Scalar>(pencil: &Pencil<'_, T>, rate: f64) -> Result<bool> {
    if !pencil.is_self_adjoint() || pencil.solves.are_exact() {
        return Ok(false);
    }
    match pencil.solves.is_definite_by_iteration(rate) {
        Err(error) if error.kind() == ErrorKind::InnerSolve => Ok(false),
        outcome => outcome,
    }
}

impl Growth {
    /// Looks for modes that grow over `horizon`.
    pub fn probe<T: Scalar>(method: &mut Method<'_, '_, T>, horizon: f64) -> Result<Self> {
        let (pencil, rate) = (method.problem.pencil, method.problem.pencil.rate_estimate()?);
        // A pole this slow magnifies whatever grows more slowly still, so the basis has met that too.
        let proved = method.space == Some(Space::Rational)
            && method.resolvents.bounds_growth_by(6.0 / horizon)?;
        if method.space == Some(Space::Full)
            || proved
            || is_dissipative(pencil)
            || iterates_without_growth(pencil, HARMLESS / horizon)?
        {
            return Ok(Self::default());
        }
        let solving =
            method.space.map_or(method.resolvents.prepared > 0, |space| space == Space::Rational);
        let stiffness = (rate * horizon).max(1.0);
        let (mut generator, wanted): (Box<dyn SubspaceGenerator<T>>, f64) = match solving {
            true => (Box::new(Rational::new()), 12.0 + 3.0 * stiffness.log10()),
            false => (Box::new(Polynomial), (12.0 + 2.0 * stiffness.sqrt()).min(200.0)),
        };
        let limit = (wanted as usize).min(method.limit).min(pencil.states);
        let mut basis = Basis::new(pencil, Lift::None);
        let mut block: Matrix<T> = pencil.rows.noise(pencil.size(), 1, 9);
        while basis.extend(block, limit)? > 0 && basis.columns() < limit {
            let (first, resolvents) = (basis.columns() == 1, &mut method.resolvents);
            block = generator.next_block(&mut Expansion {
                basis: &basis,
                resolvents,
                feedback: None,
                span: horizon,
                first,
                restart: first,
                wanted: limit,
            })?;
        }
        let k = basis.columns();
        let (values, earlier) = (ritz_values(&basis, k)?, ritz_values(&basis, k - k / 4)?);
        let settled = |value: Complex<f64>| {
            k < limit
                || k == pencil.states
                || earlier.iter().any(|old| (old - value).norm() <= 0.3 * value.re)
        };
        Ok(Self {
            modes: values
                .into_iter()
                .filter(|value| value.re * horizon > HARMLESS)
                .map(|value| (value, settled(value)))
                .collect(),
        })
    }

    /// The modes that are surely the model's own.
    pub fn settled(mut self) -> Self {
        self.modes.retain(|&(_, settled)| settled);
        self
    }

    /// The fastest rate of growth, or 0.
    pub fn rate(&self) -> f64 {
        self.modes.iter().map(|(value, _)| value.re).fold(0.0, f64::max)
    }

    /// The most by which a mode that is not among `known` grows in the time that is `left`.
    pub fn missing(&self, known: &[Complex<f64>], left: f64) -> f64 {
        let mut unmatched = known.to_vec();
        let growth = |&(value, settled): &(Complex<f64>, bool)| match unmatched
            .iter()
            .position(|other| (other - value).norm() <= 0.02 * value.re)
        {
            Some(at) => {
                unmatched.swap_remove(at);
                1.0
            }
            None => (value.re * left).exp().min(if settled { 1e30 } else { UNSETTLED }),
        };
        self.modes.iter().map(growth).fold(1.0, f64::max)
    }
}
