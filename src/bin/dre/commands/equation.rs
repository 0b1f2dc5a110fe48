//! `dre solve`

use krylov_dre::io::Purpose;
use krylov_dre::{DenseKernels, Equation, Matrix, Schedule, SparseMatrix};

use crate::arguments::Design;
use crate::console::Bar;
use crate::failure::Failure;
use crate::matrices::{EquationFiles, MatrixFiles, Source};
use crate::model::{Dynamics, Model};
use crate::run::{self, Run};
use crate::schedule::{Thin, Weights};

pub fn solve<B: DenseKernels<Scalar = f64>>(design: &Design<EquationFiles>) -> Result<(), Failure> {
    let (job, bar) = (&design.job, Bar::new(design.display.quiet));
    let mut run = Run::new(&bar, design.display, job.method.threads, "reading");
    let destination = run.will_store(design)?;
    let solution = {
        let weights = Weights::read(&design.variation, &run)?;
        let (operators, factors) = read(&job.source, Some(&weights), &mut run)?;
        let inputs = factors.input.as_ref().map_or(0, Matrix::columns);
        run::check_room(design, &destination, [inputs, factors.source.rows()])?;
        run.begin("solving");
        let solver = run::solver::<B>(&job.goal, &job.method, &bar);
        solver.solve(&operators.equation(factors), job.goal.horizon)?.into_best()
    };
    run.deliver(&solution, &destination, design.store.plot.as_ref())
}

/// The square matrices, which an equation borrows.
pub(super) struct Operators {
    pub dynamics: Dynamics,
    pub quadratic: Option<SparseMatrix>,
    schedule: Option<Schedule<'static>>,
}

/// The thin matrices C, Z and B, which an equation owns.
pub(super) struct Factors {
    pub source: Matrix,
    pub initial: Option<Matrix>,
    pub input: Option<Matrix>,
}

impl Operators {
    pub fn equation(&self, factors: Factors) -> Equation<'_> {
        let mut equation = Equation::new(self.dynamics.system(), factors.source);
        equation = factors.initial.into_iter().fold(equation, Equation::initial_factor);
        equation = factors.input.into_iter().fold(equation, Equation::quadratic_factor);
        equation = self.schedule.iter().fold(equation, Equation::schedule);
        self.quadratic.iter().fold(equation, |equation, s| equation.quadratic_operator(s))
    }
}

pub(super) fn read(
    source: &Source<EquationFiles>,
    weights: Option<&Weights>,
    run: &mut Run,
) -> Result<(Operators, Factors), Failure> {
    if source.structure.cv.is_some() {
        return Err(Failure::refused(
            "--Cv gives outputs, and this equation has none; give C with a row for each displacement and \
             each velocity",
        ));
    }
    let model =
        Model::read(source, &[], (Purpose::Solve, weights.map_or(&[], |it| &it.names)), run)?;
    let dynamics = model.dynamics()?;
    let n = dynamics.a.rows();
    let c = match model.has("Z") && !model.has("C") {
        true => Matrix::zeros(n, 0),
        false => model.source()?,
    };
    if c.rows() != n && c.columns() == n {
        return Err(Failure::refused(format_args!(
            "C is {} × {n}, but here it needs one row for each state; transpose it, or use \
             `dre lqr` if it holds the outputs of a control problem",
            c.rows()
        )));
    }
    let flagged = |name| source.files.each().iter().any(|&(it, file)| it == name && file.is_some());
    let left_out = match (flagged("B"), flagged("S")) {
        _ if !(model.has("B") && model.has("S")) => None,
        (true, false) => Some("S"),
        (false, true) => Some("B"),
        _ => {
            return Err(Failure::refused(
                "both B and S are given, but S = B Bᵀ takes one of them; name only that one with \
                 --B or --S, or pass the other over with --ignore",
            ));
        }
    };
    if let Some(name) = left_out {
        run.bar.warn(format_args!("{name} is not used, as a flag gives the quadratic term"));
    }
    model.describe(&[("state", n)], left_out, run);
    let input = if left_out == Some("B") { None } else { model.optional("B")? };
    let quadratic = model.sparse("S").filter(|_| left_out != Some("S"));
    let thin = [("C", Some(&c)), ("B", input.as_ref())].into_iter();
    let thin =
        Vec::from_iter(thin.filter_map(|(letter, it)| Some(Thin::tall(&model, letter, it?))));
    let schedule = weights.map_or(Ok(None), |it| it.schedule(&model, &dynamics, &thin, run))?;
    let factors = Factors { source: c, initial: model.optional("Z")?, input };
    Ok((Operators { dynamics, quadratic, schedule }, factors))
}
