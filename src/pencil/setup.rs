//! From the user's system to its pencil. This is where the kind of model is chosen.

use super::descriptor::{Descriptor, Laurent, Reformed, Supplied};
use super::dirichlet::Dirichlet;
use super::invertible_mass::InvertibleMass;
use super::mass_solve::MassSolve;
use super::penalty::Penalty;
use super::second_order::{Blocks, QuadraticShifts, with_energy};
use super::shifted_solves::ShiftedSolves;
use super::{Coefficient, Lift, Pencil, PencilOptions, Structure, System};
use crate::linalg::{
    Dense, Orientation, Rows, Scalar, ShiftedSolve, SparseMatrix, Workspace, compiled_once,
};
use crate::solves::direct::Factorisations;
use crate::solves::multigrid::{self, StoredModel};
use crate::solves::{InnerTolerance, LinearSolver, SolverChoice};
use crate::{Error, ErrorKind, Result};

/// The share of a result's tolerance that iterative solves may leave as their residual. Guards accuracy.
pub(crate) const INNER_SHARE: f64 = 1e-3;
/// The share of it by which a pencil may differ from the model. Saves refusals, since the estimate counts that error.
pub(crate) const NEGLIGIBLE_SHARE: f64 = 0.1;

/// A checked model, with its pencil in first order.
struct FirstOrder<'a, T: Scalar> {
    pencil: &'a dyn Pencil<T>,
    solves: ShiftedSolves<'a, T>,
    /// Whether the solves are the library's own.
    own_solves: bool,
    blocks: Option<&'a Blocks<T>>,
}

/// What is done with a pencil. It is called once.
type Work<'w, T> = &'w mut dyn FnMut(&dyn Pencil<T>) -> Result<()>;

/// Checks `system`, and runs `work` on the pencil for its kind.
fn choose_pencil<T: Scalar>(
    system: &System<'_, T>,
    dense: Dense<T>,
    rows: &Rows<'_>,
    options: PencilOptions<'_, T>,
    work: Work<'_, T>,
) -> Result<()> {
    system.in_first_order(dense, rows, options, &mut |model| {
        let FirstOrder { pencil, solves, own_solves, blocks } = model;
        // A user's solves are for the whole model.
        let penalty = own_solves.then(|| Penalty::find(solves.a, solves.mass, options)).flatten();
        if let Some(penalty) = penalty
            && !has_feedthrough(pencil, options)?
        {
            let [a, mass] = penalty.free_matrices()?;
            return System::new(&a).mass(&mass).in_first_order(dense, rows, options, &mut |free| {
                work(&Dirichlet::new(pencil, free.pencil, &penalty, options.lift))
            });
        }
        match solves.a.oriented.as_ref().zip(blocks) {
            Some(structure) => with_energy(pencil, structure, options, &mut *work),
            None => work(pencil),
        }
    })
}

fn find_structure<T: Scalar>(system: &System<'_, T>, dense: Dense<T>) -> Result<Structure> {
    let (rows, solver) = (Rows::new(system.communicator), SolverChoice::default());
    let (options, mut found) = (PencilOptions::plain(&solver, 0.0), None);
    rows.settle(system.check_square())?;
    system.in_first_order(
        dense,
        &rows,
        options,
        &mut |FirstOrder { pencil, blocks, .. }| {
            found = Some(Structure { second_order: blocks.is_some(), ..pencil.structure()? });
            Ok(())
        },
    )?;
    Ok(found.expect("a checked system has a pencil"))
}

