//! The pencil of a model under feedback of low rank, which shares the model's factorisations.

use num_complex::Complex;

use super::interface::Properties;
use super::{InnerProduct, Pencil, Resolvents};
use crate::Result;
use crate::linalg::{MatMut, MatRef, Matrix, Prepared, PreparedSolve, Scalar, Workspace};

/// ẋ = F x + `actuators` v, where [v; ξ̇] = `law` [`sensors`ᵀ x; ξ]. A static feedback has no states ξ.
pub(crate) struct Feedback<T> {
    pub actuators: Matrix<T>,
    pub sensors: Matrix<T>,
    pub law: Matrix<T>,
}

/// Its vectors are [x; ξ], with ξ on the first rank. They are their own lift, and are measured in the
/// model's inner product.
pub(crate) struct ClosedLoop<'p, 'a, T: Scalar> {
    open: &'p Resolvents<'a, T>,
    feedback: Feedback<T>,
    /// E and M times the actuators.
    forces: Matrix<T>,
    weighted: Matrix<T>,
    workspace: Workspace<'a, T>,
    inner_product: InnerProduct<T>,
    properties: Properties,
}

impl<'p, 'a, T: Scalar> ClosedLoop<'p, 'a, T> {
    pub fn new(open: &'p Resolvents<'a, T>, feedback: Feedback<T>) -> Result<Self> {
        let (pencil, actuators) = (open.pencil, &feedback.actuators);
        let (old, order) = (*pencil.properties(), feedback.law.rows() - actuators.columns());
        let mut forces = Matrix::zeros(actuators.rows(), actuators.columns());
        pencil.apply_mass(actuators.view(), forces.view_mut())?;
        let weighted = pencil.weigh(actuators.view())?.unwrap_or_else(|| actuators.clone());
        let size = pencil.size() + if pencil.rows().rank() == 0 { order } else { 0 };
        let properties = Properties {
            states: old.states + order,
            rows: old.rows + order,
            self_adjoint: false,
            diffusive: false,
            dissipative: false,
            mostly_unstable: false,
            isometric: true,
            given_matrix: false,
            // Feedback moves only a few modes of a diffusive model off the real axis.
            complex_shifts: old.complex_shifts && !old.diffusive,
            ..old
        };
        let workspace = Workspace::new(*pencil.dense(), pencil.rows(), size);
        let inner_product = InnerProduct::Applied;
        Ok(Self { open, feedback, forces, weighted, workspace, inner_product, properties })
    }

    /// The number of states ξ.
    fn order(&self) -> usize {
        self.feedback.law.rows() - self.forces.columns()
    }

    /// The rows of x in a block.
    fn of_model<'b>(&self, block: MatMut<'b, T>) -> MatMut<'b, T> {
        let columns = block.columns();
        block.block(0..self.forces.rows(), 0..columns)
    }

    /// [`sensors`ᵀ x; ξ] on every rank.
    fn readings(&self, block: MatRef<'_, T>) -> Result<Matrix<T>> {
        let (n, sensors) = (self.forces.rows(), &self.feedback.sensors);
        let sensed = self.workspace.dense.tall_inner(&[sensors.view()], block.row_range(0..n));
        let mut all = sensed.resized(sensors.columns() + self.order(), block.columns());
        all.set_block(
            sensors.columns(),
            0,
            block.row_range(n..block.rows()).to_matrix().cast().view(),
        );
        self.workspace.rows.sum(all.as_mut_slice())?;
        Ok(all.cast())
    }

    /// y = [`open` x + `inputs` v; ξ̇]
    fn closed(
        &self,
        x: MatRef<'_, T>,
        mut y: MatMut<'_, T>,
        inputs: &Matrix<T>,
        open: impl FnOnce(MatRef<'_, T>, MatMut<'_, T>) -> Result<()>,
    ) -> Result<()> {
        let (dense, n, count) = (self.workspace.dense, inputs.rows(), inputs.columns());
        let answer = dense.mul(&self.feedback.law, &self.readings(x)?);
        let mut image = dense.tall_mul(inputs.view(), &answer.resized(count, x.columns()));
        let mut drift = Matrix::zeros(n, x.columns());
        open(x.row_range(0..n).to_matrix().view(), drift.view_mut())?;
        image.add_scaled(T::one(), &drift);
        let rates = answer.view().row_range(count..count + x.rows() - n);
        y.copy_from(Matrix::stacked(&[image.view(), rates]).view());
        Ok(())
    }

    /// Lets `change` act on the rows of x, in a block of their own.
    fn on_model(
        &self,
        block: MatMut<'_, T>,
        change: impl FnOnce(&mut Matrix<T>) -> Result<()>,
    ) -> Result<()> {
        let mut part = self.of_model(block);
        let mut x = part.view().to_matrix();
        change(&mut x)?;
        part.copy_from(x.view());
        Ok(())
    }
}

