//! A basis that grows: by its generator's blocks, and along the residual where those will not do.

use std::cell::Cell;

use num_complex::Complex;

use super::continuation::{residual_block, residual_of_start};
use super::{Basis, Expansion, Guidance, SpaceProperties, SubspaceGenerator};
use crate::linalg::dense::overflow;
use crate::linalg::rows::noise;
use crate::linalg::{Matrix, Scalar};
use crate::monitor::{Monitor, Phase, Shortfall};
use crate::pencil::Resolvents;
use crate::{Error, ErrorKind, Result};

/// A growth rate belongs to the model, and not to the projection, once so many bases in a row have
/// broken down with it, to within this share. Saves time.
const CONFIRMED_GROWTH: (usize, f64) = (4, 1e-3);

/// The most random directions that are added where a breakdown leaves no residual to follow.
const RANDOM_DIRECTIONS: usize = 8;

/// Time steps pay for a model with so many times the columns of a polynomial basis. A smaller one is
/// better served by filling its whole space. Saves time.
const WORTH_STEPS: usize = 2;

/// The columns and the blocks, by either of which a solution must have a correct digit. If it has none,
/// its rank is too high for projection to pay.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Patience {
    pub columns: usize,
    pub blocks: usize,
}

/// What one basis must cover, and how large it may become.
#[derive(Clone, Copy)]
pub(crate) struct Scope {
    /// The length of time to cover.
    pub span: f64,
    /// That of the first time step, by which all steps choose the same poles.
    pub first_span: f64,
    pub max_columns: usize,
    pub max_blocks: usize,
    pub patience: Option<Patience>,
    /// The most columns that a polynomial basis adds to its first block on a large model, if time
    /// steps can follow.
    pub polynomial_columns: Option<usize>,
    /// Whether the first block is mostly an earlier step's solution. Its columns hardly leave the
    /// basis, so only the largest parts of the residual are followed.
    pub residual_driven: bool,
}

impl Scope {
    /// The scope of a basis on its own, without limits.
    pub fn over(span: f64) -> Self {
        Self {
            span,
            first_span: span,
            max_columns: usize::MAX,
            max_blocks: usize::MAX,
            patience: None,
            polynomial_columns: None,
            residual_driven: false,
        }
    }
}

/// A basis with the means to extend it. It makes the same decisions on all ranks.
pub(crate) struct SearchSpace<'s, 'a, T: Scalar> {
    pub basis: Basis<'a, T>,
    pub scope: Scope,
    /// The columns of the first block.
    pub first: usize,
    /// Whether the generator's last block added nothing.
    pub stagnated: bool,
    /// Whether the generator has turned to blocks of only the directions that are needed.
    pub tangential: bool,
    /// What the generator is told of the equation.
    pub guidance: Guidance<T>,
    /// The relative error of the latest solution on this basis. It is 1 if there is none, or if it has stalled.
    pub error: f64,
    generator: &'s mut dyn SubspaceGenerator<T>,
    resolvents: &'s Resolvents<'a, T>,
    monitor: &'s Monitor<'s>,
    /// The blocks that the generator has proposed, and whether the latest block is none of them.
    proposed: usize,
    restart: bool,
    /// The growth rates of the latest bases, as long as their projected equations broke down.
    breakdowns: Vec<f64>,
}

impl<'s, 'a, T: Scalar> SearchSpace<'s, 'a, T> {
    /// A space that contains the columns of `start`.
    pub fn new(
        generator: &'s mut dyn SubspaceGenerator<T>,
        resolvents: &'s Resolvents<'a, T>,
        monitor: &'s Monitor<'s>,
        start: Matrix<T>,
        scope: Scope,
    ) -> Result<Self> {
        let modes = Matrix::zeros(start.rows(), 0);
        Self::beside_modes(generator, resolvents, monitor, [modes, start], scope)
    }

    /// A space that contains the vectors of some `modes` too. The generator goes on from `start` alone, since it would
    /// add nothing to those but their error.
    pub fn beside_modes(
        generator: &'s mut dyn SubspaceGenerator<T>,
        resolvents: &'s Resolvents<'a, T>,
        monitor: &'s Monitor<'s>,
        [modes, start]: [Matrix<T>; 2],
        scope: Scope,
    ) -> Result<Self> {
        let (mut basis, limit) = (Basis::new(resolvents.pencil), scope.max_columns);
        let complete = generator.space_properties().complete;
        let start = if complete { resolvents.pencil.spanning_block() } else { start };
        for block in [modes, start] {
            monitor
                .time(Phase::Orthogonalization, || basis.extend(block, limit.saturating_add(1)))?;
        }
        let first = basis.columns();
        if first > limit {
            let message = format!(
                "the data alone span more than the {limit} columns that a basis may have; allow more \
                 columns or memory, or give C and Z of lower rank"
            );
            return Err(Error::new(ErrorKind::TooLarge, message));
        }
        Ok(Self {
            basis,
            scope,
            first,
            stagnated: false,
            tangential: false,
            generator,
            resolvents,
            monitor,
            guidance: Guidance::default(),
            error: 1.0,
            proposed: 0,
            restart: true,
            breakdowns: Vec::new(),
        })
    }

    pub fn properties(&self) -> SpaceProperties {
        self.generator.space_properties()
    }

    /// Whether the error may be taken to lie far below the integrated residual.
    ///
    /// Poles that cover every real time scale leave no slow error hidden behind a fast residual.
    /// With other spaces, or with modes that may oscillate, only the residual itself rules that out.
    pub fn resolves_time_scales(&self) -> bool {
        self.properties().covers_time_scales && self.basis.pencil.properties().diffusive
    }

