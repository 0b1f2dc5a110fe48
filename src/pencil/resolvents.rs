//! Products with (s − F)⁻¹ = (s E − A)⁻¹ E, from prepared solves that are kept for reuse.

use std::cell::{Cell, RefCell};
use std::time::Instant;

use num_complex::Complex;

use super::{Pencil, ShiftCache};
use crate::linalg::validate::vet;
use crate::linalg::{MatMut, MatRef, Matrix, Prepared, PreparedSolve, Scalar, parallel};
use crate::{ErrorKind, Result};

/// The most solves that are kept, since a user's may not tell their size. Saves memory.
const MAX_KEPT: usize = 64;

/// A pole on an eigenvalue is moved at most this often.
const MAX_MOVES: usize = 4;

/// A move is this share of the pole, which is not round so that it misses the next eigenvalue too,
/// plus ε to this power times the fastest rate, since the rounding of A hides any smaller one.
const MOVE: (f64, f64) = (0.137, 0.75);

/// A sparse solve takes about as long as so many multiplications for each entry. Saves time.
const WORK_PER_ENTRY: usize = 800;

/// What errors call a solve.
const SOLVE: &str = "the solve with s E − A";

/// The real part of a block, and its imaginary part if it has one.
type Parts<'b, T> = (MatMut<'b, T>, Option<MatMut<'b, T>>);

/// The resolvents of one pencil.
pub(crate) struct Resolvents<'a, T: Scalar> {
    pub pencil: &'a dyn Pencil<T>,
    /// By the pole as it was asked for, before any move.
    cache: RefCell<ShiftCache<Prepared<'a, T>>>,
    /// The least real pole s for which s E − A was found positive definite.
    least_definite: Cell<f64>,
    /// How many solves were prepared so far, and in how many seconds.
    pub prepared: Cell<usize>,
    pub seconds: Cell<f64>,
}

impl<'a, T: Scalar> Resolvents<'a, T> {
    /// Keeps solves up to `bytes` over all ranks, and those in use regardless.
    pub fn new(pencil: &'a dyn Pencil<T>, bytes: f64) -> Self {
        Self {
            pencil,
            cache: RefCell::new(ShiftCache::new(MAX_KEPT, bytes)),
            least_definite: Cell::new(f64::INFINITY),
            prepared: Cell::new(0),
            seconds: Cell::new(0.0),
        }
    }

    /// Whether a factorisation has proved that no mode grows faster than `rate`.
    pub fn bounds_growth_by(&self, rate: f64) -> Result<bool> {
        let self_adjoint = self.pencil.properties().self_adjoint;
        self.pencil.rows().all(self_adjoint && self.least_definite.get() <= rate)
    }

    /// The same, after a factorisation at that rate if it can tell.
    pub fn proves_growth_below(&self, rate: f64) -> Result<bool> {
        let model = self.pencil.properties();
        if model.self_adjoint && model.exact_solves {
            self.prepare(&[rate.into()])?;
        }
        self.bounds_growth_by(rate)
    }

    /// Whether a solve at `pole` would push another out.
    pub fn evicts(&self, pole: Complex<f64>) -> bool {
        let cache = self.cache.borrow();
        !cache.fits(1) && !cache.holds(pole)
    }

    /// The most bytes that are kept.
    pub fn bytes(&self) -> f64 {
        self.cache.borrow().max_bytes
    }

    pub fn clear(&self) {
        self.cache.borrow_mut().clear();
    }

    /// (s − F)⁻¹ x for each of the distinct `poles`, side by side. A pole that is not real gives two
    /// blocks: the real part, and the imaginary part.
    pub fn apply(&self, poles: &[Complex<f64>], x: MatRef<'_, T>) -> Result<Matrix<T>> {
        self.prepare(poles)?;
        let (pencil, width) = (self.pencil, x.columns());
        let blocks = |pole: &Complex<f64>| if pole.im == 0.0 { 1 } else { 2 };
        let mut result =
            pencil.workspace().scratch(width * poles.iter().map(blocks).sum::<usize>());
        let (mut weighted, mut rest) = result.view_mut().split_at_column(width);
        pencil.apply_mass(x, weighted.view_mut())?;
        let mut tasks: Vec<Parts<'_, T>> = vec![(weighted, None)];
        for (index, pole) in poles.iter().enumerate() {
            let mut block;
            if index > 0 {
                (block, rest) = rest.split_at_column(width);
                block.copy_from(tasks[0].0.view());
                tasks.push((block, None));
            }
            if pole.im != 0.0 {
                (block, rest) = rest.split_at_column(width);
                block.fill(T::zero());
                tasks[index].1 = Some(block);
            }
        }
        let outcome = self.run(poles, tasks);
        vet(pencil.rows(), SOLVE, outcome, result.view_mut())?;
        Ok(result)
    }

