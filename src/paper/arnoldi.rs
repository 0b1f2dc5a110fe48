//! The block Arnoldi process, and the decomposition that it leaves.

use num_complex::Complex;

use super::{check_size, check_system};
use crate::linalg::dense::overflow;
use crate::linalg::{Dense, Matrix, Scalar, memory};
use crate::solver::{Problem, Projection, Reduced, timed};
use crate::subspace::orthogonalise::orthonormalise;
use crate::subspace::{Basis, Expansion, Polynomial, Rational, Resolvents, SubspaceGenerator};
use crate::{Equation, Result, Timings};

/// The matrices of the basis's order that the projected equation holds at its peak.
const SMALL_MATRICES: f64 = 48.0;

/// The decomposition A V = V H + U G of a block Krylov space, where [V, U] is orthonormal.
///
/// Columns that add nothing are dropped, so later blocks can be narrower than the first. With a mass
/// matrix, A stands for E⁻¹A, and the inner product is that of E where E is positive definite.
#[derive(Clone, Debug)]
pub struct Arnoldi<T: Scalar = f64> {
    pub(super) dense: Dense<T>,
    basis: Matrix<T>,
    projected: Matrix<T>,
    remainder: Remainder<T>,
    /// The block that the space started from, in the coordinates of V.
    start: Matrix<T>,
    widths: Vec<usize>,
}

/// A V − V H = U G
#[derive(Clone, Debug)]
pub(super) struct Remainder<T> {
    next: Matrix<T>,
    pub coupling: Matrix<T>,
}

impl<T: Scalar> Arnoldi<T> {
    /// V, with one row for each state.
    pub fn basis(&self) -> &Matrix<T> {
        &self.basis
    }

    /// H = Vᵀ A V. In the polynomial space it is block Hessenberg up to rounding, and block
    /// tridiagonal for a self-adjoint A.
    pub fn projected(&self) -> &Matrix<T> {
        &self.projected
    }

    /// U, the paper's Uₖ₊₁. It has no columns if the space is invariant. In a rational space, its
    /// columns beyond the width of the first block stand for rounding errors only.
    pub fn next_block(&self) -> &Matrix<T> {
        &self.remainder.next
    }

    /// G = Uᵀ A V. In the polynomial space it is the paper's Hₖ₊₁,ₖ Eₖᵀ, and zero but for the columns
    /// of the last block.
    pub fn coupling(&self) -> &Matrix<T> {
        &self.remainder.coupling
    }

    /// The number of columns in each block of V.
    pub fn block_widths(&self) -> &[usize] {
        &self.widths
    }

    /// V exp(t H) Vᵀ B, which approximates exp(t A) B for the block B that the space started from.
    pub fn exponential(&self, time: f64) -> Result<Matrix<T>> {
        check_size("the time", time)?;
        let small = self.dense.expm(&self.projected.clone().scaled(T::of(time)))?;
        let image = self.dense.tall_mul(self.basis.view(), &self.dense.mul(&small, &self.start));
        if image.is_finite() { Ok(image) } else { Err(overflow::<T>()) }
    }
}

/// What the bases of one equation share, from one time step to the next.
pub(super) struct Setting<'a, T: Scalar> {
    pub problem: &'a Problem<'a, T>,
    resolvents: Resolvents<'a, T>,
    poles: Option<&'a [Complex<f64>]>,
}

