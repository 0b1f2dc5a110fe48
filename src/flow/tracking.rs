//! The part of the cost to go that a reference adds: −2 xᵀw + c, where
//! ẇ = (A − Y B Bᵀ) w + (G − Y B Jᵀ) r and ċ = rᵀ Ω r − |Bᵀ w|² − 2 rᵀ J Bᵀ w. J comes from a feedthrough.
//!
//! Where r is linear, r and its slope are states of a linear model. So the Riccati flow of the equation with
//! those states, and a constant one, gives w and c to rounding, however stiff A is.

use super::{Flow, Hamiltonian, SmallEquation, TIME_ROUNDING};
use crate::Result;
use crate::linalg::{Dense, Matrix, Piece, Scalar, power_of_two};

/// The added states weigh this share of the others, so that no solve takes its pivots from them. Guards
/// accuracy.
const ADDED_WEIGHT: f64 = 1.0 / 64.0;

/// The flow with a reference, at some time. Its time runs against that of the `pieces`.
#[derive(Clone)]
pub(crate) struct TrackingFlow<'a, T: Scalar> {
    dense: Dense<T>,
    flow: Flow<T>,
    /// Those that are not done, of which the last is the present one.
    pieces: &'a [Piece],
    horizon: f64,
    /// The factor of the initial value, until the first step.
    initial: Option<Matrix<T>>,
    /// The solution for the states [x; r; T ṙ; constant], with the last three in this `unit`.
    y: Matrix<T>,
    order: usize,
    unit: f64,
    /// The value of the constant state, which is of the size of r.
    level: f64,
    now: f64,
}

impl<'a, T: Scalar> TrackingFlow<'a, T> {
    /// The flow at its start, for the `source` G, the `weight` Ω and the `reached` J. If `finer`, see [`Flow::finer`].
    pub fn new(
        dense: Dense<T>,
        SmallEquation { a, c, b, z }: &SmallEquation<T>,
        [source, weight, reached]: [&Matrix<T>; 3],
        pieces: &'a [Piece],
        finer: bool,
    ) -> Result<Self> {
        let (k, signals, horizon) = (a.rows(), source.columns(), pieces[pieces.len() - 1].end);
        let size = k + 2 * signals + 1;
        let [c, b, z] = [c, b, z].map(|it| it.resized(size, it.columns()));
        let coupled = (a.norm_one() / b.norm() + c.norm()) / reached.max_abs();
        let others = c.norm().max(z.norm() / horizon.sqrt());
        let unit = match ADDED_WEIGHT * (others / weight.max_abs().sqrt()).min(coupled) {
            unit if unit.is_normal() => power_of_two::<T>(unit),
            _ => 1.0,
        };
        let mut a = a.resized(size, size);
        (0..signals).for_each(|j| a[(k + signals + j, k + j)] = T::of(horizon.recip()));
        a.set_block(k, 0, dense.mul(reached, b.t()).scaled(T::of(unit)).view());
        let mut added = Matrix::zeros(size, size);
        let coupling = source.clone().scaled(T::of(-unit));
        added.set_block(0, k, coupling.view());
        added.set_block(k, 0, coupling.transpose().view());
        added.set_block(k, k, weight.clone().scaled(T::of(unit)).scaled(T::of(unit)).view());
        let equation = SmallEquation { a, c, b, z };
        let hamiltonian = Hamiltonian::new(&dense, &equation, horizon)?.with_source(&added);
        let flow = Flow::by_doubling(dense, hamiltonian, horizon, finer);
        let (y, initial) = (dense.outer(&equation.z), Some(equation.z));
        let values = pieces.iter().flat_map(|it| it.ends.iter().flatten());
        let level = values.map(|it| it.abs()).reduce(f64::max).filter(|it| it.is_normal());
        let level = level.map_or(1.0, power_of_two::<T>);
        Ok(Self { dense, flow, pieces, horizon, initial, y, order: k, unit, level, now: 0.0 })
    }

    /// The fastest rate in the equation.
    pub fn rate(&self) -> f64 {
        self.flow.rate()
    }

    /// Goes on to `time`.
    pub fn advance_to(&mut self, time: f64) -> Result<()> {
        while let [earlier @ .., present] = self.pieces
            && !earlier.is_empty()
            && time > self.horizon - present.start
        {
            self.step_to(self.horizon - present.start)?;
            let ((w, constant), size) = (self.linear_part(), self.y.rows());
            let share = T::of(self.unit / self.level);
            let column = w.scaled(-share);
            self.y = self.y.resized(self.order, self.order).resized(size, size);
            self.y.set_block(0, size - 1, column.view());
            self.y.set_block(size - 1, 0, column.transpose().view());
            self.y[(size - 1, size - 1)] = constant * share * share;
            self.pieces = earlier;
        }
        self.step_to(time)
    }

    fn step_to(&mut self, time: f64) -> Result<()> {
        let span = time - self.now;
        if span <= TIME_ROUNDING * time {
            return Ok(());
        }
        match self.initial.take() {
            Some(z) => {
                self.flow.start(&z, &[span], &mut |_, _| (), &mut |_, y| self.y = y.clone())?
            }
            None => self.y = self.flow.advance(&self.y, span)?,
        }
        self.now = time;
        Ok(())
    }

    /// w and c
    pub fn linear_part(&self) -> (Matrix<T>, T) {
        let (piece, size) = (&self.pieces[self.pieces.len() - 1], self.y.rows());
        let values = piece.at(((self.horizon - piece.start) - self.now) / piece.length());
        let [from, to] = &piece.ends;
        let slopes =
            from.iter().zip(to).map(|(from, to)| (to - from) * (self.horizon / piece.length()));
        let added =
            values.into_iter().chain(slopes).chain([self.level]).map(|it| T::of(it / self.unit));
        let added = Matrix::from(Vec::from_iter(added));
        let image = self.dense.mul(self.y.column_range(self.order..size), &added);
        let constant = self.dense.mul(added.t(), image.view().row_range(self.order..size));
        (image.resized(self.order, 1).scaled(-T::one()), constant[(0, 0)])
    }
}
