//! A cheap test of a user's operators and solves, on a few random vectors.

use num_complex::Complex;

use super::coefficient::{PRODUCT_SLACK, check_stored};
use super::{Coefficient, System};
use crate::linalg::matrix::dot;
use crate::linalg::operator::no_transpose;
use crate::linalg::validate::vet;
use crate::linalg::{
    LinearOperator, Matrix, Orientation, PreparedSolve, Rows, Scalar, ShiftedSolve,
};
use crate::{Error, ErrorKind, Result};

use Orientation::{Plain, Transposed};

/// The columns of a trial block. A second one shows a routine that handles only the first.
const WIDTH: usize = 2;

/// A solve may be off by ε to this power: six digits in `f64`, which an iteration can give.
const SOLVE_SLACK: f64 = 0.375;

/// The trial shifts, in units of the size of A: a real one, another in case that is an eigenvalue,
/// and a complex one. They are arbitrary, and not round, so that they miss the spectrum of a toy model.
const SHIFTS: (f64, f64, Complex<f64>) = (1.37, 2.11, Complex::new(0.83, 0.61));

/// A linear map under test.
type Map<'a, T> = &'a dyn Fn(&Matrix<T>) -> Result<Matrix<T>>;

impl<T: Scalar> System<'_, T> {
    /// Tests the operators and solves on random vectors, and names the likely mistake in the first
    /// that fails. It takes a few dozen products, and prepares up to four shifts.
    ///
    /// - A and E write every entry, repeat their results, and are linear.
    /// - A declared symmetry holds, and a given transpose is the transpose.
    /// - The shifted solve inverts s E − A, for a complex s too if it takes them, and its solve
    ///   with E inverts E, to about six digits in `f64`.
    /// - The preconditioner is linear, and symmetric if A and E are.
    ///
    /// A missing transpose passes, as does a solve that refuses one of the two orientations: not
    /// every problem needs them, and one that does is refused when it is solved. Where rows are
    /// spread over ranks, all must call this together.
    ///
    /// ```
    /// use krylov_dre::{FnOperator, System};
    ///
    /// let affine = FnOperator::new(2, |x: &[f64], y: &mut [f64]| y.fill(x[0] + 1.0));
    /// let error = System::new(&affine).check().unwrap_err();
    /// assert!(error.to_string().contains("constant term"));
    /// ```
    pub fn check(&self) -> Result<()> {
        let rows = &Rows::new(self.communicator);
        let check = Check { system: self, rows };
        let mut transposable = true;
        for (name, operator) in [("A", Some(self.a)), ("E", self.mass)] {
            if let Some(operator) = operator {
                transposable &= check.operator(name, operator)?;
            }
        }
        let orientations = &[Plain, Transposed][..1 + usize::from(transposable)];
        for (solver, exact) in [(self.shifted, true), (self.preconditioner, false)] {
            if let Some(solver) = solver {
                check.solver(solver, exact, orientations)?;
            }
        }
        rows.settle(Ok(()))
    }
}

struct Check<'a, T: Scalar> {
    system: &'a System<'a, T>,
    rows: &'a Rows<'a>,
}

/// The relative error that is put down to rounding, or to a solve's own iteration.
fn slack<T: Scalar>(solve: bool) -> f64 {
    T::EPSILON.powf(if solve { SOLVE_SLACK } else { PRODUCT_SLACK })
}

/// `factor` times a block that holds real parts, then imaginary parts if `factor` is not real.
fn times<T: Scalar>(factor: Complex<f64>, block: &Matrix<T>) -> Matrix<T> {
    Matrix::from_fn(block.rows(), block.columns(), |i, j| {
        let other = block[(i, (j + WIDTH) % block.columns())].wide();
        T::of(factor.re * block[(i, j)].wide() + factor.im * if j < WIDTH { -other } else { other })
    })
}

