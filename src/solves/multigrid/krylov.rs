//! Conjugate gradients and GMRES for the columns of a block together, with a cycle as the preconditioner.
//!
//! GMRES is in the form of Eisenstat, Elman and Schultz, which keeps each direction z with its image w = M z.
//! It then differs from conjugate gradients only in the inner product and in the number of directions.

use super::block::{
    Block, LANES, NARROW, PerColumn, Start, each_strip, strip_height, total, vectorised,
};
use super::hierarchy::{Cycle, Hierarchy};
use super::smoother::Part;
use crate::linalg::vectors::Vectors;
use crate::linalg::{Scalar, parallel};

/// GMRES keeps the first number of directions, and the second once it has taken the third number of
/// cycles. Saves time and memory.
const KEPT_DIRECTIONS: (usize, usize, usize) = (3, 12, 16);

/// An iteration is hopeless if so many cycles leave more than this share of the residual. Saves time.
const HOPELESS: (usize, f64) = (40, 0.5);

/// After so many cycles the updated residual may have drifted, and the true one is computed. Guards accuracy.
const TRUSTED_CYCLES: usize = 24;

/// That may pass the tolerance by this factor, and the rounding of its largest terms by the second.
const DRIFT: (f64, f64) = (10.0, 100.0);

/// The blocks that an iteration works in.
pub(super) struct Blocks<T> {
    /// The right-hand side, which stays as it is, the solution, and its residual.
    pub b: Block<T>,
    pub x: Block<T>,
    r: Block<T>,
    directions: Vec<[Block<T>; 2]>,
    coarse: Vec<[Block<T>; 3]>,
}

impl<T: Scalar> Blocks<T> {
    pub fn new(hierarchy: &Hierarchy<T>, rows: usize, width: usize) -> Self {
        let [b, x, r] = std::array::from_fn(|_| Block::zeros(rows, width));
        Self { b, x, r, directions: Vec::new(), coarse: hierarchy.coarse_blocks(width) }
    }
}

/// How an iteration has ended.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Ending {
    Converged,
    /// Conjugate gradients have found that the matrix is not positive definite.
    Indefinite,
    Failed,
}

/// The solution of M x = b. A residual counts both as it is and with its rows divided by the diagonal of E.
/// Where some rows are far heavier than the rest, either norm alone misses one kind.
pub(super) struct Iteration<'a, T: Scalar> {
    pub cycle: &'a Cycle<'a, T>,
    /// The squares of those factors on the rows.
    pub weights: &'a [f64],
    /// Whether conjugate gradients are used.
    pub definite: bool,
    pub tolerance: f64,
    pub max_cycles: usize,
}

#[inline(always)]
fn padded<const W: usize>(sums: [f64; W]) -> PerColumn {
    std::array::from_fn(|c| sums.get(c).copied().unwrap_or(0.0))
}

/// `sum` + `weight` u v
#[inline(always)]
fn add_product<T: Scalar, const W: usize>(
    vectors: Vectors,
    sum: &mut [f64; W],
    weight: f64,
    [u, v]: [&[T; W]; 2],
) {
    for c in 0..W {
        sum[c] = vectors.less(sum[c], -weight * u[c].wide(), v[c].wide());
    }
}

/// y −= `factors` x
#[inline(always)]
fn subtract<T: Scalar, const W: usize>(
    vectors: Vectors,
    y: &mut [T; W],
    factors: &[T; LANES],
    x: &[T; W],
) {
    let mut difference = *y;
    for c in 0..W {
        difference[c] = vectors.less(difference[c], factors[c], x[c]);
    }
    *y = difference;
}

