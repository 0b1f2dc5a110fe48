//! Multigrid as a source of shifted solves, which factorises wherever it does not converge.

use std::cell::{Cell, OnceCell, RefCell};

use num_complex::Complex;

use super::block::{Block, LANES};
use super::hierarchy::{Cycle, Hierarchy};
use super::krylov::{Blocks, Ending, Iteration};
use super::products::permuted;
use super::symmetry::Symmetrised;
use crate::linalg::matrix::max_abs;
use crate::linalg::rows::noise;
use crate::linalg::{
    LinearOperator, MatMut, Matrix, Orientation, Prepared, PreparedSolve, Scalar, ShiftedSolve,
    SparseMatrix, power_of_two,
};
use crate::solves::choice::SolverChoice;
use crate::solves::direct::Product;
use crate::solves::inner_tolerance::{InnerTolerance, definite_residual, mass_residual};
use crate::{Error, ErrorKind, Result};

/// The most cycles of one solve. Saves time.
pub(super) const MAX_CYCLES: usize = 400;

/// E is factorised unless so many cycles solve for noise with it. More show that it is ill-conditioned,
/// and an iteration would then leave far more than rounding. Guards accuracy.
const MASS_CYCLES: usize = 60;

pub(super) const DID_NOT_CONVERGE: &str = "multigrid did not converge, so factorisations were used";

/// A stored model in the orientation that is solved with, and what its solves share with the solver.
#[derive(Clone, Copy)]
pub(crate) struct StoredModel<'a, T: Scalar> {
    pub a: &'a SparseMatrix<T>,
    pub mass: Option<&'a SparseMatrix<T>>,
    pub orientation: Orientation,
    /// Its factorisations.
    pub direct: &'a dyn ShiftedSolve<T>,
    pub product: Product<T>,
    pub tolerance: &'a InnerTolerance,
    pub choice: &'a SolverChoice,
}

/// Solves with s E − A for real shifts, and with E.
pub(crate) struct Multigrid<'a, T: Scalar> {
    model: StoredModel<'a, T>,
    hierarchy: Hierarchy<T>,
    /// The state in each row of the first level, unless they keep their order.
    order: Option<Vec<u32>>,
    /// Those of [`Symmetrised`], or none. They act on a right-hand side, or on the solution if the model is
    /// transposed.
    factors: Vec<T>,
    /// Whether E and A are symmetric on the first level.
    symmetric: [bool; 2],
    /// See [`Iteration::weights`].
    weights: Vec<f64>,
    /// The least shift at which s E − A has proved positive definite.
    definite_from: Cell<f64>,
    /// Whether E has proved so, or `None` if the iteration does not suit it.
    mass_is_definite: OnceCell<Option<bool>>,
    blocks: RefCell<Option<Blocks<T>>>,
}

impl<'a, T: Scalar> Multigrid<'a, T> {
    /// The solves with the states in this `order`, unless they do not coarsen. The diagonal of E is positive.
    pub(super) fn new(model: StoredModel<'a, T>, order: Option<Vec<u32>>) -> Option<Self> {
        let n = model.a.rows();
        let ordered =
            |it: &SparseMatrix<T>| order.as_ref().map_or(it.clone(), |order| permuted(it, order));
        let mut mass = model.mass.map_or_else(|| SparseMatrix::identity(n), ordered);
        let (mut a, mut factors) = (ordered(model.a), Vec::new());
        if let Some(symmetrised) = Symmetrised::of(&a, &mass, model.orientation) {
            Symmetrised { a, mass, factors } = symmetrised;
        }
        let diagonal = Vec::from_iter((0..n).map(|i| mass.get(i, i).wide()));
        let least = diagonal.iter().copied().fold(f64::MAX, f64::min);
        Some(Self {
            model,
            symmetric: [mass.is_symmetric(), a.is_symmetric()],
            hierarchy: Hierarchy::new(mass, a, model.product)?,
            factors,
            order,
            weights: diagonal.iter().map(|it| (least / it).powi(2)).collect(),
            definite_from: Cell::new(f64::INFINITY),
            mass_is_definite: OnceCell::new(),
            blocks: RefCell::default(),
        })
    }

