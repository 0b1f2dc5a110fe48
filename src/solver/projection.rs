//! A basis, with the equation's data in its coordinates.

use super::Equation;
use super::reduced::Reduced;
use crate::flow::SmallEquation;
use crate::linalg::{Coefficient, Matrix, Orientation, Pencil, Scalar};
use crate::subspace::{Basis, Lift};
use crate::{Error, ErrorKind, Result};

/// The equation with E divided out: Ẋ = (F − N Bᵀ) X + X (F − N Bᵀ)ᵀ + G Gᵀ − X S X.
pub(crate) struct Problem<'a, T: Scalar> {
    pub pencil: &'a Pencil<'a, T>,
    pub equation: &'a Equation<'a, T>,
    /// [G, N]
    forcing: Matrix<T>,
    quadratic: Option<Coefficient<'a, T>>,
    /// The factor of X(0).
    pub initial: Matrix<T>,
    /// The norm of each column of B, in the balanced states where there are such.
    input_norms: Vec<f64>,
}

impl<'a, T: Scalar> Problem<'a, T> {
    pub fn new(pencil: &'a Pencil<'a, T>, equation: &'a Equation<'a, T>) -> Result<Self> {
        equation.check(pencil.rows)?;
        let as_coefficient =
            |s| Coefficient::new("S", s, pencil.size(), Orientation::Plain, pencil.rows);
        let quadratic = equation.quadratic.map(as_coefficient).transpose()?;
        if let Some(s) = &quadratic
            && !s.symmetric
            && !s.is_adjoint_of(s)?
        {
            return Err(Error::invalid(
                "S is not symmetric; it must be symmetric and positive semidefinite",
            ));
        }
        let mut forcing = Matrix::beside(&[equation.source.view(), equation.cross.view()]);
        pencil.solve_mass(forcing.view_mut())?;
        let mut initial = equation.initial.clone();
        if equation.lift == Lift::Mass {
            pencil.solve_mass(initial.view_mut())?;
        }
        let balanced = pencil.rebalanced(equation.input.view(), -1);
        let input = balanced.as_ref().unwrap_or(&equation.input);
        let input_norms = (0..input.columns()).map(|j| pencil.rows.norm(input.column(j)));
        Ok(Self {
            pencil,
            equation,
            forcing,
            quadratic,
            initial,
            input_norms: input_norms.collect::<Result<_>>()?,
        })
    }

    /// The columns of [G, N].
    pub fn forcing_width(&self) -> usize {
        self.forcing.columns()
    }
}

/// A basis that holds the problem's data from its first block on.
pub(crate) struct Projection<'a, T: Scalar> {
    pub problem: &'a Problem<'a, T>,
    pub basis: Basis<'a, T>,
    /// The columns of the first block. Every basis that is tried includes them.
    pub first: usize,
    /// Vᵀ M [G, N] and Vᵀ M Z for the first block; their later rows are zero.
    forcing: Matrix<T>,
    initial: Matrix<T>,
    /// Bᵀ V, or Vᵀ S V, for the columns that have been asked about.
    input: Matrix<T>,
    quadratic: Matrix<T>,
}

impl<'a, T: Scalar> Projection<'a, T> {
    /// Starts from [Z, G, N], where X = Z Zᵀ at the start; or from `space`, which must contain them.
    pub fn new(
        problem: &'a Problem<'a, T>,
        z: &Matrix<T>,
        space: Option<Matrix<T>>,
        limit: usize,
    ) -> Result<Self> {
        let mut basis = Basis::new(problem.pencil, problem.equation.lift);
        let start = space.unwrap_or_else(|| Matrix::beside(&[z.view(), problem.forcing.view()]));
        let first = basis.extend(start, limit.saturating_add(1))?;
        if first > limit {
            let message = format!(
                "the data alone span more than the {limit} columns that a basis may have; allow more \
                 columns or memory, or give C and Z of lower rank"
            );
            return Err(Error::new(ErrorKind::TooLarge, message));
        }
        let (forcing, initial) =
            (basis.coordinates(problem.forcing.view())?, basis.coordinates(z.view())?);
        let input = Matrix::zeros(problem.equation.input.columns(), 0);
        Ok(Self { problem, basis, first, forcing, initial, input, quadratic: Matrix::default() })
    }