impl<T: Scalar> Pencil<T> for ClosedLoop<'_, '_, T> {
    fn workspace(&self) -> &Workspace<'_, T> {
        &self.workspace
    }

    fn properties(&self) -> &Properties {
        &self.properties
    }

    fn inner_product(&self) -> &InnerProduct<T> {
        &self.inner_product
    }

    fn apply_a(&self, x: MatRef<'_, T>, y: MatMut<'_, T>) -> Result<()> {
        self.closed(x, y, &self.forces, |x, y| self.open.pencil.apply_a(x, y))
    }

    fn apply_explicit(&self, x: MatRef<'_, T>, y: MatMut<'_, T>) -> Result<()> {
        self.closed(x, y, &self.feedback.actuators, |x, y| self.open.pencil.apply_explicit(x, y))
    }

    fn apply_weighted(&self, x: MatRef<'_, T>, y: MatMut<'_, T>) -> Result<()> {
        self.closed(x, y, &self.weighted, |x, y| self.open.pencil.apply_weighted(x, y))
    }

    fn apply_mass(&self, x: MatRef<'_, T>, mut y: MatMut<'_, T>) -> Result<()> {
        y.copy_from(x);
        self.on_model(y, |x| self.open.pencil.apply_mass(x.clone().view(), x.view_mut()))
    }

    fn solve_mass(&self, x: MatMut<'_, T>) -> Result<()> {
        self.on_model(x, |x| self.open.pencil.solve_mass(x.view_mut()))
    }

    fn weigh(&self, x: MatRef<'_, T>) -> Result<Option<Matrix<T>>> {
        let n = self.forces.rows();
        let weighted = self.open.pencil.weigh(x.row_range(0..n).to_matrix().view())?;
        Ok(weighted.map(|it| Matrix::stacked(&[it.view(), x.row_range(n..x.rows())])))
    }

    fn unweigh(&self, x: MatMut<'_, T>) -> Result<()> {
        self.on_model(x, |x| self.open.pencil.unweigh(x.view_mut()))
    }

    fn constrain(&self, block: MatMut<'_, T>) -> Result<()> {
        self.on_model(block, |x| self.open.pencil.constrain(x.view_mut()))
    }

    fn spanning_block(&self) -> Matrix<T> {
        let (model, order) = (self.open.pencil.spanning_block(), self.order());
        let mut block = model.resized(self.workspace.size, model.columns() + order);
        block.set_block(model.rows(), model.columns(), Matrix::identity(order).view());
        block
    }

    fn prepare(&self, shifts: &[Complex<f64>]) -> Vec<Result<Prepared<'_, T>>> {
        shifts.iter().map(|&shift| Ok(Box::new(ClosedSolve::new(self, shift)?) as _)).collect()
    }

    fn restrict(&self, states: Matrix<T>) -> Result<Matrix<T>> {
        Ok(states)
    }

    fn lift(&self, vectors: Matrix<T>) -> Result<Matrix<T>> {
        Ok(vectors)
    }

    fn lift_gram(
        &self,
        _: MatRef<'_, T>,
        weighted: MatRef<'_, T>,
        mut y: MatMut<'_, T>,
    ) -> Result<()> {
        y.copy_from(weighted);
        Ok(())
    }
}

/// The solve at one shift s. With z = (s E − A)⁻¹ r, the solution has x = z + `response` v, which leaves a
/// small system for v and ξ. A complex block has its imaginary part beside its real part.
struct ClosedSolve<'c, 'p, 'a, T: Scalar> {
    pencil: &'c ClosedLoop<'p, 'a, T>,
    shift: Complex<f64>,
    /// (s − F)⁻¹ times the actuators.
    response: Matrix<T>,
    /// The inverse of the small system.
    inverse: Matrix<T>,
}