    /// Whether at most `max_cycles` solve for noise at this `shift`.
    pub(super) fn converges(&self, shift: f64, max_cycles: usize) -> bool {
        let definite = self.iterated(Some(shift)).and_then(|it| it.solves_for_noise(max_cycles));
        if definite == Some(true) {
            self.definite_from.set(shift);
        }
        definite.is_some()
    }

    /// The iteration with `shift` E − A, or with E.
    fn iterated(&self, shift: Option<f64>) -> Option<Iterated<'_, 'a, T>> {
        let symmetric = self.symmetric[0] && (shift.is_none() || self.symmetric[1]);
        let cycle =
            shift.map_or_else(|| self.hierarchy.mass_cycle(), |it| self.hierarchy.cycle(it))?;
        Some(Iterated {
            multigrid: self,
            cycle,
            shift,
            definite: Cell::new(symmetric),
            factor: OnceCell::new(),
        })
    }

    /// The factorisation that takes the place of an iteration which has failed.
    fn fall_back(&self, shift: Option<f64>) -> Result<Prepared<'a, T>> {
        let StoredModel { direct, orientation, choice, .. } = self.model;
        choice.fall_back(DID_NOT_CONVERGE);
        match shift {
            Some(shift) => direct.prepare(shift.into(), orientation),
            None => direct.prepare_mass(orientation)?.ok_or_else(|| {
                Error::new(
                    ErrorKind::InnerSolve,
                    "the iteration with E did not converge, and the backend cannot factorise E",
                )
            }),
        }
    }
}

impl<T: Scalar> ShiftedSolve<T> for Multigrid<'_, T> {
    fn prepare(&self, shift: Complex<f64>, orientation: Orientation) -> Result<Prepared<'_, T>> {
        if shift.im == 0.0 && orientation == self.model.orientation {
            match self.iterated(Some(shift.re)) {
                Some(iterated) => return Ok(Box::new(iterated)),
                None => self.model.choice.fall_back(DID_NOT_CONVERGE),
            }
        }
        self.model.direct.prepare(shift, orientation)
    }

    fn prepare_mass(&self, orientation: Orientation) -> Result<Option<Prepared<'_, T>>> {
        let suits = self.model.mass.is_some_and(|it| !it.is_diagonal())
            && orientation == self.model.orientation;
        if let Some(iterated) = suits.then(|| self.iterated(None)).flatten()
            && let Some(definite) =
                self.mass_is_definite.get_or_init(|| iterated.solves_for_noise(MASS_CYCLES))
        {
            iterated.definite.set(*definite);
            return Ok(Some(Box::new(iterated)));
        }
        self.model.direct.prepare_mass(orientation)
    }
}

/// The solve with `shift` E − A, or with E.
struct Iterated<'m, 'a, T: Scalar> {
    multigrid: &'m Multigrid<'a, T>,
    cycle: Cycle<'m, T>,
    shift: Option<f64>,
    /// Starts as whether the matrix is symmetric, and falls when it shows not to be positive definite.
    definite: Cell<bool>,
    /// The factorisation, once the iteration has failed.
    factor: OnceCell<Prepared<'m, T>>,
}

impl<T: Scalar> Iterated<'_, '_, T> {
    /// Whether the matrix is positive definite, if at most `max_cycles` solve for noise. Conjugate
    /// gradients that converge from noise have met every part of the spectrum.
    fn solves_for_noise(&self, max_cycles: usize) -> Option<bool> {
        let mut x = noise(self.multigrid.weights.len(), 1, 10).into_vec();
        self.iterate(&mut [&mut x], definite_residual::<T>(), max_cycles)
            .then(|| self.definite.get())
    }