    /// Projects B or S on the columns that are new.
    fn catch_up(&mut self) -> Result<()> {
        let (Pencil { rows, dense, .. }, v) = (self.problem.pencil, self.basis.vectors());
        let (known, k) = (self.input.columns(), v.columns());
        if known == k {
            return Ok(());
        }
        let fresh =
            rows.inner(dense, &[v.column_range(known..k)], self.problem.equation.input.view())?;
        self.input.append_columns(fresh.cast().transpose().view());
        let Some(s) = &self.problem.quadratic else { return Ok(()) };
        self.quadratic = self.quadratic.resized(k, k);
        for first in (known..k).step_by(16) {
            let image = s.apply(v.column_range(first..(first + 16).min(k)))?;
            let columns = rows.inner(dense, &[v.view()], image.view())?.cast();
            self.quadratic.set_block(first, 0, columns.transpose().view());
            self.quadratic.set_block(0, first, columns.view());
        }
        Ok(())
    }

    /// The problem on the first `k` columns.
    pub fn reduced(&mut self, k: usize) -> Result<Reduced<T>> {
        self.catch_up()?;
        let (Problem { pencil, equation, .. }, dense) = (self.problem, self.problem.pencil.dense);
        let (sources, inputs) = (equation.source.columns(), equation.input.columns());
        let forcing = self.forcing.resized(k, sources + inputs);
        let (c, cross) =
            (forcing.column_range(0..sources), forcing.column_range(sources..sources + inputs));
        let mut b = self.input.column_range(0..k).to_matrix().transpose();
        let mut a = self.basis.projected().resized(k, k);
        dense.add_mul(&mut a, -1.0, cross, b.t());
        let (input, offset) = match &equation.gain_map {
            Some(map) => (dense.mul(&b, map.t()), dense.mul(cross, map.t())),
            None => (b.clone(), cross.to_matrix()),
        };
        if equation.quadratic.is_some() {
            let factor =
                dense.semidefinite_factor(&self.quadratic.resized(k, k), T::EPSILON.sqrt());
            let indefinite =
                || Error::invalid("S has a negative eigenvalue; it must be positive semidefinite");
            b = pencil.rows.settle(factor.and_then(|factor| factor.ok_or_else(indefinite)))?;
        }
        let gram = self.basis.gram(k).filter(|_| k > 0);
        let stretch = gram.as_ref().map_or(1.0, Matrix::max_abs);
        let z = self.initial.resized(k, self.initial.columns());
        let equation = SmallEquation { a, c: c.to_matrix(), b, z };
        Ok(Reduced {
            dense,
            equation,
            input,
            offset,
            gram: gram.map(|gram| gram.scaled(T::of(stretch.recip()))),
            stretch,
        })
    }

    /// About the length of each column of B in the coordinates of a complete basis.
    pub fn input_lengths(&self) -> Vec<f64> {
        let weight = match self.problem.pencil.weighted {
            // ‖E v‖² is the size of E where vᵀ E v = 1.
            true => self.basis.sketches(self.first)[1].norm() / (self.first.max(1) as f64).sqrt(),
            false => 1.0,
        };
        self.problem.input_norms.iter().map(|norm| norm / weight.max(f64::MIN_POSITIVE)).collect()
    }

    /// About the most that an error of norm 1 in W Y Wᵀ can change the gain.
    pub fn reach(&self, reduced: &Reduced<T>) -> f64 {
        let lengths = self.input_lengths();
        let longest = match &self.problem.equation.gain_map {
            Some(map) => {
                Matrix::from_fn(map.rows(), map.columns(), |i, j| map[(i, j)].wide() * lengths[j])
                    .max_abs()
            }
            None => lengths.iter().copied().fold(0.0, f64::max),
        };
        longest / reduced.stretch.sqrt()
    }
}