impl<'c, 'p, 'a, T: Scalar> ClosedSolve<'c, 'p, 'a, T> {
    fn new(pencil: &'c ClosedLoop<'p, 'a, T>, shift: Complex<f64>) -> Result<Self> {
        let (Feedback { actuators, sensors, law }, dense) =
            (&pencil.feedback, pencil.workspace.dense);
        let (count, sensed, size) = (actuators.columns(), sensors.columns(), law.rows());
        let response = match count {
            0 => actuators.clone(),
            _ => pencil.open.apply(&[shift], actuators.view())?,
        };
        let seen = pencil.workspace.rows.inner(&dense, &[sensors.view()], response.view())?.cast();
        let through = dense.mul(law.column_range(0..sensed), &seen).resized(size, 2 * count);
        let of_states = law.column_range(sensed..law.columns());
        let mut real =
            Matrix::beside(&[through.column_range(0..count), of_states]).scaled(-T::one());
        let mut imaginary = through
            .column_range(count..2 * count)
            .to_matrix()
            .scaled(-T::one())
            .resized(size, size);
        (0..count).for_each(|i| real[(i, i)] += T::one());
        for i in count..size {
            real[(i, i)] += T::of(shift.re);
            imaginary[(i, i)] += T::of(shift.im);
        }
        let small = if shift.im == 0.0 { real } else { real.with_imaginary(&imaginary) };
        let identity = Matrix::identity(small.rows());
        let inverse = pencil.workspace.rows.agree_on(dense.solve(small, identity))?;
        Ok(Self { pencil, shift, response, inverse })
    }
}

impl<T: Scalar> PreparedSolve<T> for ClosedSolve<'_, '_, '_, T> {
    fn solve(&self, real: MatMut<'_, T>, imaginary: Option<MatMut<'_, T>>) -> Result<()> {
        let (pencil, mut parts) =
            (self.pencil, Vec::from_iter([real].into_iter().chain(imaginary)));
        let (dense, law, width) =
            (pencil.workspace.dense, &pencil.feedback.law, parts[0].columns());
        let (n, count, size) = (pencil.forces.rows(), pencil.forces.columns(), law.rows());
        let mut open: Vec<_> =
            parts.iter().map(|it| it.view().row_range(0..n).to_matrix()).collect();
        let (first, second) = open.split_at_mut(1);
        pencil.open.solve_at(
            self.shift,
            (first[0].view_mut(), second.first_mut().map(Matrix::view_mut)),
        )?;
        let (sensed, mut right) =
            (pencil.feedback.sensors.columns(), Matrix::zeros(self.inverse.rows(), width));
        for (index, (part, z)) in parts.iter_mut().zip(&open).enumerate() {
            pencil.of_model(part.view_mut()).copy_from(z.view());
            let readings = pencil.readings(part.view())?;
            let mut known = Matrix::zeros(size, width);
            known.set_block(count, 0, readings.view().row_range(sensed..readings.rows()));
            dense.add_mul(
                &mut known,
                1.0,
                law.column_range(0..sensed),
                readings.view().row_range(0..sensed),
            );
            right.set_block(index * size, 0, known.view());
        }
        let found = dense.mul(&self.inverse, &right);
        let v =
            |index: usize| found.view().row_range(index * size..index * size + count).to_matrix();
        let inputs = match parts.len() {
            1 => vec![v(0)],
            _ => vec![
                Matrix::stacked(&[v(0).view(), v(1).scaled(-T::one()).view()]),
                Matrix::stacked(&[v(1).view(), v(0).view()]),
            ],
        };
        for (index, ((part, z), inputs)) in parts.iter_mut().zip(&mut open).zip(inputs).enumerate()
        {
            z.add_scaled(T::one(), &dense.tall_mul(self.response.view(), &inputs));
            let states = index * size + count..index * size + count + part.rows() - n;
            part.copy_from(Matrix::stacked(&[z.view(), found.view().row_range(states)]).view());
        }
        Ok(())
    }

    fn bytes(&self) -> usize {
        size_of_val(self.response.as_slice())
    }
}