    /// Solves for at most `LANES` of `columns`. If that fails, it leaves them as they are.
    fn iterate(&self, columns: &mut [&mut [T]], tolerance: f64, max_cycles: usize) -> bool {
        let Multigrid { hierarchy, order, factors, weights, blocks, model, .. } = self.multigrid;
        let (width, mut kept) = (Block::<T>::width_for(columns.len()), blocks.borrow_mut());
        kept.take_if(|it| it.b.width != width);
        let blocks = kept.get_or_insert_with(|| Blocks::new(hierarchy, weights.len(), width));
        let state = |row: usize| order.as_ref().map_or(row, |order| order[row] as usize);
        let factor = |row: usize, side: Orientation| {
            factors.get(row).copied().filter(|_| side == model.orientation).unwrap_or(T::one())
        };
        // Columns of the size 1 keep their squares in range.
        let sizes = Vec::from_iter(columns.iter().map(|it| T::of(power_of_two::<T>(max_abs(it)))));
        let units = Vec::from_iter(sizes.iter().map(|it| it.recip()));
        for (row, lanes) in blocks.b.values_mut().chunks_exact_mut(width).enumerate() {
            let (state, (used, padding)) = (state(row), lanes.split_at_mut(columns.len()));
            used.iter_mut().zip(&*columns).zip(&units).for_each(|((x, it), &unit)| {
                *x = it[state] * unit * factor(row, Orientation::Plain)
            });
            padding.fill(T::zero());
        }
        let ending = loop {
            let definite = self.definite.get();
            let (ending, cycles) =
                Iteration { cycle: &self.cycle, weights, definite, tolerance, max_cycles }
                    .run(blocks);
            model.choice.count_cycles(cycles);
            if ending != Ending::Indefinite {
                break ending;
            }
            self.definite.set(false);
        };
        if ending == Ending::Converged {
            for (row, lanes) in blocks.x.values().chunks_exact(width).enumerate() {
                let state = state(row);
                columns.iter_mut().zip(lanes).zip(&sizes).for_each(|((it, &x), &size)| {
                    it[state] = x * factor(row, Orientation::Transposed) * size
                });
            }
        }
        ending == Ending::Converged
    }

    /// Solves for `columns` by the factorisation, which is made on the first call.
    fn solve_directly(&self, columns: &mut [&mut [T]]) -> Result<()> {
        let factor = match self.factor.get() {
            Some(factor) => factor,
            None => {
                let factor = self.multigrid.fall_back(self.shift)?;
                self.factor.get_or_init(|| factor)
            }
        };
        let mut block = Matrix::from_vec(columns[0].len(), columns.len(), columns.concat());
        factor.solve(block.view_mut(), None)?;
        columns.iter_mut().enumerate().for_each(|(j, it)| it.copy_from_slice(block.column(j)));
        Ok(())
    }
}

impl<T: Scalar> PreparedSolve<T> for Iterated<'_, '_, T> {
    fn solve(&self, real: MatMut<'_, T>, imaginary: Option<MatMut<'_, T>>) -> Result<()> {
        let (n, model) = (real.rows().max(1), self.multigrid.model);
        let blocks = [Some(real), imaginary].into_iter().flatten();
        let mut columns = Vec::from_iter(blocks.flat_map(|it| it.into_panels(n)).flatten());
        columns.retain(|column| column.iter().any(|it| !it.is_zero()));
        let tolerance = self.shift.map_or(mass_residual::<T>(), |_| model.tolerance.relaxed::<T>());
        for group in columns.chunks_mut(LANES) {
            if self.factor.get().is_some() || !self.iterate(group, tolerance, MAX_CYCLES) {
                self.solve_directly(group)?;
            }
        }
        Ok(())
    }

    fn bytes(&self) -> usize {
        self.cycle.bytes()
    }

    fn is_positive_definite(&self) -> bool {
        let Multigrid { definite_from, mass_is_definite, model, factors, .. } = self.multigrid;
        let mass = model.mass.is_none_or(|it| it.is_diagonal())
            || mass_is_definite.get() == Some(&Some(true));
        mass && factors.is_empty() && self.shift.is_none_or(|shift| shift >= definite_from.get())
    }
}
