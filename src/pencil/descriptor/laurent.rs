//! The coefficients of (s E − A)⁻¹ b at infinity, from one factorisation of the system Jacobian.
//!
//! With xⱼ = s^(−dⱼ) yⱼ and y = Σ yₖ s⁻ᵏ, each stage k is J yₖ = bₖ − J₁ yₖ₋₁ − J₂ yₖ₋₂ − …, where bₖ holds the
//! rows of b with cᵢ = −k.

use super::inverse::{ProjectedInverse, depends_on_derivative};
use super::reformed::Reformed;
use crate::linalg::matrix::norm;
use crate::linalg::rows::noise;
use crate::linalg::{Dense, MatMut, MatRef, Matrix, Orientation, Scalar, SparseMatrix};
use crate::pencil::interface::Structure;
use crate::solves::direct::SharedSolve;
use crate::{Error, Result};

/// A coefficient below ε to this power beside the largest, in scaled units, is rounding. Guards accuracy.
const ROUNDING: f64 = 0.7;

pub(in crate::pencil) struct Laurent<'a, T: Scalar> {
    dense: Dense<T>,
    reformed: &'a Reformed<T>,
    jacobian: SharedSolve<'a, T>,
    /// J₁, J₂, …
    lower: Vec<SparseMatrix<T>>,
    /// An orthonormal basis of the undetermined directions. The state has no part along them.
    gauge: Matrix<T>,
    /// The largest c, and the least d.
    extremes: [i32; 2],
}

impl<'a, T: Scalar> Laurent<'a, T> {
    pub fn new(dense: Dense<T>, reformed: &'a Reformed<T>) -> Result<Self> {
        let Reformed { equations, offsets, .. } = reformed;
        let lags =
            equations.a.triplets().chain(equations.e.triplets()).map(|it| offsets.lag(it.0, it.1));
        let lower =
            (1..=lags.max().unwrap_or(0)).map(|lag| offsets.term(&equations.a, &equations.e, lag));
        Ok(Self {
            dense,
            reformed,
            jacobian: reformed.jacobian.factorise(&[1.0.into()], Orientation::Plain)?,
            lower: lower.collect(),
            gauge: dense.qr(&reformed.undetermined).0,
            extremes: [offsets.equations.iter().max(), offsets.states.iter().min()]
                .map(|it| *it.unwrap_or(&0)),
        })
    }

    /// The highest power of s that can occur.
    fn degree(&self) -> i32 {
        self.extremes[0] - self.extremes[1]
    }

    /// Removes the undetermined part of `x`, if the pencil has this `orientation`.
    fn fix_gauge(&self, x: &mut Matrix<T>, orientation: Orientation) {
        if self.reformed.orientation == orientation && self.gauge.columns() > 0 {
            let parts = self.dense.mul(self.gauge.t(), &*x);
            self.dense.add_mul(x, -1.0, &self.gauge, &parts);
        }
    }

    /// The stages for a right side in the user's equations, as far as E⁻ needs them.
    fn stages(&self, b: MatRef<'_, T>) -> Result<Vec<Matrix<T>>> {
        let (Reformed { equations, offsets, .. }, mut b) = (self.reformed, b.to_matrix());
        self.fix_gauge(&mut b, Orientation::Transposed);
        let (b, mut stages) = (equations.left.times(b.view()), Vec::<Matrix<T>>::new());
        for level in (self.extremes[1] - 1..=self.extremes[0]).rev() {
            let entry = |i, j| if offsets.equations[i] == level { b[(i, j)] } else { T::zero() };
            let mut y = Matrix::from_fn(b.rows(), b.columns(), entry);
            for (term, earlier) in self.lower.iter().zip(stages.iter().rev()) {
                if earlier.max_abs() != 0.0 {
                    y.add_scaled(-T::one(), &term.times(earlier.view()));
                }
            }
            if y.max_abs() != 0.0 {
                self.jacobian.solve(y.view_mut(), None)?;
            }
            stages.push(y);
        }
        Ok(stages)
    }

    /// The coefficient of s to this `power`, in the scaled units.
    fn coefficient(&self, stages: &[Matrix<T>], power: i32) -> Matrix<T> {
        Matrix::from_fn(stages[0].rows(), stages[0].columns(), |i, j| {
            let stage = self.extremes[0] - power - self.reformed.offsets.states[i];
            usize::try_from(stage).map_or(T::zero(), |stage| stages[stage][(i, j)])
        })
    }

