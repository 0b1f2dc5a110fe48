//! Solves with the parts of a residual, and the directions that they give the basis.

use std::ops::Range;

use super::context::Context;
use super::residual::{Kind, Part};
use crate::Result;
use crate::linalg::matrix::norm;
use crate::linalg::tall::{add_to, scale_columns};
use crate::linalg::{MatMut, Matrix, Scalar};
use crate::pencil::Resolvents;
use crate::riccati::Projection;
use crate::subspace::{Basis, real_poles};

/// The columns of each part that measure its size. Guards accuracy.
const PROBES: usize = 3;

/// The size of the bands sums the error over all its directions and many times. This share of it is still more than the
/// largest error at one time. Guards accuracy.
const BAND_SHARE: f64 = 0.3;

/// An abrupt change of the model can gather the error at one time, and in one direction. So that share is multiplied by
/// the largest change between two output times, up to this. Guards accuracy.
const MAX_CHANGE: f64 = 7.0;

/// So many columns are solved for each that joins the basis. Saves estimates.
const OVERSAMPLING: f64 = 1.5;

/// A correction needs only a digit or two, as if its basis had this error. Saves time.
pub(super) const ROUGH_SOLVES: f64 = 1e-12;

/// Where the integral of the residual must be lowered too, a band counts with this power of its pole times the
/// horizon. Saves estimates.
const FAST_BANDS: f64 = 0.5;

/// A part of the residual, with its size.
#[derive(Clone)]
pub(super) struct Measured<T> {
    part: Part<T>,
    /// Its columns among the probes.
    probes: Range<usize>,
    /// The root of the mean square of the lifted probes, and the relative error that it stands for.
    size: f64,
    error: f64,
    /// The share of it that the input sees.
    seen: f64,
}

/// The measured parts of one residual.
#[derive(Clone, Default)]
pub(super) struct Residual<T> {
    parts: Vec<Measured<T>>,
    /// The solves of the first columns of each.
    probes: Matrix<T>,
    /// The share of the bands that counts as an error.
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

    /// An error that the solution is taken to have, however little it differs from earlier ones.
    pub fn least_error(&self) -> f64 {
        (self.share * self.corrected())
            .max(self.of(|kind| matches!(kind, Kind::Impulse | Kind::Source)))
    }

    /// The part of that which lies where the input sees it. The gain and the feedforward have it in full, although the
    /// basis may lack every direction in which it would show.
    pub fn least_seen_error(&self) -> f64 {
        let parts =
            self.parts.iter().filter(|it| matches!(it.part.kind, Kind::Band(_) | Kind::Impulse));
        self.share * norm(&Vec::from_iter(parts.map(|it| it.seen * it.error)))
    }

    /// The relative size of its integral over time, if that was measured.
    pub fn integral(&self) -> f64 {
        self.of(|kind| kind == Kind::Integral)
    }
}

/// The frozen models, with their solves.
pub(super) struct Corrector<'s, 'a, T: Scalar> {
    pub context: &'a Context<'a, T>,
    /// Those of the first point, and of the others.
    pub first: &'s Resolvents<'a, T>,
    pub others: &'s [Resolvents<'a, T>],
    /// [Γ, Z]
    pub thin: Matrix<T>,
}