    fn max_columns(&self) -> usize {
        let states = self.basis.pencil.properties().states;
        let polynomial = self.scope.polynomial_columns.map(|added| self.first + added);
        let polynomial =
            polynomial.filter(|&most| self.properties().polynomial && states > WORTH_STEPS * most);
        self.scope.max_columns.min(polynomial.unwrap_or(usize::MAX))
    }

    /// The reason why the basis may not grow, if it is at a limit.
    pub fn limit(&self) -> Option<Shortfall> {
        let blocks = self.proposed + 1;
        (self.basis.columns() >= self.max_columns() || blocks >= self.scope.max_blocks)
            .then_some(Shortfall::ColumnLimit)
    }

    /// Whether the basis has outgrown its [`Patience`].
    pub fn should_have_a_digit(&self) -> bool {
        self.scope
            .patience
            .is_some_and(|it| self.basis.columns() >= it.columns || self.proposed >= it.blocks)
    }

    fn may_grow(&self) -> bool {
        self.monitor.stop().or(self.limit()).is_none()
    }

    /// Adds the generator's blocks until there are `columns`, or no more can be added.
    pub fn extend_to(&mut self, columns: usize) -> Result<()> {
        while self.basis.columns() < columns
            && !(self.stagnated || self.basis.is_complete())
            && self.may_grow()
        {
            let mut expansion = Expansion {
                basis: &self.basis,
                resolvents: self.resolvents,
                guidance: &self.guidance,
                tangential: self.tangential,
                span: self.scope.span,
                first_span: self.scope.first_span,
                first: self.proposed == 0,
                restart: self.restart,
                wanted: columns - self.basis.columns(),
                multiplied: Cell::new(false),
            };
            self.basis.pencil.relax_solves(self.error);
            let block =
                self.monitor.time(Phase::Generation, || self.generator.next_block(&mut expansion));
            self.basis.pencil.relax_solves(1.0);
            self.tangential = expansion.tangential;
            self.stagnated = !self.append(block?)?;
            (self.proposed, self.restart) = (self.proposed + 1, false);
            self.monitor.announce(self.basis.columns())?;
        }
        Ok(())
    }

    /// Learns from a solved projection: its `guidance`, and whether its residual has `stalled`.
    ///
    /// Where the generator alone will not do, the basis grows along the `residual` directions of
    /// [`follow`](Self::follow). False if neither can add anything.
    pub fn observe(
        &mut self,
        guidance: Guidance<T>,
        stalled: bool,
        residual: impl FnOnce() -> Result<Matrix<T>>,
    ) -> Result<bool> {
        self.guidance = guidance;
        self.breakdowns.clear();
        // The residual of a polynomial space is its next block already, and a tangential one follows it too.
        if self.scope.residual_driven
            || self.stagnated
            || (stalled && !(self.properties().polynomial || self.tangential))
        {
            self.follow(&self.basis.pencil.rows().agree_on(residual())?)?;
        }
        Ok(!self.stagnated)
    }

    /// Goes on after the projected equation broke down, unless the model itself overflows.
    pub fn recover(&mut self) -> Result<()> {
        let k = self.basis.columns();
        let growth = self.basis.ritz_values(k)?.iter().map(|it| it.re).fold(f64::MIN, f64::max);
        self.breakdowns.push(growth);
        let same = |earlier: &&f64| (*earlier - growth).abs() <= CONFIRMED_GROWTH.1 * growth;
        if self.breakdowns.iter().rev().take_while(same).count() >= CONFIRMED_GROWTH.0 {
            return Err(overflow::<T>());
        }
        if self.stagnated && self.may_grow() {
            self.follow(&noise(k, self.first.min(RANDOM_DIRECTIONS), 8))?;
            if self.stagnated {
                return Err(overflow::<T>());
            }
        }
        Ok(())
    }

    /// [Adopts](Self::adopt) F V `directions`.
    fn follow(&mut self, directions: &Matrix<T>) -> Result<()> {
        let (pencil, vectors) = (self.basis.pencil, self.basis.vectors().view());
        let image = || pencil.apply(pencil.dense().tall_mul(vectors, directions).view());
        self.adopt(self.monitor.time(Phase::Generation, image)?)
    }

    /// [Adopts](Self::adopt) what the basis lacks of the solve with its first column at `pole`. A second solve, with
    /// the residual that is left, makes more of the factorisation.
    pub fn resolve_start(&mut self, pole: Complex<f64>) -> Result<()> {
        self.adopt_solve(pole, residual_of_start(&self.basis, pole)?)?;
        self.adopt_solve(pole, residual_block(&self.basis, pole.norm(), 1)?)
    }

    fn adopt_solve(&mut self, pole: Complex<f64>, right: Option<Matrix<T>>) -> Result<()> {
        right.map_or(Ok(()), |it| self.adopt(self.resolvents.apply(&[pole], it.view())?))
    }

    /// Appends a `block` that is not the generator's, and lets that go on from what is new in it.
    pub fn adopt(&mut self, block: Matrix<T>) -> Result<()> {
        if self.append(block)? {
            (self.restart, self.stagnated) = (true, false);
        }
        Ok(())
    }

    /// Whether anything in `block` was new.
    fn append(&mut self, block: Matrix<T>) -> Result<bool> {
        let limit = self.max_columns();
        Ok(self.monitor.time(Phase::Orthogonalization, || self.basis.extend(block, limit))? > 0)
    }
}
