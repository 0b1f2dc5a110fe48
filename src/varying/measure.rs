//! The size of a residual, from solves with a few columns of each of its parts.

use std::ops::Range;

use super::correction::{Corrector, lifted};
use super::residual::{Kind, Part};
use crate::Result;
use crate::linalg::matrix::norm;
use crate::linalg::{Matrix, Scalar};
use crate::riccati::Projection;
use crate::subspace::Basis;

/// The columns of each part that measure its size. Guards accuracy.
pub(super) const PROBES: usize = 3;

/// So few can show a part of rank one several times too small. So before a residual ends a solve, each part that has
/// the first share of the whole is measured with the second number of columns. Guards accuracy.
const CONFIRMED: (f64, usize) = (0.3, 12);

/// The size of the bands sums the error over all its directions and many times. At least this share of it counts as an
/// error. Guards accuracy.
const BAND_SHARE: f64 = 0.3;

/// An abrupt change of the model can gather the error at one time, and in one direction. So that share is multiplied by
/// the largest change between two output times, up to this. Guards accuracy.
const MAX_CHANGE: f64 = 7.0;

/// The error is a hundredth of the bands on a stiff plate, and up to twice their size on a mild model in modal form. So
/// they count with the first multiple of the share that proved real on an earlier basis, up to the second figure.
/// Guards accuracy.
const REALISED: (f64, f64) = (10.0, 3.0);

/// A part of the residual, with its size.
#[derive(Clone)]
pub(super) struct Measured<T> {
    pub part: Part<T>,
    /// Its columns among the probes.
    pub probes: Range<usize>,
    /// The root of the mean square of the lifted probes, and the relative error that it stands for.
    pub size: f64,
    pub error: f64,
    /// The share of it that the input sees.
    seen: f64,
}

/// The measured parts of one residual.
#[derive(Clone, Default)]
pub(super) struct Residual<T> {
    pub parts: Vec<Measured<T>>,
    /// The solves of the first columns of each.
    pub probes: Matrix<T>,
    /// The least share of the bands that counts as an error.
    share: f64,
}

impl<T: Scalar> Residual<T> {
    fn of(&self, wanted: impl Fn(Kind) -> bool) -> f64 {
        norm(&Vec::from_iter(
            self.parts.iter().filter(|it| wanted(it.part.kind)).map(|it| it.error),
        ))
    }

    /// The relative error that the corrections stand for.
    pub fn corrected(&self) -> f64 {
        let has_bands = self.parts.iter().any(|it| matches!(it.part.kind, Kind::Band(_)));
        self.of(|kind| kind != Kind::Integral || !has_bands)
    }

    /// The multiple of the bands that counts, if an earlier solution had this share of its own as its error.
    fn margin(&self, realised: f64) -> f64 {
        (REALISED.0 * realised).min(REALISED.1).max(self.share)
    }

    /// An error that the solution is taken to have, if that share was `realised`.
    pub fn least_error(&self, realised: f64) -> f64 {
        (self.margin(realised) * self.corrected())
            .max(self.of(|kind| matches!(kind, Kind::Impulse | Kind::Source)))
    }

    /// The same where the input sees it. The gain and the feedforward have it in full, although the
    /// basis may lack every direction in which it would show.
    pub fn least_seen_error(&self, realised: f64) -> f64 {
        let parts =
            self.parts.iter().filter(|it| matches!(it.part.kind, Kind::Band(_) | Kind::Impulse));
        self.margin(realised) * norm(&Vec::from_iter(parts.map(|it| it.seen * it.error)))
    }

    /// The relative size of its integral over time, if that was measured.
    pub fn integral(&self) -> f64 {
        self.of(|kind| kind == Kind::Integral)
    }
}

/// What a residual is measured against.
pub(super) struct Scaling<'y, T: Scalar> {
    pub tolerance: f64,
    /// The norm of the solution.
    pub scale: f64,
    /// The data on its basis, whose lifted columns have about this `length`.
    pub projection: &'y Projection<'y, T>,
    pub length: f64,
}