impl<'a, T: Scalar> Corrector<'_, 'a, T> {
    fn resolvents(&self, point: usize) -> &Resolvents<'a, T> {
        point.checked_sub(1).map_or(self.first, |it| &self.others[it])
    }

    /// The parts that a residual has, without any samples. It has bands if it is to be corrected `with_solves`.
    pub fn parts(&self, with_solves: bool, with_integral: bool) -> Vec<Part<T>> {
        let (variation, mut parts) = (self.context.variation, Vec::new());
        for point in 0..=self.others.len() {
            let poles = real_poles(self.resolvents(point).pencil, variation.signals.horizon());
            let bands = poles.into_iter().filter(|_| with_solves).map(Kind::Band);
            let others = [
                with_integral.then_some(Kind::Integral),
                variation.lifts_with_time().then_some(Kind::Impulse),
                (!variation.layout.mass.is_empty()).then_some(Kind::Source),
            ];
            let kinds = bands.chain(others.into_iter().flatten());
            parts.extend(kinds.map(|kind| Part { point, kind, coefficients: Matrix::default() }));
        }
        parts
    }

    /// Measures the sampled `parts` against a solution of this `scale`, whose basis has this `projection` of the data
    /// and lifted columns of about this `length`. Between two output times, the model has at most this `change`.
    pub fn measure(
        &self,
        basis: &Basis<'_, T>,
        (mut parts, change): (Vec<Part<T>>, f64),
        scale: f64,
        (projection, length): (&Projection<'_, T>, f64),
    ) -> Result<Residual<T>> {
        let (pencil, mut measured) = (basis.pencil, Vec::new());
        for part in &mut parts {
            part.coefficients =
                pencil.rows().agree_on(Ok(std::mem::take(&mut part.coefficients)))?;
        }
        parts.retain(|it| it.coefficients.columns() > 0);
        let mut solved = pencil.workspace().scratch(PROBES * parts.len());
        let first_columns = Vec::from_iter(parts.iter().map(|it| (it, 0..PROBES)));
        self.solve(basis, &first_columns, solved.view_mut())?;
        let (lifted, seen) = (lifted(basis, &solved)?, projection.seen_by_input(solved.view())?);
        for (index, part) in parts.into_iter().enumerate() {
            let (probes, rows) = (index * PROBES..(index + 1) * PROBES, lifted.rows());
            let entries = &lifted.as_slice()[rows * probes.start..rows * probes.end];
            let size = pencil.rows().norm(entries)? / (PROBES as f64).sqrt();
            // The source enters the solution squared, and a cross term enters the gain as it is.
            let error = match part.kind {
                Kind::Source if self.context.variation.has_cross_term() => size,
                Kind::Source => size * size,
                _ if size == 0.0 => 0.0,
                _ => (size / scale).min(T::EPSILON.recip()),
            };
            let seen = length * norm(&seen[probes.clone()]) / (PROBES as f64).sqrt();
            measured.push(Measured { part, probes, size, error, seen: (seen / size).min(1.0) });
        }
        pencil.workspace().recycle(lifted);
        let share = BAND_SHARE * change.clamp(1.0, MAX_CHANGE);
        Ok(Residual { parts: measured, probes: solved, share })
    }

    /// Fills `block` with the solves for some columns of each of the `parts`, side by side.
    fn solve(
        &self,
        basis: &Basis<'_, T>,
        parts: &[(&Part<T>, Range<usize>)],
        mut block: MatMut<'_, T>,
    ) -> Result<()> {
        if parts.is_empty() {
            return Ok(());
        }
        self.forces(basis, parts, block.view_mut())?;
        let pole =
            |part: &Part<T>| if let Kind::Band(pole) = part.kind { Some(pole) } else { None };
        let mut rest = block;
        let alike =
            parts.chunk_by(|a, b| a.0.point == b.0.point && pole(a.0).and(pole(b.0)).is_some());
        // Two solves run side by side.
        for pair in alike.flat_map(|it| it.chunks(2)) {
            let (resolvents, own) =
                (self.resolvents(pair[0].0.point), pair.iter().map(|it| it.1.len()).sum());
            let columns;
            (columns, rest) = rest.split_at_column(own);
            match pair.iter().map(|it| Some((pole(it.0)?, it.1.len()))).collect::<Option<Vec<_>>>()
            {
                Some(poles) => {
                    resolvents.pencil.relax_solves(ROUGH_SOLVES);
                    resolvents.solve(&poles, columns)?;
                }
                None => resolvents.pencil.solve_mass(columns)?,
            }
        }
        Ok(())
    }

    /// Fills `sum` with those columns at full size.
    fn forces(
        &self,
        basis: &Basis<'_, T>,
        parts: &[(&Part<T>, Range<usize>)],
        mut sum: MatMut<'_, T>,
    ) -> Result<()> {
        let (pencil, dense, k) = (basis.pencil, basis.pencil.dense(), basis.columns());
        let all = Matrix::beside(&Vec::from_iter(
            parts.iter().map(|it| it.0.coefficients.column_range(it.1.clone())),
        ));
        let Context { a, mass, .. } = self.context;
        let (count, width) = (a.len() + mass.len().max(1), all.columns());
        dense.tall_product(
            sum.view_mut(),
            self.thin.view(),
            all.block(count * k..all.rows(), 0..width),
        );
        let [mut states, mut image] = [0; 2].map(|_| pencil.workspace().scratch(width));
        for index in 0..count {
            dense.tall_product(
                states.view_mut(),
                basis.vectors().view(),
                all.block(index * k..(index + 1) * k, 0..width),
            );
            match a.iter().chain(*mass).nth(index) {
                Some(term) => term.apply_into(states.view(), image.view_mut())?,
                None => pencil.apply_mass(states.view(), image.view_mut())?,
            }
            add_to(sum.view_mut(), &image);
        }
        [states, image].into_iter().for_each(|it| pencil.workspace().recycle(it));
        Ok(())
    }

    /// Samples of the error that `residual` stands for, which will do for the `wanted` number of its
    /// [`principal_directions`].
    pub fn samples(
        &self,
        basis: &Basis<'_, T>,
        residual: &Residual<T>,
        (wanted, cut): (usize, f64),
    ) -> Result<Matrix<T>> {
        let (pencil, horizon) = (basis.pencil, self.context.variation.signals.horizon());
        let has = |test: fn(Kind) -> bool| residual.parts.iter().any(|it| test(it.part.kind));
        let (has_bands, has_integral) =
            (has(|it| matches!(it, Kind::Band(_))), has(|it| it == Kind::Integral));
        let merit = |it: &Measured<T>| match it.part.kind {
            Kind::Integral if has_bands => 0.0,
            Kind::Band(pole) if has_integral => {
                it.error * (pole * horizon).max(1.0).powf(FAST_BANDS)
            }
            _ => it.error,
        };
        let top = residual.parts.iter().map(merit).fold(0.0, f64::max);
        let need = |it: &Measured<T>| (merit(it) / (cut * top)).ln().max(0.0);
        let total: f64 = residual.parts.iter().map(need).sum();
        let columns = |it: &Measured<T>| {
            ((OVERSAMPLING * wanted as f64 * need(it) / total) as usize)
                .clamp(PROBES, it.part.coefficients.columns())
        };
        let mut counts = Vec::from_iter(
            residual.parts.iter().map(|it| if need(it) > 0.0 { columns(it) as f64 } else { 0.0 }),
        );
        pencil.rows().agree_in_place(&mut counts)?;
        let chosen = Vec::from_iter(
            residual
                .parts
                .iter()
                .zip(counts.into_iter().map(|it| it as usize))
                .filter(|it| it.1 > 0),
        );
        let more =
            chosen.iter().filter(|it| it.1 > PROBES).map(|(it, count)| (&it.part, PROBES..*count));
        let mut block = pencil.workspace().scratch(chosen.iter().map(|it| it.1).sum());
        let (mut known, fresh) = block.view_mut().split_at_column(PROBES * chosen.len());
        self.solve(basis, &Vec::from_iter(more), fresh)?;
        for (it, _) in &chosen {
            let mut own;
            (own, known) = known.split_at_column(PROBES);
            own.copy_from(residual.probes.column_range(it.probes.clone()));
        }
        let weight = |&(it, count): &(&Measured<T>, usize)| {
            T::of(merit(it) / top / it.size / (count as f64).sqrt())
        };
        let of_more = chosen.iter().flat_map(|it| vec![weight(it); it.1 - PROBES]);
        let weights = chosen.iter().flat_map(|it| [weight(it); PROBES]).chain(of_more);
        scale_columns(&mut block, &Vec::from_iter(weights));
        Ok(block)
    }
}