/// Checks `equation`, and runs `work` on its setting. Without `poles` the space is polynomial.
pub(super) fn with_setting<T: Scalar, R>(
    dense: Dense<T>,
    equation: &Equation<'_, T>,
    poles: Option<&[Complex<f64>]>,
    work: impl FnOnce(&mut Setting<'_, T>) -> Result<R>,
) -> Result<R> {
    check_system(&equation.system)?;
    // The Arnoldi relation holds only as far as inner solves are accurate.
    let inner_tolerance = T::EPSILON.powf(0.75);
    equation.system.with_pencil(dense, equation.orientation, inner_tolerance, |pencil| {
        let problem = &Problem::new(pencil, equation)?;
        let resolvents = Resolvents::new(pencil, memory::total() as f64 / 4.0);
        work(&mut Setting { problem, resolvents, poles })
    })
}

/// A basis of the space of [Z, C] that grows block by block.
pub(super) struct Process<'s, 'a, T: Scalar> {
    setting: &'s mut Setting<'a, T>,
    projection: Projection<'a, T>,
    generator: Box<dyn SubspaceGenerator<T>>,
    widths: Vec<usize>,
    pub timings: Timings,
}

impl<'s, 'a, T: Scalar> Process<'s, 'a, T> {
    pub fn new(setting: &'s mut Setting<'a, T>, z: &Matrix<T>) -> Result<Self> {
        let mut timings = Timings::default();
        let projection = timed(&mut timings.orthogonalization, || {
            Projection::new(setting.problem, z, None, usize::MAX)
        })?;
        let generator: Box<dyn SubspaceGenerator<T>> = match setting.poles {
            Some(poles) => Box::new(Rational::with_poles(poles.iter().copied())),
            None => Box::new(Polynomial),
        };
        Ok(Self { setting, widths: vec![projection.first], projection, generator, timings })
    }

    pub fn blocks(&self) -> usize {
        self.widths.len()
    }

    /// Adds blocks until there are `blocks`. Returns false if the space is invariant before that.
    pub fn grow_to(&mut self, blocks: usize) -> Result<bool> {
        let (basis, states) = (&mut self.projection.basis, self.setting.problem.pencil.states);
        let planned = blocks.saturating_mul(self.projection.first).min(states) as f64;
        memory::check(
            format_args!("a basis of {blocks} blocks, with its projected equation,"),
            size_of::<T>() as f64 * planned * (3.0 * states as f64 + SMALL_MATRICES * planned),
        )?;
        while self.widths.len() < blocks {
            if [0, states].contains(&basis.columns()) {
                return Ok(false);
            }
            let first = self.widths.len() == 1;
            let mut expansion = Expansion {
                wanted: usize::MAX,
                basis,
                resolvents: &mut self.setting.resolvents,
                feedback: None,
                // Only automatic poles look at the span.
                span: 1.0,
                first,
                restart: first,
            };
            let block =
                timed(&mut self.timings.generation, || self.generator.next_block(&mut expansion))?;
            match timed(&mut self.timings.orthogonalization, || basis.extend(block, states))? {
                0 => return Ok(false),
                width => self.widths.push(width),
            }
        }
        Ok(true)
    }

    /// The projected equation, and what the projection leaves of A V.
    pub fn project(&mut self) -> Result<(Reduced<T>, Remainder<T>)> {
        let (projection, pencil) = (&mut self.projection, self.setting.problem.pencil);
        let k = projection.basis.columns();
        timed(&mut self.timings.orthogonalization, || {
            let basis = &projection.basis;
            // A maps all blocks of a polynomial space but the last into the space.
            let open = if self.setting.poles.is_some() { 0..k } else { basis.last_blocks(1) };
            let image = pencil.apply(basis.vectors().column_range(open.clone()))?;
            let mut next = match self.setting.poles {
                Some(_) => by_new_part(basis, &image)?,
                None => image.clone(),
            };
            orthonormalise(pencil, basis.vectors().view(), &mut next)?;
            next.keep_columns(&Vec::from_iter(0..next.columns().min(pencil.states - k)));
            let weighted = pencil.weigh(image.view())?.unwrap_or(image);
            let block = pencil.dense.tall_inner(&[next.view()], weighted.view());
            let mut coupling = Matrix::zeros(next.columns(), k);
            coupling.set_block(0, open.start, block.cast().view());
            Ok((projection.reduced(k)?, Remainder { next, coupling }))
        })
    }

    /// The decomposition, from the results of the last [`project`](Self::project).
    pub fn finish(self, reduced: &Reduced<T>, remainder: Remainder<T>) -> Result<Arnoldi<T>> {
        let small = &reduced.equation;
        Ok(Arnoldi {
            dense: reduced.dense,
            basis: self.projection.basis.into_lifted(reduced.order())?,
            projected: small.a.clone(),
            remainder,
            start: Matrix::beside(&[small.z.view(), small.c.view()]),
            widths: self.widths,
        })
    }
}

/// The columns of `image` = A V, rotated so that their parts outside the space fall in size.
///
/// In a rational space those parts have a low rank. Gram–Schmidt must meet the large ones first: a
/// direction that it takes from a small one is too inexact to stand for the others.
fn by_new_part<T: Scalar>(basis: &Basis<'_, T>, image: &Matrix<T>) -> Result<Matrix<T>> {
    let (pencil, mut outside) = (basis.pencil, image.clone());
    pencil.dense.tall_subtract(outside.view_mut(), basis.vectors().view(), basis.projected());
    let (_, triangle) = pencil.dense.qr(&outside);
    let size = T::of(triangle.max_abs()).max(T::min_positive_value());
    let square = pencil.dense.outer(&triangle.transpose().scaled(size.recip()));
    Ok(pencil.dense.tall_mul(image.view(), &pencil.dense.symmetric_eigen(&square)?.1))
}
