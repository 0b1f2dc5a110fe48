//! The pencil of E ẋ = A x on its finite eigenspace, where E is singular.

use num_complex::Complex;

use super::inverse::ProjectedInverse;
use super::norms;
use crate::linalg::matrix::norm;
use crate::linalg::{
    LinearOperator, MatMut, MatRef, Matrix, Prepared, Scalar, SparseMatrix, Workspace,
};
use crate::pencil::interface::{Properties, Structure};
use crate::pencil::shifted_solves::ShiftedSolves;
use crate::pencil::{
    Coefficient, ILL_CONDITIONED, InnerProduct, Lift, Pencil, PencilOptions, probes, rates,
};
use crate::{Error, Result};

/// The random states by which norms and errors are measured. Guards accuracy.
const PROBES: usize = 4;

/// The equilibrated inner product is worth an attempt if F is so many times smaller in it. Saves time.
const WORTH: f64 = 2.0;

/// Noise in [−1, 1) has this mean square.
const NOISE_SQUARE: f64 = 1.0 / 3.0;

/// Its vectors have all the user's rows, and meet every constraint, the hidden ones too.
pub(in crate::pencil) struct Descriptor<'p, 'a, T: Scalar> {
    workspace: &'p Workspace<'a, T>,
    solves: ShiftedSolves<'p, T>,
    mass: &'p Coefficient<'p, T>,
    inverse: &'p dyn ProjectedInverse<T>,
    options: PencilOptions<'p, T>,
    inner_product: InnerProduct<T>,
    /// The size of an entry that has about the norm 1, or 0 for a state that E does not see.
    units: Vec<f64>,
    /// ‖F Π x‖ / ‖x‖ for a random x. Bad units make F large, or Π.
    stretch: f64,
    properties: Properties,
}

impl<'p, 'a, T: Scalar> Descriptor<'p, 'a, T> {
    /// The pencil of `solves`, which must have an E, for a model of so many `rows`.
    pub fn new(
        workspace: &'p Workspace<'a, T>,
        solves: ShiftedSolves<'p, T>,
        inverse: &'p dyn ProjectedInverse<T>,
        options: PencilOptions<'p, T>,
        rows: usize,
    ) -> Result<Self> {
        let (mass, states) = (solves.mass.expect("E is given"), inverse.states().unwrap_or(rows));
        if states == 0 {
            return Err(Error::invalid(
                "the model has no dynamics: its constraints determine every state; check E",
            ));
        }
        let stored = solves
            .a
            .oriented
            .as_ref()
            .zip(mass.oriented.as_ref())
            .filter(|_| inverse.scales().is_some());
        let inner_product = match stored {
            Some((_, e)) => norms::natural(solves, e, options)?,
            None => InnerProduct::Euclidean,
        };
        let mut properties = Properties {
            singular_mass: true,
            index_bound: inverse.index_bound(),
            hidden_constraints: inverse.has_hidden_constraints(),
            ..solves.properties(states, rows)
        };
        properties.isometric = stored.is_none() && options.lift == Lift::Identity;
        if let Some((a, e)) = stored.filter(|_| inner_product.is_mass()) {
            // On the finite eigenspace, the sign of a constraint changes nothing.
            let differential = e.row_sums(|_| 1.0);
            let flipped = a.rearranged(rows, |i, j, it| {
                Some((i, j, if differential[i] > 0.0 { it } else { -it }))
            });
            properties.self_adjoint = a.is_symmetric() || flipped.is_symmetric();
            properties.diffusive = properties.self_adjoint;
            properties.dissipative = rates::is_dissipative(a) || rates::is_dissipative(&flipped);
        }
        let (units, stretch) = Default::default();
        let mut it = Self {
            workspace,
            solves,
            mass,
            inverse,
            options,
            inner_product,
            units,
            stretch,
            properties,
        };
        it.measure()?;
        it.properties.fastest_rate = probes::fastest_rate(&it, it.noise(1))?;
        Ok(it)
    }

    /// A and E, if they are stored and this rank has them whole.
    fn stored(&self) -> Option<[&SparseMatrix<T>; 2]> {
        self.inverse
            .scales()
            .and(Some([self.solves.a.oriented.as_ref()?, self.mass.oriented.as_ref()?]))
    }

    /// Random states whose entries have about the same norm. They do not meet the constraints.
    fn noise(&self, columns: usize) -> Matrix<T> {
        let random = self.workspace.rows.noise::<f64>(self.units.len(), columns, 23);
        Matrix::from_fn(random.rows(), columns, |i, j| T::of(random[(i, j)] * self.units[i]))
    }

