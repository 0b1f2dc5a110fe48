//! The terms that `--schedule` and `--A-times` take from a model.

use krylov_dre::io::{self, Matrices};
use krylov_dre::{Matrix, Schedule, Signal, Table};

use crate::arguments::Variation;
use crate::failure::Failure;
use crate::model::{Dynamics, Model};
use crate::run::Run;

/// A thin matrix of a problem, as a schedule adds to it.
pub struct Thin<'m> {
    /// The letters that its terms may start with, of which the last is its own.
    letters: &'static str,
    /// The shapes that they may have, of which the first is its own.
    shapes: Vec<(usize, usize)>,
    model: &'m Model,
}

impl<'m> Thin<'m> {
    /// B, G, or the C of an equation. A structure's may have a row for each force.
    pub fn tall(model: &'m Model, letters: &'static str, fixed: &Matrix) -> Self {
        let shapes =
            [fixed.rows()].into_iter().chain(model.freedoms()).map(|it| (it, fixed.columns()));
        Self { letters, shapes: shapes.collect(), model }
    }

    /// The outputs C. A structure's may have a column for each position.
    pub fn wide(model: &'m Model, fixed: &Matrix) -> Self {
        let shapes =
            [fixed.columns()].into_iter().chain(model.freedoms()).map(|it| (fixed.rows(), it));
        Self { letters: "C", shapes: shapes.collect(), model }
    }

    /// R or V, of this `order`.
    pub fn weight(model: &'m Model, letters: &'static str, order: usize) -> Self {
        Self { letters, shapes: vec![(order, order), (1, 1), (order, 1), (1, order)], model }
    }

    /// `schedule` with one more `term` of this matrix.
    fn add(
        &self,
        schedule: Schedule<'static>,
        term: &Matrix,
        weight: Signal<'static>,
    ) -> Schedule<'static> {
        let term = self.whole(term);
        match self.letters.chars().last() {
            Some('B') => schedule.b(term, weight),
            Some('C') => schedule.c(term, weight),
            Some('G') => schedule.g(term, weight),
            Some('V') => schedule.v(term, weight),
            _ => schedule.r(term, weight),
        }
    }

    /// A term with all its rows and columns, unless it is a weight.
    fn whole(&self, term: &Matrix) -> Matrix {
        let (rows, columns) = self.shapes[0];
        if self.model.freedoms().is_none() || self.letters.contains('R') {
            return term.clone();
        }
        let below = rows - term.rows();
        Matrix::from_fn(rows, columns, |i, j| {
            if i >= below && j < term.columns() { term[(i - below, j)] } else { 0.0 }
        })
    }
}

/// The weights that the flags give, whose terms are yet to be read.
pub struct Weights {
    table: Option<Table>,
    times: Option<Vec<f64>>,
    /// The matrices that the table names, and then those of the sequence.
    pub names: Vec<String>,
}

impl Weights {
    pub fn read(Variation { schedule, a_times }: &Variation, run: &Run) -> Result<Self, Failure> {
        schedule
            .iter()
            .chain(a_times.iter().flat_map(|it| &it.1))
            .try_for_each(|it| run.protect(it))?;
        let named =
            schedule.as_ref().map(io::read_named_table).transpose().map_err(Failure::refused)?;
        let ((table, names), times) = (named.unzip(), a_times.as_ref().map(|it| it.0.clone()));
        let sequence = (1..times.as_ref().map_or(0, Vec::len)).map(|it| format!("A{it}"));
        Ok(Self { table, times, names: names.into_iter().flatten().chain(sequence).collect() })
    }

    /// The schedule, if there is one, for a model with these `dynamics` and `thin` matrices.
    pub fn schedule(
        &self,
        model: &Model,
        dynamics: &Dynamics,
        thin: &[Thin<'_>],
        run: &mut Run,
    ) -> Result<Option<Schedule<'static>>, Failure> {
        if self.table.is_none() && self.times.is_none() {
            return Ok(None);
        }
        let (square, mut sought) =
            ([(dynamics.a.rows(), dynamics.a.rows())], Vec::<(&str, &[(usize, usize)])>::new());
        for name in &self.names {
            if sought.iter().any(|it| it.0.eq_ignore_ascii_case(name)) {
                return Err(Failure::refused(format_args!(
                    "the matrix {name} has two weights; give it one"
                )));
            }
            sought.push((name, target(name, thin)?.map_or(&square[..], |it| &it.shapes)));
        }
        let (terms, mut schedule) = (model.read_terms(&sought, run)?, Schedule::new());
        let (named, sequence) =
            self.names.split_at(self.table.as_ref().map_or(0, |it| it.values().columns()));
        for (table, (index, name)) in self.table.iter().cycle().zip(named.iter().enumerate()) {
            schedule =
                with_term(schedule, (name, &terms), thin, Signal::from_table(table, index)?)?;
        }
        if let Some(times) = &self.times {
            let later = sequence
                .iter()
                .map(|it| terms.require(it).cloned())
                .collect::<Result<Vec<_>, _>>()?;
            schedule = schedule
                .a_sequence(times.iter().copied(), [dynamics.a.clone()].into_iter().chain(later))?;
        }
        run.summary.line("schedule", format_args!("with {}", self.names.join(", ")));
        run.summary.fact("schedule", self.names.clone());
        Ok(Some(schedule))
    }
}

fn letter(name: &str) -> char {
    name.chars().next().unwrap_or(' ').to_ascii_uppercase()
}

/// The thin matrix that the term `name` adds to, or `None` for A and E.
fn target<'t, 'm>(name: &str, thin: &'t [Thin<'m>]) -> Result<Option<&'t Thin<'m>>, Failure> {
    match thin.iter().find(|it| it.letters.contains(letter(name))) {
        None if !"AE".contains(letter(name)) => {
            let letters =
                Vec::from_iter(thin.iter().flat_map(|it| it.letters.chars()).map(String::from));
            Err(Failure::refused(format_args!(
                "the schedule's column {name} adds to no matrix of this problem; a name starts with A, E, {}",
                letters.join(", ")
            )))
        }
        found => Ok(found),
    }
}

fn with_term(
    schedule: Schedule<'static>,
    (name, terms): (&str, &Matrices),
    thin: &[Thin<'_>],
    weight: Signal<'static>,
) -> Result<Schedule<'static>, Failure> {
    Ok(match target(name, thin)? {
        Some(it) => it.add(schedule, &terms.dense(name)?.unwrap_or_default(), weight),
        None if letter(name) == 'A' => schedule.a(terms.require(name)?.clone(), weight),
        None => schedule.e(terms.require(name)?.clone(), weight),
    })
}
