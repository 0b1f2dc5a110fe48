//! Dense matrices in `f64` or in double-double, for the reference.

use std::ops::{Add, Mul, Range, Sub};

use fastrand::Rng;
use krylov_dre::backends::DefaultBackend;
use krylov_dre::{DenseKernels, MatMut, MatRef, Matrix};

/// Entries this far below a matrix's norm are dropped, because subnormal products are slow.
const NEGLIGIBLE: f64 = 1e-120;

/// The unevaluated sum of a leading and a trailing part.
#[derive(Clone, Copy)]
struct Pair(f64, f64);

impl Pair {
    /// self + a b, with an error of a few ε² times the larger term.
    #[inline(always)]
    fn plus_product(self, a: Self, b: Self) -> Self {
        let product = a.0 * b.0;
        let tail = a.1.mul_add(b.0, a.0.mul_add(b.1, a.0.mul_add(b.0, -product)));
        let sum = self.0 + product;
        let taken = sum - self.0;
        let rest = ((self.0 - (sum - taken)) + (product - taken)) + (self.1 + tail);
        let leading = sum + rest;
        Self(leading, rest - (leading - sum))
    }

    #[inline(always)]
    fn over(self, divisor: Self) -> Self {
        let first = self.0 / divisor.0;
        let remainder = self.plus_product(Self(-first, 0.0), divisor);
        Self(first, 0.0).plus_product(Self(remainder.0 / divisor.0, 0.0), Self(1.0, 0.0))
    }

    #[inline(always)]
    fn negated(self) -> Self {
        Self(-self.0, -self.1)
    }
}

/// Runs an inlined closure with the machine's vector and FMA instructions. The bound makes it an
/// `FnOnce`; any other closure is called through a shim that is compiled without them.
fn vectorised(work: impl FnOnce()) {
    pulp::Arch::new().dispatch(work);
}

/// y += a x, on the leading and the trailing parts. Call it within [`vectorised`].
#[inline(always)]
fn add_multiple<const WIDE: bool>(y: [&mut [f64]; 2], a: Pair, x: [&[f64]; 2]) {
    let ([y_hi, y_lo], [x_hi, x_lo]) = (y, x);
    if a.0 == 0.0 {
        return;
    }
    if WIDE {
        for ((hi, lo), (&x_hi, &x_lo)) in y_hi.iter_mut().zip(y_lo).zip(x_hi.iter().zip(x_lo)) {
            Pair(*hi, *lo) = Pair(*hi, *lo).plus_product(a, Pair(x_hi, x_lo));
        }
    } else {
        for (y, &x) in y_hi.iter_mut().zip(x_hi) {
            *y = a.0.mul_add(x, *y);
        }
    }
}

/// A matrix stored by rows, in double-double if `WIDE`, and otherwise in `f64` with `lo` empty.
#[derive(Clone, Debug)]
pub struct Dense<const WIDE: bool> {
    rows: usize,
    columns: usize,
    hi: Vec<f64>,
    lo: Vec<f64>,
}

impl<const WIDE: bool> Dense<WIDE> {
    pub const EPSILON: f64 = if WIDE { f64::EPSILON * f64::EPSILON } else { f64::EPSILON };

    fn zeros(rows: usize, columns: usize) -> Self {
        let size = rows * columns;
        Self { rows, columns, hi: vec![0.0; size], lo: vec![0.0; if WIDE { size } else { 0 }] }
    }

    pub fn exactly(matrix: &Matrix) -> Self {
        Self { hi: matrix.transpose().into_vec(), ..Self::zeros(matrix.rows(), matrix.columns()) }
    }

    pub fn rounded(&self) -> Matrix {
        Matrix::from_vec(self.columns, self.rows, self.hi.clone()).transpose()
    }

    pub fn rows(&self) -> usize {
        self.rows
    }