    /// Finds the facts that depend on the inner product.
    fn measure(&mut self) -> Result<()> {
        let n = self.workspace.size;
        let ones = Matrix::from_fn(n, 1, |_, _| T::one());
        self.units =
            match (self.inner_product.rescaled(self.workspace, ones.view(), -1), self.stored()) {
                (Some(units), _) => units.cast().into_vec(),
                (None, Some([_, e])) => (0..n)
                    .map(|i| e.get(i, i).wide())
                    .map(|it| if it > 0.0 { it.sqrt().recip() } else { 0.0 })
                    .collect(),
                (None, None) => vec![1.0; n],
            };
        let (pencil, mut x) = (&*self as &dyn Pencil<T>, self.noise(PROBES));
        let unconstrained = probes::norm(pencil, &x)?;
        pencil.constrain(x.view_mut())?;
        let (length, image) = (probes::norm(pencil, &x)?, pencil.apply(x.view())?);
        let stretch = probes::norm(pencil, &image)? / length;
        let mostly_unstable =
            probes::inner(pencil, &x, &image)? > rates::MOSTLY_UNSTABLE * stretch * length * length;
        // A product rounds at the size of its terms, which the constraints can make far larger than F x.
        let mut rate = stretch;
        if let Some([a, _]) = self.stored() {
            let terms = a.row_sums(|j| x[(j, 0)].abs().wide());
            let rounding = self.jittered(&Matrix::from_fn(n, 1, |i, _| T::of(terms[i])))?;
            rate = rate.max(probes::norm(pencil, &rounding)? / length * (PROBES as f64).sqrt());
        }
        let mut again = x.clone();
        pencil.constrain(again.view_mut())?;
        let mut error = self.inverse.error().max(probes::norm(pencil, &again.minus(&x))? / length);
        let mass_norm_error = self.light_mode_error(&image)?;
        // Where the constraints bear most of a source, what is left of it has fewer digits.
        if let Some(&source) = self.options.data.first() {
            let mut left = source.clone();
            pencil.solve_mass(left.view_mut())?;
            let [rounding, left] =
                [self.jittered(source)?, left].map(|it| probes::norm(pencil, &it));
            error = error.max((T::EPSILON * rounding? / left?.max(f64::MIN_POSITIVE)).min(1.0));
        }
        self.stretch = stretch * length / unconstrained;
        self.properties = Properties {
            mostly_unstable,
            typical_rate: rate,
            mass_error: error.max(mass_norm_error),
            mass_norm_error,
            ..self.properties
        };
        Ok(())
    }

    /// The relative error that the rounding of an ill-conditioned E gives these `rates`, or 0. They lie along its
    /// lightest modes, where its products cancel.
    fn light_mode_error(&self, rates: &Matrix<T>) -> Result<f64> {
        let Some([_, e]) = self.stored() else { return Ok(0.0) };
        let terms = e.row_sums(|j| rates[(j, 0)].abs().wide());
        let rounding = self.jittered(&Matrix::from(terms).cast())?;
        let size = probes::norm(self, &rates.column_range(0..1).to_matrix())?;
        let magnification = probes::norm(self, &rounding)? / size.max(f64::MIN_POSITIVE);
        Ok(if magnification > ILL_CONDITIONED {
            (T::EPSILON * magnification).min(1.0)
        } else {
            0.0
        })
    }

    /// E⁻ times `b` with random factors on its entries: the effect of their rounding, over ε.
    fn jittered(&self, b: &Matrix<T>) -> Result<Matrix<T>> {
        let mut x = self.workspace.rows.noise::<T>(b.rows(), b.columns(), 24);
        x.as_mut_slice().iter_mut().zip(b.as_slice()).for_each(|(x, &b)| *x *= b);
        self.solve_mass(x.view_mut())?;
        Ok(x)
    }
}

