//! The levels of E and A, which serve every shift, and the V-cycle for one shift.

use num_complex::Complex;

use super::aggregation::prolongation;
use super::block::{Block, Start, apply};
use super::products::{Accumulator, RowsBuilder, by_strips, product, symmetric_part, visit_row};
use super::smoother::{Part, Smoother};
use crate::Result;
use crate::linalg::{LinearOperator, Matrix, Orientation, Scalar, SparseMatrix};
use crate::solves::direct::{Factoriser, Product, SharedSolve};

/// A level is factorised if it has at most so many states, and at most one in so many of the model's. Its
/// solve then takes a small part of a cycle. Saves time.
const COARSEST: (usize, usize) = (3000, 20);

/// So is any level below the first with at most so many states.
const TINY: usize = 16;

/// There is no hierarchy if a level keeps more than this share of the states, or if all levels together
/// have more than so many times the entries of the first. Saves time and memory.
const FAILED_COARSENING: (f64, usize) = (0.7, 5);

/// The smoother alone solves a level whose rates are all below so many times the shift. Saves time.
const MASS_DOMINATED: f64 = 2.0;

/// On a coarse level, each coupling gets at least this share of its convection as diffusion. Saves refusals.
const UPWINDING: f64 = 0.5;

/// E and A on one level.
struct Level<T> {
    mass: SparseMatrix<T>,
    a: SparseMatrix<T>,
    /// The largest −Aᵢᵢ / Eᵢᵢ of the states that the next level reaches.
    fastest: f64,
    /// The row sums of |A − Aᵀ| / 2, or none if A is symmetric.
    skew: Vec<f64>,
    /// P from the next level, and Pᵀ. The last level has none, unless the factorised one follows.
    transfers: Option<[SparseMatrix<T>; 2]>,
}

/// The coarse matrices Pᵀ E P and Pᵀ A P. P depends on A alone, so those of s E − A follow for any s.
pub(super) struct Hierarchy<T> {
    levels: Vec<Level<T>>,
    coarsest: Option<Factoriser<T>>,
}

/// Pᵀ `matrix` P, exactly symmetric if `matrix` is so up to rounding.
fn coarsened<T: Scalar>(
    matrix: &SparseMatrix<T>,
    [p, pt]: &[SparseMatrix<T>; 2],
) -> SparseMatrix<T> {
    let coarse = product(pt, &product(matrix, p));
    if matrix.is_symmetric() { symmetric_part(&coarse) } else { coarse }
}

/// `a` with the diffusion that damps its convection on a coarse mesh, where that would oscillate.
fn upwinded<T: Scalar>(a: SparseMatrix<T>) -> SparseMatrix<T> {
    if a.is_symmetric() {
        return a;
    }
    let symmetric = symmetric_part(&a);
    by_strips((a.rows(), a.rows()), |rows| {
        let (mut built, mut row) = (RowsBuilder::new(0), Accumulator::new(a.rows()));
        for i in rows {
            visit_row([(1.0, &a), (0.0, &symmetric)], i, |j, value| {
                let diffusion = symmetric.get(i, j as usize).wide();
                let added = (UPWINDING * (value - diffusion).abs() - diffusion.max(0.0)).max(0.0);
                row.add(j, value + added);
                row.add(i as u32, -added);
            });
            row.move_to(&mut built);
        }
        built
    })
}

impl<T: Scalar> Level<T> {
    fn new(mass: SparseMatrix<T>, a: SparseMatrix<T>) -> Self {
        let (n, symmetric) = (a.rows(), (!a.is_symmetric()).then(|| symmetric_part(&a)));
        let skew_in = |symmetric: &SparseMatrix<T>, i: usize| {
            let mut size = 0.0;
            visit_row([(1.0, &a), (-1.0, symmetric)], i, |_, value| size += value.abs());
            size
        };
        let skew = symmetric.iter().flat_map(|it| (0..n).map(|i| skew_in(it, i))).collect();
        let p = prolongation(symmetric.as_ref().unwrap_or(&a));
        let reached = (0..n).filter(|&i| !p.row(i).0.is_empty());
        let fastest =
            reached.map(|i| -a.get(i, i).wide() / mass.get(i, i).wide()).fold(0.0, f64::max);
        let transfers = (p.columns() > 0).then(|| [p.clone(), p.transpose()]);
        Self { mass, a, fastest, skew, transfers }
    }
}

impl<T: Scalar> Hierarchy<T> {
    /// `None` if the states do not coarsen. A backend's dense `product` serves the last level.
    pub fn new(mass: SparseMatrix<T>, a: SparseMatrix<T>, product: Product<T>) -> Option<Self> {
        let coarsest = COARSEST.0.min(a.rows() / COARSEST.1).max(TINY);
        let mut room = FAILED_COARSENING.1 * (a.nonzeros() + mass.nonzeros());
        let (mut levels, mut matrices) = (Vec::new(), [mass, a]);
        loop {
            let [mass, a] = matrices;
            room = room.checked_sub(a.nonzeros() + mass.nonzeros())?;
            if a.rows() <= coarsest && !levels.is_empty() {
                return Some(Self {
                    levels,
                    coarsest: Some(Factoriser::new(&[&mass, &a], product)),
                });
            }
            let level = Level::new(mass, a);
            let Some(transfers) = &level.transfers else {
                levels.push(level);
                return Some(Self { levels, coarsest: None });
            };
            if transfers[0].columns() as f64 > FAILED_COARSENING.0 * level.a.rows() as f64 {
                return None;
            }
            matrices =
                [coarsened(&level.mass, transfers), upwinded(coarsened(&level.a, transfers))];
            levels.push(level);
        }
    }