impl<T: Scalar> Corrector<'_, '_, T> {
    /// Measures the sampled `parts` against the `scaling`. Between two output times, the model has at most this `change`.
    pub fn measure(
        &self,
        basis: &Basis<'_, T>,
        (mut parts, change): (Vec<Part<T>>, f64),
        scaling: &Scaling<'_, T>,
    ) -> Result<Residual<T>> {
        for part in &mut parts {
            part.coefficients =
                basis.pencil.rows().agree_on(Ok(std::mem::take(&mut part.coefficients)))?;
        }
        parts.retain(|it| it.coefficients.columns() > 0);
        let first_columns = Vec::from_iter(parts.iter().map(|it| (it, 0..PROBES)));
        let (probes, sizes) = self.probe(basis, &first_columns, scaling)?;
        let measured = |(index, (part, [size, seen])): (usize, (Part<T>, [f64; 2]))| {
            let (probes, error) =
                (index * PROBES..(index + 1) * PROBES, self.error(&part, size, scaling));
            Measured { part, probes, size, error, seen: (seen / size).min(1.0) }
        };
        let parts = Vec::from_iter(parts.into_iter().zip(sizes).enumerate().map(measured));
        let share = BAND_SHARE * change.clamp(1.0, MAX_CHANGE);
        let mut residual = Residual { parts, probes, share };
        if basis.pencil.rows().all(residual.least_error(0.0) <= scaling.tolerance)? {
            self.confirm(basis, &mut residual, scaling)?;
        }
        Ok(residual)
    }

    /// Measures the largest parts of `residual` with more columns.
    fn confirm(
        &self,
        basis: &Basis<'_, T>,
        residual: &mut Residual<T>,
        scaling: &Scaling<'_, T>,
    ) -> Result<()> {
        let ((share, columns), corrected) = (CONFIRMED, residual.corrected());
        let is_large = |it: &&mut Measured<T>| {
            it.error > share * corrected && it.part.coefficients.columns() >= columns
        };
        let large = Vec::from_iter(residual.parts.iter_mut().filter(is_large));
        let more = Vec::from_iter(large.iter().map(|it| (&it.part, PROBES..columns)));
        let (solved, sizes) = self.probe(basis, &more, scaling)?;
        basis.pencil.workspace().recycle(solved);
        let known = PROBES as f64 / columns as f64;
        let pooled = |old: f64, new: f64| (old * known.sqrt()).hypot(new * (1.0 - known).sqrt());
        for (it, [size, seen]) in large.into_iter().zip(sizes) {
            let (size, seen) = (pooled(it.size, size), pooled(it.seen * it.size, seen));
            (it.size, it.seen) = (size, (seen / size).min(1.0));
            it.error = self.error(&it.part, size, scaling);
        }
        Ok(())
    }

    /// The solves for some columns of each of the `parts`. For each, also the root of their mean square in the user's
    /// states, and the same for what the input sees of them.
    fn probe(
        &self,
        basis: &Basis<'_, T>,
        parts: &[(&Part<T>, Range<usize>)],
        Scaling { projection, length, .. }: &Scaling<'_, T>,
    ) -> Result<(Matrix<T>, Vec<[f64; 2]>)> {
        let (pencil, mut sizes, mut first) = (basis.pencil, Vec::new(), 0);
        let mut solved = pencil.workspace().scratch(parts.iter().map(|it| it.1.len()).sum());
        self.solve(basis, parts, solved.view_mut())?;
        let (lifted, seen) = (lifted(basis, &solved)?, projection.seen_by_input(solved.view())?);
        for count in parts.iter().map(|it| it.1.len()) {
            let (end, rows) = (first + count, lifted.rows());
            let size = pencil.rows().norm(&lifted.as_slice()[rows * first..rows * end])?;
            sizes.push(
                [size, length * norm(&seen[first..end])].map(|it| it / (count as f64).sqrt()),
            );
            first = end;
        }
        pencil.workspace().recycle(lifted);
        Ok((solved, sizes))
    }

    /// The relative error that a `part` of this `size` stands for.
    fn error(&self, part: &Part<T>, size: f64, scaling: &Scaling<'_, T>) -> f64 {
        // The source enters the solution squared, and a cross term enters the gain as it is.
        match part.kind {
            Kind::Source if self.context.variation.has_cross_term() => size,
            Kind::Source => size * size,
            _ if size == 0.0 => 0.0,
            _ => (size / scaling.scale).min(T::EPSILON.recip()),
        }
    }
}