impl<T: Scalar> Pencil<T> for Descriptor<'_, '_, T> {
    fn workspace(&self) -> &Workspace<'_, T> {
        self.workspace
    }

    fn properties(&self) -> &Properties {
        &self.properties
    }

    fn inner_product(&self) -> &InnerProduct<T> {
        &self.inner_product
    }

    fn apply_a(&self, x: MatRef<'_, T>, y: MatMut<'_, T>) -> Result<()> {
        self.solves.a.apply_into(x, y)
    }

    fn apply_mass(&self, x: MatRef<'_, T>, y: MatMut<'_, T>) -> Result<()> {
        self.mass.apply_into(x, y)
    }

    fn solve_mass(&self, x: MatMut<'_, T>) -> Result<()> {
        self.inverse.apply(x)
    }

    fn prepare(&self, shifts: &[Complex<f64>]) -> Vec<Result<Prepared<'_, T>>> {
        self.solves.prepare(shifts)
    }

    fn restrict(&self, mut states: Matrix<T>) -> Result<Matrix<T>> {
        match self.options.lift {
            Lift::Mass => self.solve_mass(states.view_mut())?,
            Lift::Identity => self.constrain(states.view_mut())?,
        }
        Ok(states)
    }

    fn lift(&self, vectors: Matrix<T>) -> Result<Matrix<T>> {
        (self as &dyn Pencil<T>).lifted(self.options.lift, vectors)
    }

    fn lift_gram(&self, x: MatRef<'_, T>, _: MatRef<'_, T>, mut y: MatMut<'_, T>) -> Result<()> {
        match self.options.lift {
            Lift::Mass => self.mass.apply_reversed_into(self.mass.apply(x)?.view(), y)?,
            Lift::Identity => y.copy_from(x),
        }
        Ok(())
    }

    fn constrain(&self, mut block: MatMut<'_, T>) -> Result<()> {
        block.copy_from(self.mass.apply(block.view())?.view());
        self.inverse.apply(block)
    }

    fn spanning_block(&self) -> Matrix<T> {
        let seen: Vec<usize> = (0..self.units.len()).filter(|&i| self.units[i] > 0.0).collect();
        match seen.len() == self.properties.states {
            true => {
                Matrix::from_fn(self.units.len(), seen.len(), |i, j| T::of(f64::from(i == seen[j])))
            }
            false => self.noise(self.properties.states),
        }
    }

    fn input_lengths(&self, input: &Matrix<T>, _: f64) -> Result<Vec<f64>> {
        // An input on a constraint reaches the states through Π, whose effect random states show.
        let (Workspace { dense, rows, .. }, mut states) = (self.workspace, self.noise(PROBES));
        self.constrain(states.view_mut())?;
        let reach = rows.inner(dense, &[states.view()], input.view())?;
        let length = |(j, dual): (usize, f64)| {
            let direct = Vec::from_iter(
                input.column(j).iter().zip(&self.units).map(|(b, unit)| b.wide() * unit),
            );
            let projected = norm(reach.column(j)) / (NOISE_SQUARE * PROBES as f64).sqrt();
            Ok(rows.norm(&direct)?.max(projected).max(dual))
        };
        probes::dual_norms(self, input)?.into_iter().enumerate().map(length).collect()
    }

    fn instant_response(
        &self,
        sources: &Matrix<T>,
        seen_by: &Matrix<T>,
    ) -> Result<Option<Matrix<T>>> {
        self.inverse.instant_response(sources, seen_by).map(Some)
    }

    fn inconsistency(&self, x: &Matrix<T>) -> Result<f64> {
        let (rows, mut projected) = (self.workspace.rows, x.clone());
        self.constrain(projected.view_mut())?;
        let mut vectors = [x.minus(&projected), x.clone()];
        if let Some([a, e]) = self.stored() {
            // A force of constraint occurs in no constraint, so nobody is expected to know its value.
            let differential = e.row_sums(|_| 1.0);
            let constrained = a.column_sums(|i| f64::from(differential[i] == 0.0));
            let forces = (0..x.rows()).filter(|&i| self.units[i] == 0.0 && constrained[i] == 0.0);
            forces.for_each(|i| vectors.iter_mut().for_each(|it| it[(i, 0)] = T::zero()));
        } else {
            vectors = [self.mass.apply(vectors[0].view())?, self.mass.apply(x.view())?];
        }
        Ok(rows.norm(vectors[0].as_slice())?
            / rows.norm(vectors[1].as_slice())?.max(f64::MIN_POSITIVE))
    }

    fn structure(&self) -> Result<Structure> {
        self.inverse.structure()
    }

    fn sharpen_solves(&self, sensitivity: f64) {
        self.solves.tolerance.sharpen(sensitivity);
    }

    fn balanced(&self) -> Option<Box<dyn Pencil<T> + '_>> {
        let [_, e] = self.stored().filter(|_| !self.properties.self_adjoint)?;
        let inner_product = norms::equilibrated(e, self.inverse.scales()?);
        let mut it = Self { inner_product, units: Vec::new(), ..*self };
        it.measure().ok()?;
        (WORTH * it.stretch <= self.stretch).then(|| Box::new(it) as _)
    }
}