    /// The largest absolute row sum; NaN if any entry is.
    pub fn norm(&self) -> f64 {
        let sums = self.hi.chunks(self.columns.max(1)).map(|row| row.iter().map(|x| x.abs()).sum());
        sums.max_by(|a: &f64, b| a.abs().total_cmp(&b.abs())).unwrap_or(0.0)
    }

    /// Σ |aᵢⱼ bᵢⱼ|
    pub fn overlap(&self, other: &Self) -> f64 {
        self.hi.iter().zip(&other.hi).map(|(a, b)| (a * b).abs()).sum()
    }

    #[inline(always)]
    fn get(&self, at: usize) -> Pair {
        Pair(self.hi[at], if WIDE { self.lo[at] } else { 0.0 })
    }

    #[inline(always)]
    fn set(&mut self, at: usize, value: Pair) {
        self.hi[at] = value.0;
        if WIDE {
            self.lo[at] = value.1;
        }
    }

    #[inline(always)]
    fn span(&self, at: Range<usize>) -> [&[f64]; 2] {
        [&self.hi[at.clone()], if WIDE { &self.lo[at] } else { &[] }]
    }

    #[inline(always)]
    fn span_mut(&mut self, at: Range<usize>) -> [&mut [f64]; 2] {
        [&mut self.hi[at.clone()], if WIDE { &mut self.lo[at] } else { &mut [] }]
    }

    #[inline(always)]
    fn row(&self, i: usize) -> Range<usize> {
        i * self.columns..(i + 1) * self.columns
    }

    /// Each entry, moved by up to two units in its last place.
    pub fn disturbed(mut self, random: &mut Rng) -> Self {
        for at in 0..self.hi.len() {
            let change = Pair(Self::EPSILON * (4.0 * random.f64() - 2.0), 0.0);
            self.set(at, self.get(at).plus_product(change, self.get(at)));
        }
        self
    }

    pub fn flushed(mut self) -> Self {
        let least = NEGLIGIBLE * self.norm();
        for at in 0..self.hi.len() {
            if self.hi[at].abs() < least {
                self.set(at, Pair(0.0, 0.0));
            }
        }
        self
    }

    pub fn transpose(&self) -> Self {
        let flip = |part: &Vec<f64>| {
            let mut flipped = Vec::with_capacity(part.len());
            for j in 0..self.columns {
                flipped.extend(part.iter().skip(j).step_by(self.columns));
            }
            flipped
        };
        Self { rows: self.columns, columns: self.rows, hi: flip(&self.hi), lo: flip(&self.lo) }
    }

    pub fn symmetrised(&self) -> Self {
        (self + &self.transpose()).scaled(1.0, 2.0)
    }

    /// self + `shift` I
    pub fn shifted(&self, shift: f64) -> Self {
        let mut sum = self.clone();
        for at in (0..self.hi.len()).step_by(self.columns + 1) {
            sum.set(at, self.get(at).plus_product(Pair(shift, 0.0), Pair(1.0, 0.0)));
        }
        sum
    }

    /// self · `numerator` / `denominator`, where the quotient has the full precision.
    pub fn scaled(&self, numerator: f64, denominator: f64) -> Self {
        let factor = Pair(numerator, 0.0).over(Pair(denominator, 0.0));
        Self::zeros(self.rows, self.columns).plus(factor, self)
    }

    fn plus(mut self, factor: Pair, other: &Self) -> Self {
        assert_eq!((self.rows, self.columns), (other.rows, other.columns));
        let all = 0..self.hi.len();
        vectorised(
            #[inline(always)]
            || add_multiple::<WIDE>(self.span_mut(all.clone()), factor, other.span(all)),
        );
        self
    }

    /// [self, `right`]
    pub fn beside(&self, right: &Self) -> Self {
        let mut both = Self::zeros(0, self.columns + right.columns);
        both.rows = self.rows;
        for (i, part) in (0..self.rows).flat_map(|i| [(i, self), (i, right)]) {
            both.append(part.span(part.row(i)));
        }
        both
    }

    /// [self; `below`]
    pub fn above(mut self, below: &Self) -> Self {
        self.rows += below.rows;
        self.append([&below.hi, &below.lo]);
        self
    }

