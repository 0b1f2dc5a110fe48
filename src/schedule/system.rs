//! A(t) and E(t) over one horizon.

use super::compression::{Compressed, compress};
use super::frozen::{Frozen, sum};
use super::signals::{Layout, Signals};
use super::spread::{Point, spread};
use super::terms::{Operator, Schedule};
use crate::linalg::matrix::dot;
use crate::linalg::{Matrix, Orientation, Rows, Scalar, SparseMatrix, Table};
use crate::pencil::{Coefficient, System, check_stored};
use crate::{Error, Result};

/// From so many terms on, A is compressed. Saves time.
const MANY_TERMS: usize = 4;

/// The most extremes of the weights that are looked at. Saves time.
const MAX_EXTREMES: usize = 12;

pub(crate) const NO_SINGULAR_MASS: &str =
    "a schedule cannot be combined with a singular E; eliminate the constraints";

impl Layout {
    /// (α Σ θⱼ Aⱼ + β Σ θⱼ Eⱼ) x for these `weights` θ and `factors` α and β. An E without `terms` adds nothing.
    pub fn product<T: Scalar>(
        &self,
        terms: &[Vec<Coefficient<'_, T>>; 2],
        weights: &[f64],
        factors: [f64; 2],
        x: &Matrix<T>,
    ) -> Result<Matrix<T>> {
        let mut sum = Matrix::zeros(x.rows(), x.columns());
        for ((terms, signals), factor) in terms.iter().zip([&self.a, &self.mass]).zip(factors) {
            let weighted = terms.iter().zip(&weights[signals.clone()]);
            for (term, weight) in weighted.filter(|it| factor * it.1 != 0.0) {
                sum.add_scaled(T::of(factor * weight), &term.apply(x.view())?);
            }
        }
        Ok(sum)
    }
}

/// A system with a schedule.
#[derive(Debug)]
pub(crate) struct VaryingSystem<'a, T: Scalar> {
    pub fixed: System<'a, T>,
    pub schedule: &'a Schedule<'a, T>,
    /// The terms, with the fixed matrix among them. E has none unless it varies.
    a: Vec<Operator<'a, T>>,
    mass: Vec<Operator<'a, T>>,
    /// In the model's time.
    pub signals: Signals,
    pub layout: Layout,
}

