//! The model at one time.

use super::terms::Operator;
use crate::Result;
use crate::linalg::{LinearOperator, MatMut, MatRef, Matrix, Scalar, SparseMatrix};
use crate::pencil::{Pencil, System, is_dissipative};

/// A and E for one set of weights.
pub(crate) struct Frozen<'f, T: Scalar> {
    pub(super) fixed: System<'f, T>,
    /// `None` where the fixed matrix is all that there is.
    pub(super) a: Option<Operator<'f, T>>,
    pub(super) mass: Option<Operator<'f, T>>,
}

impl<T: Scalar> Frozen<'_, T> {
    /// The user's solves are those of the fixed matrices, so beside any term they serve as a preconditioner.
    pub fn system(&self) -> System<'_, T> {
        let Self { fixed, a, mass } = self;
        if a.is_none() && mass.is_none() {
            return *fixed;
        }
        System {
            a: a.as_ref().map_or(fixed.a, |it| &**it),
            mass: mass.as_ref().map_or(fixed.mass, |it| Some(&**it)),
            shifted: None,
            preconditioner: fixed.shifted.or(fixed.preconditioner),
            ..*fixed
        }
    }

    /// Whether the stored entries of A prove that nothing grows, if E is positive definite.
    pub fn is_dissipative(&self) -> bool {
        self.system().a.entries().is_some_and(|it| is_dissipative(&it))
    }
}

/// Runs some work on the pencil of a frozen model.
pub(crate) type WithPencil<'w, T> =
    &'w dyn Fn(System<'_, T>, &mut dyn FnMut(&dyn Pencil<T>) -> Result<()>) -> Result<()>;

type OnPencils<'w, T> = &'w mut dyn FnMut(&[&dyn Pencil<T>]) -> Result<()>;

/// Runs `work` on the `known` pencils and those of the `frozen` models.
pub(crate) fn with_pencils<T: Scalar>(
    with_pencil: WithPencil<'_, T>,
    frozen: &[Frozen<'_, T>],
    known: &[&dyn Pencil<T>],
    work: OnPencils<'_, T>,
) -> Result<()> {
    let [first, others @ ..] = frozen else { return work(known) };
    with_pencil(first.system(), &mut |pencil| {
        let all = Vec::from_iter(known.iter().map(|&it| it as &dyn Pencil<T>).chain([pencil as _]));
        with_pencils(with_pencil, others, &all, work)
    })
}

/// Σ weightⱼ termⱼ, which is stored if all the terms are.
pub(super) fn sum<'f, T: Scalar>(terms: &'f [Operator<'_, T>], weights: &[f64]) -> Operator<'f, T> {
    let size = terms[0].size();
    let weighted = terms.iter().zip(weights).filter(|it| *it.1 != 0.0);
    let terms = Vec::from_iter(weighted.map(|(term, &weight)| (T::of(weight), &**term as _)));
    let stored = |&(weight, term): &(T, &dyn LinearOperator<T>)| Some((weight, term.entries()?));
    let Some(stored) = terms.iter().map(stored).collect::<Option<Vec<_>>>() else {
        return Box::new(Sum { size, terms });
    };
    Box::new(SparseMatrix::assemble(size, size, || {
        stored.iter().flat_map(|(weight, term)| {
            term.triplets().map(|(i, j, value)| (i as u32, j as u32, *weight * value))
        })
    }))
}

struct Sum<'f, T: Scalar> {
    size: usize,
    terms: Vec<(T, &'f dyn LinearOperator<T>)>,
}

impl<T: Scalar> Sum<'_, T> {
    /// Every term is applied even after a failure, since it may talk to other ranks.
    fn add_up(
        &self,
        mut y: MatMut<'_, T>,
        product: impl Fn(&dyn LinearOperator<T>, MatMut<'_, T>) -> Result<()>,
    ) -> Result<()> {
        let [mut sum, mut image] = [0; 2].map(|_| Matrix::zeros(y.rows(), y.columns()));
        let mut outcome = Ok(());
        for &(weight, term) in &self.terms {
            outcome = outcome.and(product(term, image.view_mut()));
            sum.add_scaled(weight, &image);
        }
        y.copy_from(sum.view());
        outcome
    }
}

impl<T: Scalar> LinearOperator<T> for Sum<'_, T> {
    fn size(&self) -> usize {
        self.size
    }

    fn apply(&self, x: MatRef<'_, T>, y: MatMut<'_, T>) -> Result<()> {
        self.add_up(y, |term, y| term.apply(x, y))
    }

    fn apply_transpose(&self, x: MatRef<'_, T>, y: MatMut<'_, T>) -> Result<()> {
        self.add_up(y, |term, y| term.apply_transpose(x, y))
    }

    fn is_symmetric(&self) -> bool {
        self.terms.iter().all(|it| it.1.is_symmetric())
    }
}