    /// The same in the user's states.
    fn in_states(&self, stages: &[Matrix<T>], power: i32) -> Matrix<T> {
        let equations = &self.reformed.equations;
        let scaled = self.coefficient(stages, power).scaled(T::of(equations.rate.powi(-power)));
        let mut x = equations.right.times(scaled.view());
        self.fix_gauge(&mut x, Orientation::Plain);
        x
    }

    /// For each column, the size below which a coefficient is rounding.
    fn floors(&self, stages: &[Matrix<T>]) -> Vec<f64> {
        let largest = |j| stages.iter().map(|it| norm(it.column(j))).fold(0.0, f64::max);
        (0..stages[0].columns()).map(|j| T::EPSILON.powf(ROUNDING) * largest(j)).collect()
    }

    /// Refuses inputs that break a redundant constraint, and outputs that see an undetermined constant.
    fn check_constants(&self, sources: &Matrix<T>, seen_by: &Matrix<T>) -> Result<()> {
        let Reformed { redundant, undetermined, orientation, .. } = self.reformed;
        let [inputs, outputs] = match orientation {
            Orientation::Plain => [sources, seen_by],
            Orientation::Transposed => [seen_by, sources],
        };
        let meets = |vectors: &Matrix<T>, data: &Matrix<T>| {
            let pairs =
                (0..vectors.columns()).flat_map(|i| (0..data.columns()).map(move |j| (i, j)));
            pairs.into_iter().any(|(i, j)| {
                let terms =
                    vectors.column(i).iter().zip(data.column(j)).map(|(x, y)| x.wide() * y.wide());
                terms.clone().sum::<f64>().abs()
                    > T::EPSILON.sqrt() * terms.map(f64::abs).sum::<f64>()
            })
        };
        if meets(redundant, inputs) {
            return Err(Error::invalid(
                "the constraints sum to zero, but an input's entries in them do not, as when fluid is \
                 blown into a closed box; balance that input, or open the boundary",
            ));
        }
        if meets(undetermined, outputs) {
            return Err(Error::invalid(
                "a pressure, or another force of constraint, is fixed only up to a constant, and an \
                 output or a weight depends on that constant; measure differences, or fix the pressure \
                 at one point",
            ));
        }
        Ok(())
    }
}

impl<T: Scalar> ProjectedInverse<T> for Laurent<'_, T> {
    fn apply(&self, mut x: MatMut<'_, T>) -> Result<()> {
        let stages = self.stages(x.view())?;
        x.copy_from(self.in_states(&stages, -1).view());
        Ok(())
    }

    fn instant_response(&self, sources: &Matrix<T>, seen_by: &Matrix<T>) -> Result<Matrix<T>> {
        self.check_constants(sources, seen_by)?;
        let stages = self.stages(sources.view())?;
        let seen_by = self.reformed.equations.right.transpose().times(seen_by.view());
        let floors = self.floors(&stages);
        for power in 1..=self.degree() {
            let seen = self.dense.mul(seen_by.t(), &self.coefficient(&stages, power));
            let depends = |i: usize| {
                let length = norm(seen_by.column(i));
                floors
                    .iter()
                    .enumerate()
                    .any(|(j, floor)| seen[(i, j)].abs().wide() > length * floor)
            };
            if (0..seen.rows()).any(depends) {
                return Err(depends_on_derivative());
            }
        }
        Ok(self.in_states(&stages, 0))
    }

    fn structure(&self) -> Result<Structure> {
        let [units, _] = self.reformed.scales();
        let random = noise::<f64>(units.len(), 1, 21);
        let b = Matrix::from_fn(units.len(), 1, |i, _| T::of(random[(i, 0)] / units[i]));
        let stages = self.stages(b.view())?;
        let floor = self.floors(&stages)[0];
        let degree =
            (1..=self.degree()).rfind(|&power| self.coefficient(&stages, power).norm() > floor);
        Ok(Structure {
            index: degree.unwrap_or(0) as usize + 1,
            free_constants: self.gauge.columns(),
            ..Structure::ordinary(self.reformed.states())
        })
    }

    fn states(&self) -> Option<usize> {
        Some(self.reformed.states())
    }

    fn has_hidden_constraints(&self) -> bool {
        self.reformed.rewritten
    }

    fn index_bound(&self) -> usize {
        if self.gauge.columns() == 0 { self.degree().max(0) as usize + 1 } else { 0 }
    }

    fn error(&self) -> f64 {
        self.reformed.residue
    }

    fn scales(&self) -> Option<[&[f64]; 2]> {
        Some(self.reformed.scales())
    }
}