    pub fn block(&self, rows: Range<usize>, columns: Range<usize>) -> Self {
        let mut block = Self { rows: rows.len(), ..Self::zeros(0, columns.len()) };
        for start in rows.map(|i| i * self.columns) {
            block.append(self.span(start + columns.start..start + columns.end));
        }
        block
    }

    fn append(&mut self, [hi, lo]: [&[f64]; 2]) {
        self.hi.extend_from_slice(hi);
        self.lo.extend_from_slice(lo);
    }

    /// self⁻¹ `right`, by elimination with partial pivoting. It is not finite if self is singular.
    pub fn solve(&self, right: &Self) -> Self {
        let (n, mut work) = (self.rows, self.beside(right));
        let width = work.columns;
        let (mut upper, mut solution) = (Self::zeros(n, width), Self::zeros(n, right.columns));
        vectorised(
            #[inline(always)]
            || {
                // Row k of `upper` is the k-th pivot row over its pivot, right of the diagonal.
                let mut remaining: Vec<usize> = (0..n).collect();
                let after = |i: usize, k: usize| i * width + k + 1..(i + 1) * width;
                for k in 0..n {
                    let size = |place: usize| work.hi[remaining[place] * width + k].abs();
                    let best = (0..n - k).max_by(|&a, &b| size(a).total_cmp(&size(b))).unwrap();
                    let pivot = remaining.swap_remove(best);
                    let inverse = Pair(1.0, 0.0).over(work.get(pivot * width + k));
                    let source = work.span(after(pivot, k));
                    add_multiple::<WIDE>(upper.span_mut(after(k, k)), inverse, source);
                    for &i in &remaining {
                        let factor = work.get(i * width + k).negated();
                        let source = upper.span(after(k, k));
                        add_multiple::<WIDE>(work.span_mut(after(i, k)), factor, source);
                    }
                }
                for k in (0..n).rev() {
                    let (sides, row) = (after(k, n - 1), solution.row(k));
                    for j in k + 1..n {
                        let factor = upper.get(k * width + j).negated();
                        let source = solution.span(solution.row(j));
                        add_multiple::<WIDE>(upper.span_mut(sides.clone()), factor, source);
                    }
                    add_multiple::<WIDE>(solution.span_mut(row), Pair(1.0, 0.0), upper.span(sides));
                }
            },
        );
        solution
    }
}

impl<const WIDE: bool> Add for &Dense<WIDE> {
    type Output = Dense<WIDE>;

    fn add(self, other: Self) -> Dense<WIDE> {
        self.clone().plus(Pair(1.0, 0.0), other)
    }
}

impl<const WIDE: bool> Sub for &Dense<WIDE> {
    type Output = Dense<WIDE>;

    fn sub(self, other: Self) -> Dense<WIDE> {
        self.clone().plus(Pair(-1.0, 0.0), other)
    }
}

impl<const WIDE: bool> Mul for &Dense<WIDE> {
    type Output = Dense<WIDE>;

    fn mul(self, other: Self) -> Dense<WIDE> {
        assert_eq!(self.columns, other.rows);
        let (rows, inner, columns) = (self.rows, self.columns, other.columns);
        let mut product = Dense::zeros(rows, columns);
        if WIDE {
            vectorised(
                #[inline(always)]
                || {
                    for i in 0..rows {
                        for k in 0..inner {
                            let (y, x) = (product.row(i), other.span(other.row(k)));
                            add_multiple::<WIDE>(product.span_mut(y), self.get(i * inner + k), x);
                        }
                    }
                },
            );
        } else if rows * inner * columns > 0 {
            // The backend stores by columns, so it sees the transposes.
            DefaultBackend::<f64>::product(
                1.0,
                MatRef::new(&other.hi, columns, inner).into(),
                MatRef::new(&self.hi, inner, rows).into(),
                false,
                MatMut::new(&mut product.hi, columns, rows),
            );
        }
        product
    }
}