    /// The cycle for `shift` E − A. There is none if that has a diagonal entry that is not positive, or a
    /// singular last level.
    pub fn cycle(&self, shift: f64) -> Option<Cycle<'_, T>> {
        let mut cycle = Cycle { smoothers: Vec::new(), transfers: Vec::new(), coarsest: None };
        for level in &self.levels {
            cycle
                .smoothers
                .push(Smoother::new([(shift, &level.mass), (-1.0, &level.a)], &level.skew)?);
            match level.transfers.as_ref().filter(|_| level.fastest > MASS_DOMINATED * shift) {
                Some(transfers) => cycle.transfers.push(transfers),
                None => return Some(cycle),
            }
        }
        let weights = [shift, -1.0].map(Complex::from);
        cycle.coarsest =
            Some(self.coarsest.as_ref()?.factorise(&weights, Orientation::Plain).ok()?);
        Some(cycle)
    }

    /// The two sweeps with E, which need no coarse level.
    pub fn mass_cycle(&self) -> Option<Cycle<'_, T>> {
        let mass = &self.levels[0].mass;
        let smoothers = vec![Smoother::new([(1.0, mass), (0.0, mass)], &[])?];
        Some(Cycle { smoothers, transfers: Vec::new(), coarsest: None })
    }

    /// The blocks of this `width` that any cycle works in.
    pub fn coarse_blocks(&self, width: usize) -> Vec<[Block<T>; 3]> {
        let transfers = self.levels.iter().flat_map(|it| &it.transfers);
        transfers.map(|[p, _]| std::array::from_fn(|_| Block::zeros(p.columns(), width))).collect()
    }
}

/// A V-cycle for one matrix M, with a forward sweep before each coarse correction and a backward one after
/// it. It is symmetric and positive definite if M is.
pub(super) struct Cycle<'h, T: Scalar> {
    smoothers: Vec<Smoother<T>>,
    transfers: Vec<&'h [SparseMatrix<T>; 2]>,
    coarsest: Option<SharedSolve<'h, T>>,
}

impl<T: Scalar> Cycle<'_, T> {
    /// M
    pub fn matrix(&self) -> &Smoother<T> {
        &self.smoothers[0]
    }

    pub fn bytes(&self) -> usize {
        let coarsest = self.coarsest.as_ref().map_or(0, |it| it.bytes());
        let entries: usize = self.smoothers.iter().map(Smoother::entries).sum();
        entries * (size_of::<T>() + size_of::<u32>()) + coarsest
    }

    /// z ≈ M⁻¹ r, and w = M z. The last sweep has left (D + U) z, so w takes half a product.
    pub fn apply(
        &self,
        r: &Block<T>,
        [z, w]: &mut [Block<T>; 2],
        coarse: &mut [[Block<T>; 3]],
    ) -> Result<()> {
        self.descend(0, r, [z, w], coarse)?;
        self.matrix().multiply([(1, Part::Lower), (1, Part::Outer)], z, Start::Kept, w);
        Ok(())
    }

    /// x ≈ M⁻¹ b on this `level`, and t = (D + U) x.
    fn descend(
        &self,
        level: usize,
        b: &Block<T>,
        [x, t]: [&mut Block<T>; 2],
        coarse: &mut [[Block<T>; 3]],
    ) -> Result<()> {
        let Some(smoother) = self.smoothers.get(level) else { return self.solve_coarsest(b, x) };
        smoother.forward(b, x);
        if let Some(([p, pt], ([below, correction, spare], rest))) =
            self.transfers.get(level).zip(coarse.split_first_mut())
        {
            smoother.multiply([(-1, Part::Upper), (-1, Part::Outer)], x, Start::Zero, t);
            apply(pt, t, Start::Zero, below);
            self.descend(level + 1, below, [correction, spare], rest)?;
            apply(p, correction, Start::Kept, x);
            smoother.multiply([(-1, Part::Lower), (-1, Part::Outer)], x, Start::From(b), t);
        } else {
            smoother.multiply([(1, Part::Pivots), (-1, Part::Outer)], x, Start::Zero, t);
        }
        smoother.backward(t, x);
        Ok(())
    }

    fn solve_coarsest(&self, b: &Block<T>, x: &mut Block<T>) -> Result<()> {
        let mut columns = Matrix::from_vec(b.width, b.rows, b.values().to_vec()).transpose();
        self.coarsest.iter().try_for_each(|it| it.solve(columns.view_mut(), None))?;
        x.values_mut().copy_from_slice(columns.transpose().as_slice());
        Ok(())
    }
}