    /// `x` after so many implicit Euler `steps` of the length 1 / `shift`, which damp its faster modes.
    pub fn smoothed(&self, shift: f64, steps: usize, x: Matrix<T>) -> Result<Matrix<T>> {
        (0..steps)
            .try_fold(x, |x, _| Ok(self.apply(&[shift.into()], x.view())?.scaled(T::of(shift))))
    }

    /// Solves (s E − A) x = b in place, for each of the distinct real `poles` with so many columns of `block`.
    pub fn solve(&self, poles: &[(f64, usize)], mut block: MatMut<'_, T>) -> Result<()> {
        let shifts: Vec<Complex<f64>> = poles.iter().map(|it| it.0.into()).collect();
        self.prepare(&shifts)?;
        let (mut tasks, mut rest) = (Vec::new(), block.view_mut());
        for &(_, width) in poles {
            let part;
            (part, rest) = rest.split_at_column(width);
            tasks.push((part, None));
        }
        let outcome = self.run(&shifts, tasks);
        vet(self.pencil.rows(), SOLVE, outcome, block)
    }

    /// Solves (s E − A) x = b in place at one `pole`, for a block with an imaginary part if that is not real.
    pub(super) fn solve_at(&self, pole: Complex<f64>, parts: Parts<'_, T>) -> Result<()> {
        self.prepare(&[pole])?;
        self.pencil.rows().settle(self.run(&[pole], vec![parts]))
    }

    /// Solves for each of the prepared `poles`, side by side where the solves allow it.
    fn run(&self, poles: &[Complex<f64>], tasks: Vec<Parts<'_, T>>) -> Result<()> {
        let entries = tasks.first().map_or(0, |(real, _)| real.rows() * real.columns());
        let mut cache = self.cache.borrow_mut();
        let solves = cache.get(poles);
        let shareable: Option<Vec<&(dyn PreparedSolve<T> + Sync)>> =
            solves.iter().map(|solve| solve.as_sync()).collect();
        let outcomes: Vec<Result<()>> = match shareable {
            Some(solves) => parallel::map_if_large(
                WORK_PER_ENTRY.saturating_mul(entries),
                solves.into_iter().zip(tasks).collect(),
                |(solve, (re, im))| solve.solve(re, im),
            ),
            None => solves.iter().zip(tasks).map(|(solve, (re, im))| solve.solve(re, im)).collect(),
        };
        outcomes.into_iter().collect()
    }

    /// Puts the solves for `poles` into the cache.
    fn prepare(&self, poles: &[Complex<f64>]) -> Result<()> {
        let (started, mut cache) = (Instant::now(), self.cache.borrow_mut());
        let missing = cache.make_room(poles);
        if missing.is_empty() {
            return Ok(());
        }
        self.pencil.release_mass_solve();
        for (outcome, &pole) in self.pencil.prepare(&missing).into_iter().zip(&missing) {
            if outcome.as_ref().is_ok_and(|solve| solve.is_positive_definite()) {
                self.least_definite.update(|least| least.min(pole.re));
            }
            let solve = self.move_if_singular(outcome, pole)?;
            let bytes = self.pencil.rows().total(solve.bytes() as f64)?;
            cache.insert(pole, solve, bytes);
        }
        self.prepared.update(|count| count + missing.len());
        self.seconds.update(|seconds| seconds + started.elapsed().as_secs_f64());
        Ok(())
    }

    fn move_if_singular(
        &self,
        mut outcome: Result<Prepared<'a, T>>,
        mut pole: Complex<f64>,
    ) -> Result<Prepared<'a, T>> {
        let least = T::EPSILON.powf(MOVE.1) * self.pencil.properties().fastest_rate.max(T::EPSILON);
        for _ in 0..MAX_MOVES {
            if !outcome.as_ref().is_err_and(|error| error.kind() == ErrorKind::Singular) {
                break;
            }
            pole.re += MOVE.0 * pole.norm() + least;
            outcome = self.pencil.prepare(&[pole]).pop().unwrap_or(outcome);
        }
        outcome.map_err(|error| error.within(format_args!("preparing s E − A at s = {pole:.3e}")))
    }
}