impl<T: Scalar> System<'_, T> {
    /// Checks the system, and runs `work` on its pencil.
    pub(crate) fn with_pencil<R>(
        &self,
        dense: Dense<T>,
        rows: &Rows<'_>,
        options: PencilOptions<'_, T>,
        work: impl FnOnce(&dyn Pencil<T>) -> Result<R>,
    ) -> Result<R> {
        type Choose<T> = fn(
            &System<'_, T>,
            Dense<T>,
            &Rows<'_>,
            PencilOptions<'_, T>,
            Work<'_, T>,
        ) -> Result<()>;
        let (mut work, mut result) = (Some(work), None);
        compiled_once!(choose_pencil as Choose<T>)(self, dense, rows, options, &mut |pencil| {
            result = work.take().map(|work| work(pencil)).transpose()?;
            Ok(())
        })?;
        Ok(result.expect("a checked system has a pencil"))
    }

    /// Checks the system, and tells its kind.
    pub(crate) fn structure(&self, dense: Dense<T>) -> Result<Structure> {
        type Find<T> = fn(&System<'_, T>, Dense<T>) -> Result<Structure>;
        compiled_once!(find_structure as Find<T>)(self, dense)
    }

    fn in_first_order(
        &self,
        dense: Dense<T>,
        rows: &Rows<'_>,
        options: PencilOptions<'_, T>,
        work: &mut dyn FnMut(FirstOrder<'_, T>) -> Result<()>,
    ) -> Result<()> {
        let (n, PencilOptions { orientation, solver, .. }) = (self.size(), options);
        let checked = |name, given: Option<_>| {
            given.map(|it| Coefficient::new(name, it, n, orientation, rows)).transpose()
        };
        let a = &Coefficient::new(self.name, self.a, n, orientation, rows)?;
        let (mass, inverse) =
            (checked("E", self.mass)?, checked("the projected inverse", self.projected_inverse)?);
        let states = rows.total(n as f64)? as usize;
        if states == 0 {
            return Err(Error::invalid("A is 0 × 0; a model needs at least one state"));
        }
        let stored = match (&a.entries, mass.as_ref().map(|mass| mass.entries.as_ref())) {
            (Some(a), e @ (None | Some(Some(_)))) if !rows.is_distributed() => {
                Some((a, e.flatten()))
            }
            _ => None,
        };
        let to_factorise =
            stored.filter(|_| self.shifted.is_none() && self.preconditioner.is_none());
        let blocks = to_factorise.and_then(|(a, e)| Blocks::find(a, e));
        // The backend's library and multigrid know nothing of constraints or of second order.
        let is_plain = |(_, e): &(_, Option<&SparseMatrix<T>>)| {
            blocks.is_none()
                && inverse.is_none()
                && e.is_none_or(|e| (0..n).all(|i| !e.get(i, i).is_zero()))
        };
        let plain = to_factorise.filter(is_plain).is_some();
        let by_backend = plain && solver.asked == LinearSolver::Backend;
        let direct: Option<Box<dyn ShiftedSolve<T>>> = match (&blocks, to_factorise) {
            (Some(blocks), _) => {
                Some(Box::new(Factorisations(QuadraticShifts::new(&dense, blocks, orientation))))
            }
            (None, Some((a, e))) if by_backend => {
                Some((dense.own_sparse_solver)(a.clone(), e.cloned())?)
            }
            (None, Some((a, e))) => Some((dense.sparse_solver)(a.clone(), e.cloned())?),
            (None, None) => None,
        };
        let tolerance = &InnerTolerance::new::<T>(options.inner_tolerance);
        let multigrid =
            direct.as_deref().zip(a.oriented.as_ref()).filter(|_| plain).and_then(|(direct, a)| {
                let (mass, product) =
                    (mass.as_ref().and_then(|it| it.oriented.as_ref()), dense.product);
                let model = StoredModel {
                    a,
                    mass,
                    orientation,
                    direct,
                    product,
                    tolerance,
                    choice: solver,
                };
                multigrid::choose(model, options.horizon.unwrap_or(f64::INFINITY))
            });
        let iterated = multigrid.as_ref().map(|it| it as &dyn ShiftedSolve<T>);
        solver.note_use(direct.is_some(), plain, multigrid.is_some());
        let solves = ShiftedSolves {
            dense,
            rows,
            a,
            mass: mass.as_ref(),
            orientation,
            exact: self.shifted.or(iterated).or(direct.as_deref()),
            preconditioner: self.preconditioner,
            multigrid: multigrid.is_some(),
            tolerance,
        };
        let workspace = &Workspace::new(dense, rows, n);
        let mut run = |pencil: &dyn Pencil<T>| {
            let (own_solves, blocks) = (direct.is_some() && inverse.is_none(), blocks.as_ref());
            // An error deferred after the last sum must still reach every rank.
            work(FirstOrder { pencil, solves, own_solves, blocks })
                .and_then(|it| rows.settle(Ok(it)))
        };
        if let Some(inverse) = &inverse {
            return run(&Descriptor::new(
                workspace,
                solves,
                &Supplied::new(inverse, solves)?,
                options,
                states,
            )?);
        }
        match Mass::examine(solves, stored, states)? {
            Mass::Invertible(solve) => {
                run(&InvertibleMass::new(workspace, solves, solve.as_ref(), options, states)?)
            }
            Mass::Singular(reformed) => {
                let shifts = Factorisations(reformed.shifted_solves(&dense));
                let own = direct.is_some() && blocks.is_none();
                let exact = if own { Some(&shifts as _) } else { solves.exact };
                let solves = ShiftedSolves { exact, multigrid: false, ..solves };
                solver.note_use(direct.is_some(), false, false);
                let inverse = Laurent::new(dense, &reformed)?;
                run(&Descriptor::new(workspace, solves, &inverse, options, n)?)
            }
        }
    }
}

/// What E turns out to be.
enum Mass<'a, T: Scalar> {
    /// With its solve, unless there is no E.
    Invertible(Option<MassSolve<'a, T>>),
    Singular(Reformed<T>),
}

impl<'a, T: Scalar> Mass<'a, T> {
    /// Only a `stored` E, beside a stored A, can be found singular.
    fn examine(
        solves: ShiftedSolves<'a, T>,
        stored: Option<(&SparseMatrix<T>, Option<&SparseMatrix<T>>)>,
        states: usize,
    ) -> Result<Self> {
        let invert = || solves.mass.map(|mass| MassSolve::new(solves, mass, states)).transpose();
        let Some((a, Some(e))) = stored else { return invert().map(Self::Invertible) };
        // With a zero on its diagonal, E may have its rows in any order, and would fill in.
        let failure = match (0..states).all(|i| !e.get(i, i).is_zero()).then(invert) {
            None => None,
            Some(Err(error)) if error.kind() == ErrorKind::Singular => Some(error),
            Some(tried) => return tried.map(Self::Invertible),
        };
        let reformed = Reformed::new(&solves.dense, a, e, solves.orientation)?;
        if reformed.states() < states {
            return Ok(Self::Singular(reformed));
        }
        drop(reformed);
        failure.map_or_else(invert, Err).map(Self::Invertible)
    }
}

impl<'a, T> PencilOptions<'a, T> {
    /// The options for the model itself, without an equation.
    pub fn plain(solver: &'a SolverChoice, inner_tolerance: f64) -> Self {
        let (orientation, lift) = (Orientation::Plain, Lift::Identity);
        Self {
            orientation,
            lift,
            solver,
            inner_tolerance,
            negligible: 0.0,
            horizon: None,
            data: &[],
        }
    }
}

/// Whether the input sees a part of the source at once. That puts every state into the gain, so none may
/// be neglected.
fn has_feedthrough<T: Scalar>(
    pencil: &dyn Pencil<T>,
    options: PencilOptions<'_, T>,
) -> Result<bool> {
    let &[source, input, ..] = options.data else { return Ok(false) };
    Ok(pencil.feedthrough(source, input)?.is_some_and(|it| it.matrix.max_abs() > 0.0))
}