impl<T: Scalar> Check<'_, T> {
    fn noise(&self, columns: usize, seed: u64) -> Matrix<T> {
        self.rows.noise(self.system.size(), columns, seed)
    }

    fn norm(&self, block: &Matrix<T>) -> Result<f64> {
        self.rows.norm(block.as_slice())
    }

    /// The distance from `found` to `expected`, relative to that.
    fn gap(&self, found: &Matrix<T>, expected: &Matrix<T>) -> Result<f64> {
        Ok(self.norm(&found.minus(expected))? / self.norm(expected)?.max(f64::MIN_POSITIVE))
    }

    /// The product into a block that starts as `fill`, whatever numbers that gives.
    fn raw_product(
        operator: &dyn LinearOperator<T>,
        orientation: Orientation,
        x: &Matrix<T>,
        fill: T,
    ) -> (Result<()>, Matrix<T>) {
        let mut y = Matrix::from_fn(x.rows(), x.columns(), |_, _| fill);
        let outcome = match orientation {
            Plain => operator.apply(x.view(), y.view_mut()),
            Transposed => operator.apply_transpose(x.view(), y.view_mut()),
        };
        (outcome, y)
    }

    /// Tests one operator, and tells whether it has a transpose.
    fn operator(&self, name: &'static str, operator: &dyn LinearOperator<T>) -> Result<bool> {
        let (n, rows) = (self.system.size(), self.rows);
        let entries = operator.entries();
        rows.settle(check_stored(name, operator.size(), entries.as_ref(), n))?;
        if rows.all(entries.is_some())? {
            return Ok(true);
        }
        let plain = self.product(name, operator, Plain)?;
        // This tests a declared symmetry, after which the solver never asks for the transpose.
        if Coefficient::new(name, operator, n, Plain, rows)?.symmetric {
            return Ok(true);
        }
        let (outcome, _) = Self::raw_product(operator, Transposed, &self.noise(1, 11), T::zero());
        if rows.all(outcome.is_err_and(|error| error.to_string() == no_transpose().to_string()))? {
            return Ok(false);
        }
        let transposed = self.product(&format!("{name}ᵀ"), operator, Transposed)?;
        if self.are_adjoint(&plain, &transposed, slack::<T>(false))? {
            return Ok(true);
        }
        let x = self.noise(1, 11);
        let cause = match self.gap(&transposed(&x)?, &plain(&x)?)? <= slack::<T>(false) {
            true => "it gives the same as the plain product, but the operator is not symmetric",
            false => "look at the signs of convection terms, and at the boundary rows",
        };
        Err(Error::invalid(format!(
            "the transpose given for {name} is not its transpose, since yᵀ({name} x) differs from \
             xᵀ({name}ᵀ y); {cause}"
        )))
    }

    /// The product with an operator, once it has been found to overwrite its block and to be linear.
    fn product<'o>(
        &'o self,
        name: &str,
        operator: &'o dyn LinearOperator<T>,
        orientation: Orientation,
    ) -> Result<impl Fn(&Matrix<T>) -> Result<Matrix<T>> + use<'o, T>> {
        let label = name.to_string();
        let map = move |x: &Matrix<T>| {
            let (outcome, mut y) = Self::raw_product(operator, orientation, x, T::zero());
            vet(self.rows, &label, outcome, y.view_mut()).map(|()| y)
        };
        let x = self.noise(WIDTH, 11);
        map(&x)?;
        let (outcome, y) = Self::raw_product(operator, orientation, &x, T::nan());
        let unwritten = |(i, j)| {
            Error::invalid(format!(
                "{name} does not overwrite entry {i} of column {j} of its result (counted from 0); \
                 the block starts with arbitrary numbers, so set every entry rather than adding to it"
            ))
        };
        let outcome = outcome.map_err(|error| error.within(name));
        self.rows.settle(outcome.and(y.first_non_finite().map(unwritten).map_or(Ok(()), Err)))?;
        self.linear(name, &map, slack::<T>(false))?;
        Ok(map)
    }

    /// Refuses a `map` that is not one fixed linear map of each column.
    fn linear(&self, name: &str, map: Map<'_, T>, slack: f64) -> Result<()> {
        let refuse = |fault: &str| Err(Error::invalid(format!("{name} {fault}")));
        let x = self.noise(WIDTH, 11);
        let image = map(&x)?;
        if self.gap(&map(&x)?, &image)? > slack {
            return refuse(
                "gives different results for the same vector; look for a buffer or a halo that \
                 keeps numbers from the call before",
            );
        }
        if self.norm(&map(&Matrix::zeros(x.rows(), WIDTH))?)? > slack * self.norm(&image)? {
            return refuse(
                "does not map zero to zero; leave out any constant term, such as a source or a \
                 boundary value",
            );
        }
        let column = |block: &Matrix<T>, j: usize| block.column_range(j..j + 1).to_matrix();
        if self.gap(&column(&image, 1), &map(&column(&x, 1))?)? > slack {
            return refuse(
                "treats the second column of a block differently from a single vector; loop over \
                 all columns, each with `column(j)` and `column_mut(j)`",
            );
        }
        let mixed = |block: &Matrix<T>| {
            Matrix::from_fn(x.rows(), 1, |i, _| {
                T::of(0.7) * block[(i, 0)] - T::of(1.9) * block[(i, 1)]
            })
        };
        let error = self.norm(&map(&mixed(&x))?.minus(&mixed(&image)))?;
        if error > slack * self.norm(&image)? {
            let share = error / self.norm(&image)?;
            return refuse(&format!(
                "is not linear, by a relative {share:.1e}; look for a limiter, a difference \
                 quotient, an iteration that stops early, or arithmetic coarser than {}",
                T::NAME
            ));
        }
        Ok(())
    }

    /// Whether yᵀ(`first` x) = xᵀ(`second` y).
    fn are_adjoint(&self, first: Map<'_, T>, second: Map<'_, T>, slack: f64) -> Result<bool> {
        let (x, y) = (self.noise(WIDTH, 12), self.noise(WIDTH, 13));
        let (fx, sy) = (first(&x)?, second(&y)?);
        let gap = dot(y.as_slice(), fx.as_slice()) - dot(x.as_slice(), sy.as_slice());
        Ok(self.rows.total(gap)?.abs() <= slack * (self.norm(&fx)? + self.norm(&sy)?))
    }

    /// [E x, A x], with both in this orientation.
    fn products(&self, x: &Matrix<T>, orientation: Orientation) -> Result<[Matrix<T>; 2]> {
        let apply = |name, operator| {
            Coefficient::new(name, operator, x.rows(), orientation, self.rows)?.apply(x.view())
        };
        let weighted = self.system.mass.map_or_else(|| Ok(x.clone()), |mass| apply("E", mass))?;
        Ok([weighted, apply("A", self.system.a)?])
    }

    /// The solution for `b`, which holds real parts and then, if it is `complex`, imaginary parts.
    fn solved(
        &self,
        name: &str,
        solve: &dyn PreparedSolve<T>,
        b: &Matrix<T>,
        complex: bool,
    ) -> Result<Matrix<T>> {
        let mut x = b.clone();
        let (real, imaginary) = x.view_mut().split_at_column(b.columns() >> usize::from(complex));
        let outcome = solve.solve(real, complex.then_some(imaginary));
        vet(self.rows, name, outcome, x.view_mut()).map(|()| x)
    }

    /// Tests a shifted solve if `exact`, and otherwise a preconditioner.
    fn solver(
        &self,
        solver: &dyn ShiftedSolve<T>,
        exact: bool,
        orientations: &[Orientation],
    ) -> Result<()> {
        // At a shift of the size of A, neither term of s E − A hides a mistake in the other.
        let [weighted, image] = self.products(&self.noise(WIDTH, 11), Plain)?;
        let rate = self.norm(&image)? / self.norm(&weighted)?;
        let rate = if rate.is_normal() { rate } else { 1.0 };
        let name = if exact { "the shifted solve" } else { "the preconditioner" };
        let mut refusals = Vec::new();
        for &orientation in orientations {
            let prepare = |shift| {
                let prepared = self.rows.settle(solver.prepare(shift, orientation));
                prepared.map(|solve| (shift, solve)).map_err(|error| error.within(name))
            };
            let real = prepare((SHIFTS.0 * rate).into()).or_else(|error| match error.kind() {
                ErrorKind::Singular => prepare((SHIFTS.1 * rate).into()),
                _ => Err(error),
            });
            let Ok((shift, solve)) = real.map_err(|error| refusals.push(error)) else { continue };
            if exact {
                self.inverse(&*solve, shift, orientation, orientations)?;
            } else {
                self.approximate(name, &*solve, &[Some(self.system.a), self.system.mass])?;
            }
            drop(solve);
            if exact && solver.takes_complex_shifts() {
                let (shift, solve) = prepare(SHIFTS.2 * rate)?;
                self.inverse(&*solve, shift, orientation, orientations)?;
            }
            if self.system.mass.is_some() {
                self.mass_solve(solver, exact, orientation)?;
            }
        }
        if refusals.len() == orientations.len() { Err(refusals.swap_remove(0)) } else { Ok(()) }
    }

    /// Tests a preconditioner for a matrix that is made of `operators`.
    fn approximate(
        &self,
        name: &str,
        solve: &dyn PreparedSolve<T>,
        operators: &[Option<&dyn LinearOperator<T>>],
    ) -> Result<()> {
        let (map, slack) = (|b: &Matrix<T>| self.solved(name, solve, b, false), slack::<T>(true));
        self.linear(name, &map, slack)?;
        let symmetric = self.rows.all(operators.iter().flatten().all(|o| o.is_symmetric()))?;
        if symmetric && !self.are_adjoint(&map, &map, slack)? {
            return Err(Error::invalid(format!(
                "{name} is not symmetric, though the system is, and conjugate gradients need that; \
                 follow each forward sweep by a backward one"
            )));
        }
        Ok(())
    }

    /// Refuses a solve that does not invert s E − A, and finds what it inverts instead.
    fn inverse(
        &self,
        solve: &dyn PreparedSolve<T>,
        shift: Complex<f64>,
        orientation: Orientation,
        orientations: &[Orientation],
    ) -> Result<()> {
        let (complex, slack) = (shift.im != 0.0, slack::<T>(true));
        let b = self.noise(WIDTH << usize::from(complex), 14);
        let x = self.solved("the shifted solve", solve, &b, complex)?;
        let [weighted, image] = self.products(&x, orientation)?;
        let shifted = |shift, e: &Matrix<T>, a: &Matrix<T>| times(shift, e).minus(a);
        let residual = self.gap(&shifted(shift, &weighted, &image), &b)?;
        if residual <= slack {
            return Ok(());
        }
        let negated = image.clone().scaled(-T::one());
        let mut suspects = vec![
            (x.clone(), "it leaves the block as it was, but must overwrite it with the solution"),
            (shifted(-shift, &weighted, &negated), "it solves with A − s E, so negate its result"),
            (shifted(shift, &weighted, &negated), "it solves with s E + A, so negate A"),
            (shifted(-shift, &weighted, &image), "it solves with −s E − A, so negate the shift"),
            (shifted(shift, &x, &image), "it solves with s I − A, and leaves out E"),
            (
                shifted(shift.conj(), &weighted, &image),
                "it conjugates the shift, which it must not",
            ),
            (shifted(shift.re.into(), &weighted, &image), "it ignores the shift's imaginary part"),
        ];
        if let Some(&other) = orientations.iter().find(|&&other| other != orientation) {
            let [weighted, image] = self.products(&x, other)?;
            let cause = "it solves with the transpose of that, so follow `orientation`";
            suspects.push((shifted(shift, &weighted, &image), cause));
        }
        let mut cause = "if it is only approximate, give it as the preconditioner";
        for (product, suspicion) in suspects.iter().rev() {
            if self.gap(product, &b)? <= slack {
                cause = suspicion;
            }
        }
        let matrix = if orientation == Plain { "s E − A" } else { "(s E − A)ᵀ" };
        Err(Error::invalid(format!(
            "the shifted solve leaves a relative residual of {residual:.1e} in {matrix} at \
             s = {shift:.2e}; {cause}"
        )))
    }

    fn mass_solve(
        &self,
        solver: &dyn ShiftedSolve<T>,
        exact: bool,
        orientation: Orientation,
    ) -> Result<()> {
        let Some(prepared) = self.rows.unanimous(solver.prepare_mass(orientation))? else {
            return Ok(());
        };
        if !exact {
            return self.approximate("the preconditioner for E", &*prepared, &[self.system.mass]);
        }
        let b = self.noise(WIDTH, 14);
        let solve = |b: &Matrix<T>| self.solved("the solve with E", &*prepared, b, false);
        let x = solve(&b)?;
        let residual = self.gap(&self.products(&x, orientation)?[0], &b)?;
        if residual > slack::<T>(true) {
            let (matrix, cause) = match orientation {
                Plain => ("E", "`prepare_mass` must invert E itself, not a lumped or scaled one"),
                Transposed => ("Eᵀ", "`prepare_mass` must follow `orientation`"),
            };
            return Err(Error::invalid(format!(
                "the solve with E leaves a relative residual of {residual:.1e} in {matrix}; {cause}"
            )));
        }
        if self.rows.all(prepared.is_positive_definite())?
            && !(self.rows.total(dot(x.as_slice(), b.as_slice()))? > 0.0
                && self.are_adjoint(&solve, &solve, slack::<T>(true))?)
        {
            return Err(Error::invalid(
                "E is declared symmetric and positive definite, but is not; its solve must \
                 return `false` from `is_positive_definite`",
            ));
        }
        Ok(())
    }
}