impl<'a, T: Scalar> VaryingSystem<'a, T> {
    /// Checks the terms of A and E, and all the weights. A `reference` must cover the horizon.
    pub fn new(
        fixed: System<'a, T>,
        schedule: &'a Schedule<'a, T>,
        horizon: f64,
        reference: Option<&Table>,
    ) -> Result<Self> {
        if horizon == f64::INFINITY {
            return Err(Error::invalid(
                "a schedule needs a finite horizon; leave out one of the two",
            ));
        }
        fixed.check_square()?;
        let terms = |letter: &str, first: Operator<'a, T>, added: &'a [(Operator<'a, T>, _)]| {
            let mut terms = vec![first];
            terms.extend(added.iter().map(|it| Box::new(&it.0) as Operator<'a, T>));
            for (index, term) in terms.iter().enumerate() {
                let name = if index == 0 { letter.into() } else { format!("{letter}{index}") };
                check_stored(&name, term.size(), term.entries().as_ref(), fixed.size())?;
            }
            Ok::<_, Error>(terms)
        };
        let a = terms("A", Box::new(fixed.a), &schedule.a)?;
        let mass = match fixed.mass {
            _ if schedule.mass.is_empty() => Vec::new(),
            Some(mass) => terms("E", Box::new(mass), &schedule.mass)?,
            None => terms("E", Box::new(SparseMatrix::identity(fixed.size())), &schedule.mass)?,
        };
        let (signals, layout) = schedule.signals(horizon, reference)?;
        Ok(Self { fixed, schedule, a, mass, signals, layout }.compressed())
    }

    fn compressed(self) -> Self {
        let is_worth = self.a.len() >= MANY_TERMS && self.fixed.communicator.is_none();
        let stored: Option<Vec<_>> =
            self.a.iter().map(|it| it.entries().filter(|_| is_worth)).collect();
        let Some((Compressed { kept, weights }, stored)) =
            stored.and_then(|it| Some((compress(&it)?, it)))
        else {
            return self;
        };
        let (weights, mut counts) = (weights.transpose(), self.layout.counts());
        let signals = self.signals.mapped(|values| {
            let (own, others) = values.split_at(stored.len());
            let mixed = (0..kept.len()).map(|term| dot(weights.column(term), own));
            mixed.chain(others.iter().copied()).collect()
        });
        counts[0] = kept.len();
        let a = kept.iter().map(|&it| Box::new(stored[it].clone()) as Operator<'a, T>).collect();
        Self { a, signals, layout: Layout::new(counts), ..self }
    }

    /// Whether no matrix changes over the horizon.
    pub fn is_constant(&self) -> bool {
        self.signals.are_constant(0..self.layout.reference.start)
    }

    /// The model for these values of the signals.
    pub fn frozen(&self, weights: &[f64]) -> Frozen<'_, T> {
        let Layout { a, mass, .. } = self.layout.clone();
        Frozen {
            fixed: self.fixed,
            a: (!self.schedule.a.is_empty()).then(|| sum(&self.a, &weights[a])),
            mass: (!self.mass.is_empty()).then(|| sum(&self.mass, &weights[mass])),
        }
    }

    /// The terms of A and those of E, as an equation in this `orientation` applies them.
    pub fn coefficients<'s>(
        &'s self,
        orientation: Orientation,
        rows: &'s Rows<'s>,
    ) -> Result<[Vec<Coefficient<'s, T>>; 2]> {
        let of = |name, terms: &'s [Operator<'a, T>]| {
            let checked = |term: &'s Operator<'a, T>| {
                Coefficient::new(name, &**term, self.fixed.size(), orientation, rows)
            };
            terms.iter().map(checked).collect::<Result<Vec<_>>>()
        };
        Ok([of("a term of A", &self.a)?, of("a term of E", &self.mass)?])
    }

    /// The weights of E and of A that change over the horizon.
    pub fn varying_weights(&self) -> Vec<usize> {
        let all = self.layout.mass.clone().chain(self.layout.a.clone());
        all.filter(|&it| !self.signals.are_constant(it..it + 1)).collect()
    }

    /// Further points beside the `known` ones, such that A and E are at all times near those of a point.
    pub fn points_between(&self, known: &[Point]) -> Vec<Point> {
        spread(&self.signals, &self.varying_weights(), known)
    }

    /// The points at which a weight of E or of A is least or largest.
    pub fn extremes(&self) -> Vec<Point> {
        let (samples, mut found) = (Vec::from_iter(self.signals.samples()), Vec::new());
        let of_model = ..self.layout.b.start;
        for (signal, sign) in
            self.varying_weights().into_iter().flat_map(|it| [(it, 1.0), (it, -1.0)])
        {
            let height = |it: &Point| sign * it.1[signal];
            let lowest = samples.iter().min_by(|a, b| height(a).total_cmp(&height(b)));
            let is_new =
                |it: &&Point| found.iter().all(|old: &Point| old.1[of_model] != it.1[of_model]);
            found.extend(lowest.filter(is_new).cloned());
        }
        found.truncate(MAX_EXTREMES);
        if found.is_empty() { vec![samples[0].clone()] } else { found }
    }

    /// Refuses ranks whose schedules differ, since they would wait for each other for ever.
    pub fn check_ranks(&self, rows: &Rows<'_>) -> Result<()> {
        let stretches = &self.signals.stretches;
        let digest = stretches.iter().map(|it| it.end * (1.0 + it.values.norm())).sum();
        match rows.same(self.layout.counts().map(|it| it as f64))? && rows.same([digest])? {
            true => Ok(()),
            false => Err(Error::invalid(
                "the ranks disagree on the terms or the weights of the schedule",
            )),
        }
    }
}
