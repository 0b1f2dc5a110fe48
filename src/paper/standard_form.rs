//! A control problem with its mass matrix divided out, as the paper's experiments state it.

use std::fmt;

use num_complex::Complex;

use crate::linalg::validate::{Shape, check_thin};
use crate::linalg::{
    LinearOperator, MatMut, MatRef, Matrix, Orientation, Prepared, PreparedSolve, Scalar,
    ShiftedSolve,
};
use crate::{Equation, Error, Result, System};

/// A solve with M may miss by ε to this power, which leaves room for an ill-conditioned M.
const INVERSE_SLACK: f64 = 0.25;

/// The coefficient (M⁻¹A)ᵀ of the Riccati equation for M ẋ = A x + B u, y = C x. It is never
/// formed; this is its operator and its shifted solve.
///
/// The equation then has no mass matrix, so its inner product is Euclidean, and symmetry is lost.
///
/// ```
/// # #[cfg(any(feature = "faer", feature = "nalgebra"))] {
/// use krylov_dre::backends::DefaultBackend;
/// use krylov_dre::paper::{Algorithm, StandardForm};
/// use krylov_dre::{DenseKernels, models};
///
/// let plate = models::heat::<f64>(10)?;
/// let (a, mass) = (plate.a(), plate.mass().unwrap());
/// let solves = <DefaultBackend>::sparse_solver(a.clone(), Some(mass.clone()))?;
/// let form = StandardForm::new(a, mass, &*solves)?;
/// let equation = form.equation(plate.b(), plate.c())?;
/// let x = Algorithm::<DefaultBackend>::new(12).solve(&equation, 0.1)?;
/// assert_eq!(x.columns(), 36);
/// # }
/// # Ok::<(), krylov_dre::Error>(())
/// ```
pub struct StandardForm<'a, T: Scalar = f64> {
    a: &'a dyn LinearOperator<T>,
    mass: &'a dyn LinearOperator<T>,
    solves: &'a dyn ShiftedSolve<T>,
    mass_solve: Prepared<'a, T>,
    transposed_mass_solve: Prepared<'a, T>,
}

impl<T: Scalar> fmt::Debug for StandardForm<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("StandardForm")
            .field("a", &self.a)
            .field("mass", &self.mass)
            .finish_non_exhaustive()
    }
}

impl<'a, T: Scalar> StandardForm<'a, T> {
    /// The coefficient for A and M. `solves` must prepare both s M − A and M, as
    /// [`DenseKernels::sparse_solver`](crate::DenseKernels::sparse_solver) does.
    pub fn new(
        a: &'a dyn LinearOperator<T>,
        mass: &'a dyn LinearOperator<T>,
        solves: &'a dyn ShiftedSolve<T>,
    ) -> Result<Self> {
        let (n, given) = (a.size(), mass.size());
        if given != n {
            return Err(Error::invalid(format!(
                "M is {given} × {given} but A is {n} × {n}; both need a row and a column for each state"
            )));
        }
        let prepare = |orientation| {
            let prepared = solves.prepare_mass(orientation).map_err(|error| error.within("M"))?;
            prepared.ok_or_else(|| {
                Error::invalid(
                    "the solves have none for M; give `sparse_solver` the mass matrix, or implement \
                     `prepare_mass`",
                )
            })
        };
        let (mass_solve, transposed_mass_solve) =
            (prepare(Orientation::Plain)?, prepare(Orientation::Transposed)?);
        // Solves that were made for another pencil would give a wrong answer without a sign.
        let known = crate::linalg::rows::noise::<T>(n, 1, 9);
        let mut recovered = known.clone();
        mass.apply(known.view(), recovered.view_mut())?;
        mass_solve.solve(recovered.view_mut(), None)?;
        let gap = recovered.minus(&known).norm();
        if gap.is_nan() || gap > T::EPSILON.powf(INVERSE_SLACK) * known.norm() {
            return Err(Error::invalid(
                "the solve with M does not invert M; it must be made from the same M, which must be \
                 invertible",
            ));
        }
        Ok(Self { a, mass, solves, mass_solve, transposed_mass_solve })
    }

    /// The equation with Q = CᵀC and S = M⁻¹B (M⁻¹B)ᵀ, for B (n × inputs) and C (outputs × n). Its
    /// solution X(t) is the cost to go when the time t is left.
    pub fn equation(&self, b: &Matrix<T>, c: &Matrix<T>) -> Result<Equation<'_, T>> {
        check_thin("B", b, Shape::Tall, self.size())?;
        check_thin("C", c, Shape::Wide, self.size())?;
        let mut input = b.clone();
        if input.columns() > 0 {
            self.mass_solve.solve(input.view_mut(), None)?;
        }
        let system = System::new(self).shifted_solve(self);
        Ok(Equation::new(system, c.transpose()).quadratic_factor(input))
    }
}

impl<T: Scalar> LinearOperator<T> for StandardForm<'_, T> {
    fn size(&self) -> usize {
        self.a.size()
    }

    fn apply(&self, x: MatRef<'_, T>, y: MatMut<'_, T>) -> Result<()> {
        let mut divided = x.to_matrix();
        self.transposed_mass_solve.solve(divided.view_mut(), None)?;
        self.a.apply_transpose(divided.view(), y)
    }

    fn apply_transpose(&self, x: MatRef<'_, T>, mut y: MatMut<'_, T>) -> Result<()> {
        self.a.apply(x, y.view_mut())?;
        self.mass_solve.solve(y, None)
    }
}

impl<T: Scalar> ShiftedSolve<T> for StandardForm<'_, T> {
    fn prepare(&self, shift: Complex<f64>, orientation: Orientation) -> Result<Prepared<'_, T>> {
        let pencil = match orientation {
            Orientation::Plain => Orientation::Transposed,
            Orientation::Transposed => Orientation::Plain,
        };
        let solve = self.solves.prepare(shift, pencil)?;
        Ok(Box::new(Resolvent { mass: self.mass, solve, orientation }))
    }

    fn takes_complex_shifts(&self) -> bool {
        self.solves.takes_complex_shifts()
    }
}

/// (s − (M⁻¹A)ᵀ)⁻¹ = Mᵀ (s M − A)⁻ᵀ, or its transpose (s M − A)⁻¹ M.
struct Resolvent<'a, T: Scalar> {
    mass: &'a dyn LinearOperator<T>,
    solve: Prepared<'a, T>,
    orientation: Orientation,
}

impl<T: Scalar> PreparedSolve<T> for Resolvent<'_, T> {
    fn solve(&self, mut real: MatMut<'_, T>, mut imaginary: Option<MatMut<'_, T>>) -> Result<()> {
        let solve_first = self.orientation == Orientation::Plain;
        if solve_first {
            self.solve.solve(real.view_mut(), imaginary.as_mut().map(MatMut::view_mut))?;
        }
        for part in [Some(real.view_mut()), imaginary.as_mut().map(MatMut::view_mut)] {
            let Some(part) = part else { continue };
            let copy = part.view().to_matrix();
            match self.orientation {
                Orientation::Plain => self.mass.apply_transpose(copy.view(), part)?,
                Orientation::Transposed => self.mass.apply(copy.view(), part)?,
            }
        }
        if solve_first { Ok(()) } else { self.solve.solve(real, imaginary) }
    }

    fn bytes(&self) -> usize {
        self.solve.bytes()
    }
}