/// `block` in the user's states, in spare memory.
fn lifted<T: Scalar>(basis: &Basis<'_, T>, block: &Matrix<T>) -> Result<Matrix<T>> {
    let mut copy = basis.pencil.workspace().scratch(block.columns());
    copy.view_mut().copy_from(block.view());
    basis.pencil.lift(copy)
}

/// Those of `block` outside `basis`: at most the `wanted` number, down to the share `cut` of the largest.
pub(super) fn principal_directions<T: Scalar>(
    basis: &Basis<'_, T>,
    mut block: Matrix<T>,
    (wanted, cut): (usize, f64),
) -> Result<Matrix<T>> {
    let (pencil, dense) = (basis.pencil, basis.pencil.dense());
    let known = basis.coordinates(block.view())?;
    dense.tall_subtract(block.view_mut(), basis.vectors().view(), &known);
    let lifted = lifted(basis, &block)?;
    let gram = pencil.rows().inner(dense, &[lifted.view()], lifted.view())?.cast();
    pencil.workspace().recycle(lifted);
    let leading = dense.symmetric_eigen(&gram).map(|(values, vectors)| {
        let count =
            values.iter().take(wanted).take_while(|&&it| it > cut * cut * values[0]).count();
        vectors.resized(vectors.rows(), count)
    });
    dense.tall_transform(&mut block, &pencil.rows().agree_on(leading)?);
    Ok(block)
}