impl<T: Scalar> Iteration<'_, T> {
    /// Solves for the `blocks`, and counts the cycles.
    pub fn run(&self, blocks: &mut Blocks<T>) -> (Ending, usize) {
        let Blocks { b, x, r, directions, coarse } = blocks;
        r.values_mut().copy_from_slice(b.values());
        x.values_mut().fill(T::zero());
        let first = self.squares(b);
        let shares = |squares: [PerColumn; 2]| -> PerColumn {
            let share = |k: usize, c: usize| squares[k][c] / first[k][c].max(f64::MIN_POSITIVE);
            std::array::from_fn(|c| share(0, c).max(share(1, c)).sqrt())
        };
        let (mut left, mut earlier, mut curvatures) = (shares(first), 1.0, Vec::<PerColumn>::new());
        for cycles in 0..=self.max_cycles {
            let (open, worst) =
                (left.map(|it| it > self.tolerance), left.into_iter().fold(0.0, f64::max));
            if left.iter().any(|it| !it.is_finite()) {
                return (Ending::Failed, cycles);
            }
            if worst <= self.tolerance {
                let sound = cycles <= TRUSTED_CYCLES || self.has_not_drifted(b, x, r, shares);
                return (if sound { Ending::Converged } else { Ending::Failed }, cycles);
            }
            let checked = cycles > 0 && cycles % HOPELESS.0 == 0;
            if cycles == self.max_cycles
                || (checked && worst > HOPELESS.1 * std::mem::replace(&mut earlier, worst))
            {
                return (Ending::Failed, cycles);
            }

            if curvatures.len() > self.kept_directions(cycles) {
                directions[..curvatures.len()].rotate_left(1);
                curvatures.remove(0);
            }
            let kept = curvatures.len();
            directions.resize_with(directions.len().max(kept + 1), || {
                [(); 2].map(|()| Block::zeros(b.rows, b.width))
            });
            let (old, new) = directions.split_at_mut(kept);
            if self.cycle.apply(r, &mut new[0], coarse).is_err() {
                return (Ending::Failed, cycles);
            }
            let ratio = |above: PerColumn, below: PerColumn| -> [T; LANES] {
                std::array::from_fn(|c| {
                    T::of(if open[c] && below[c] != 0.0 { above[c] / below[c] } else { 0.0 })
                })
            };
            let overlaps = old
                .iter()
                .zip(&curvatures)
                .map(|(it, &own)| ratio(self.tested(it, &new[0][1]), own));
            let [curvature, slope] =
                self.orthogonalise(old, &Vec::from_iter(overlaps), &mut new[0], r);
            if self.definite
                && (0..LANES).any(|c| open[c] && !(curvature[c] > 0.0 && slope[c] > 0.0))
            {
                return (Ending::Indefinite, cycles);
            }
            left = shares(self.advance(&new[0], ratio(slope, curvature), [x, r]));
            curvatures.push(curvature);
        }
        (Ending::Failed, self.max_cycles)
    }

    fn kept_directions(&self, cycles: usize) -> usize {
        match self.definite {
            true => 1,
            false if cycles < KEPT_DIRECTIONS.2 => KEPT_DIRECTIONS.0,
            false => KEPT_DIRECTIONS.1,
        }
    }

    /// Whether the true residual of `x` is about as small as it should be. `spare` is overwritten.
    fn has_not_drifted(
        &self,
        b: &Block<T>,
        x: &Block<T>,
        spare: &mut Block<T>,
        shares: impl Fn([PerColumn; 2]) -> PerColumn,
    ) -> bool {
        let matrix = self.cycle.matrix();
        matrix.multiply([(1, Part::Pivots)], x, Start::Zero, spare);
        let terms = shares(self.squares(spare));
        let parts = [Part::Lower, Part::Pivots, Part::Upper, Part::Outer].map(|it| (-1, it));
        matrix.multiply(parts, x, Start::From(b), spare);
        let allowed = terms.map(|it| DRIFT.0 * self.tolerance + DRIFT.1 * T::EPSILON * it);
        shares(self.squares(spare)).iter().zip(allowed).all(|(&left, allowed)| left <= allowed)
    }

    /// Σ uᵢ vᵢ over the rows, with their weights or without.
    fn inner(&self, [u, v]: [&Block<T>; 2], weighted: bool) -> PerColumn {
        let (height, weights) = (strip_height(u.rows), self.weights);
        let strips = parallel::map((0..u.rows).step_by(height).collect(), |first| {
            vectorised!(u.width, |vectors, W| {
                let (mut sum, pairs) =
                    ([0.0; W], u.rows_from::<W>(first).iter().zip(v.rows_from::<W>(first)));
                for ((u, v), &weight) in pairs.zip(&weights[first..]).take(height) {
                    add_product(vectors, &mut sum, if weighted { weight } else { 1.0 }, [u, v]);
                }
                [padded(sum)]
            })
        });
        total(strips)[0]
    }

    /// Both squared norms of each column.
    fn squares(&self, r: &Block<T>) -> [PerColumn; 2] {
        [false, true].map(|weighted| self.inner([r, r], weighted))
    }

    /// The inner product of `v` with a direction: with z for conjugate gradients, and with w for GMRES.
    fn tested(&self, [z, w]: &[Block<T>; 2], v: &Block<T>) -> PerColumn {
        self.inner([if self.definite { z } else { w }, v], !self.definite)
    }

    /// Takes the `old` directions times these `factors` from the `new` one. Returns what that then gives
    /// when [`tested`](Self::tested) with its own image, and with `r`.
    fn orthogonalise(
        &self,
        old: &[[Block<T>; 2]],
        factors: &[[T; LANES]],
        new: &mut [Block<T>; 2],
        r: &Block<T>,
    ) -> [PerColumn; 2] {
        let (definite, weights) = (self.definite, self.weights);
        total(each_strip(strip_height(r.rows), new.each_mut(), |first, [z, w]| {
            vectorised!(r.width, |vectors, W| {
                let old = Vec::from_iter(
                    old.iter().map(|it| it.each_ref().map(|it| it.rows_from::<W>(first))),
                );
                let (z, w, r) =
                    (z.as_chunks_mut::<W>().0, w.as_chunks_mut::<W>().0, r.rows_from::<W>(first));
                let (mut curvature, mut slope) = ([0.0; W], [0.0; W]);
                for (i, (z, w)) in z.iter_mut().zip(w).enumerate() {
                    for ([old_z, old_w], factors) in old.iter().zip(factors) {
                        subtract(vectors, z, factors, &old_z[i]);
                        subtract(vectors, w, factors, &old_w[i]);
                    }
                    let (test, weight) =
                        if definite { (*z, 1.0) } else { (*w, weights[first + i]) };
                    add_product(vectors, &mut curvature, weight, [&test, w]);
                    add_product(vectors, &mut slope, weight, [&test, &r[i]]);
                }
                [curvature, slope].map(padded)
            })
        }))
    }

    /// x += `steps` z and r −= `steps` w. Returns the [`squares`](Self::squares) of r.
    fn advance(
        &self,
        [z, w]: &[Block<T>; 2],
        steps: [T; LANES],
        outputs: [&mut Block<T>; 2],
    ) -> [PerColumn; 2] {
        let (back, weights) = (steps.map(|it| -it), self.weights);
        total(each_strip(strip_height(z.rows), outputs, |first, [x, r]| {
            vectorised!(z.width, |vectors, W| {
                let (x, r) = (x.as_chunks_mut::<W>().0, r.as_chunks_mut::<W>().0);
                let directions = z.rows_from::<W>(first).iter().zip(w.rows_from::<W>(first));
                let (mut plain, mut weighted) = ([0.0; W], [0.0; W]);
                for (((x, r), (z, w)), &weight) in
                    x.iter_mut().zip(r).zip(directions).zip(&weights[first..])
                {
                    subtract(vectors, x, &back, z);
                    subtract(vectors, r, &steps, w);
                    add_product(vectors, &mut plain, 1.0, [r, r]);
                    add_product(vectors, &mut weighted, weight, [r, r]);
                }
                [plain, weighted].map(padded)
            })
        }))
    }
}
