//! The plots.

use krylov_dre::plot::{Axis, Figure, Panel, Series};
use krylov_dre::{Controller, ErrorKind, Matrix, NoisyRuns, Report, Result, Simulation, Table};

use crate::solved::Solved;

/// The most output times at which the solution is looked at. Each may cost a small dense solve.
const SAMPLES: usize = 20;

/// A run without control leaves the plot where it passes so many times the peak with control.
const HEADROOM: f64 = 10.0;

/// The convergence of a solve, and its result over time.
pub fn design<S: Solved>(result: &S) -> Result<Figure> {
    if let [_] = result.times() {
        return Ok(Figure::new(1).panel(convergence(result.report())));
    }
    let (course, report) = (Course::of(result)?, result.report());
    let norm = over_time(format!("Norm of {}(t)", S::NAME), Axis::linear("spectral norm"));
    let figure = Figure::new(2).panel(convergence(report)).panel(course.rank_panel(S::NAME));
    let figure = figure.panel(norm.series(Series::new("", course.norm.clone()).markers()));
    let has_gain = course.gain.iter().any(|&(_, norm)| norm > 0.0);
    Ok(if has_gain { figure.panel(course.gain_panel()) } else { figure })
}

/// The signals with and without control, above the design that gave them.
pub fn simulation(
    controller: &Controller,
    closed: &Simulation,
    open: Option<&Simulation>,
    reference: Option<&Table>,
) -> Result<Figure> {
    let mut outputs = signals("Outputs", "y", closed.times(), closed.outputs());
    if let Some(table) = reference {
        let end = closed.times()[closed.times().len() - 1];
        for j in 0..table.values().columns() {
            let rows = table.times().iter().copied().zip(table.values().column(j).iter().copied());
            let [first, last] = [0.0, end].map(|time| (time, table.at(time)[j]));
            let points =
                [first].into_iter().chain(rows.filter(|it| 0.0 < it.0 && it.0 < end)).chain([last]);
            outputs = outputs.series(
                Series::new(if j == 0 { "reference (dashed)" } else { "" }, points)
                    .colour(j)
                    .dashed(),
            );
        }
    }
    let norms = |run: &Simulation, label| {
        Series::new(label, run.times().iter().copied().zip(run.state_norms().iter().copied()))
    };
    let mut state = over_time("State", Axis::log("‖x‖")).series(norms(closed, "with control"));
    if let Some(open) = open {
        let peak = closed.outputs().as_slice().iter().fold(0.0, |peak, y| y.abs().max(peak));
        for i in (0..open.outputs().rows()).filter(|_| reference.is_none()) {
            let shown = row(open.times(), open.outputs(), i)
                .map(|(t, y)| (t, if y.abs() <= HEADROOM * peak { y } else { f64::NAN }));
            let label = if i == 0 { "without control (dashed)" } else { "" };
            outputs = outputs.series(Series::new(label, shown).colour(i).dashed());
        }
        let label =
            if open.overflowed() { "without control, to overflow" } else { "without control" };
        state = state.series(norms(open, label).colour(0).dashed());
    }
    let mut panels = vec![signals("Inputs", "u", closed.times(), closed.inputs()), state];
    let course = controller.horizon().is_finite().then(|| Course::of(controller)).transpose()?;
    panels.extend(course.iter().map(Course::gain_panel));
    panels.push(convergence(controller.report()));
    panels.extend(course.iter().map(|it| it.rank_panel(Controller::NAME)));
    let outputs = (closed.outputs().rows() > 0).then_some(outputs);
    Ok(outputs.into_iter().chain(panels).fold(Figure::new(2), Figure::panel))
}

/// The signals of the first of some runs under noise.
pub fn noisy_run(run: &NoisyRuns) -> Figure {
    let estimate = |i| {
        let label = if i == 0 { "estimate (dashed)" } else { "" };
        Series::new(label, row(&run.times, &run.estimated_outputs, i)).colour(i).dashed()
    };
    let outputs = signals("Outputs", "y", &run.times, &run.outputs);
    let outputs = (0..run.outputs.rows()).map(estimate).fold(outputs, Panel::series);
    Figure::new(2).panel(outputs).panel(signals("Inputs", "u", &run.times, &run.inputs))
}

fn over_time(title: impl Into<String>, y: Axis) -> Panel {
    Panel::new(title, Axis::linear("t"), y)
}

fn row<'a>(times: &'a [f64], values: &'a Matrix, i: usize) -> impl Iterator<Item = (f64, f64)> {
    times.iter().enumerate().map(move |(j, &time)| (time, values[(i, j)]))
}

fn signals(title: &str, letter: &str, times: &[f64], values: &Matrix) -> Panel {
    let series = |i| Series::new(format!("{letter}{}", i + 1), row(times, values, i));
    (0..values.rows()).map(series).fold(over_time(title, Axis::linear(letter)), Panel::series)
}

fn convergence(report: &Report) -> Panel {
    // Each time step and each method starts a new basis, and so a new line.
    let bases = report.history.chunk_by(|a, b| a.covered == b.covered && a.columns < b.columns);
    let estimates = bases.flat_map(|basis| {
        basis.iter().map(|at| (at.columns as f64, at.estimate)).chain([(f64::NAN, f64::NAN)])
    });
    let widest = report.history.iter().map(|at| at.columns).fold(report.columns, usize::max);
    let tolerance = [0.0, widest as f64].map(|columns| (columns, report.tolerance));
    let result = [(report.columns as f64, report.error_estimate)];
    Panel::new("Convergence", Axis::counts("columns of the basis"), Axis::log("relative error"))
        .series(Series::new("estimates", estimates).markers())
        .series(Series::new("result", result).markers())
        .series(Series::new("tolerance", tolerance).dashed())
}

/// Rank, norm and gain at some times.
#[derive(Default)]
struct Course {
    rank: Vec<(f64, f64)>,
    norm: Vec<(f64, f64)>,
    gain: Vec<(f64, f64)>,
}

impl Course {
    fn of<S: Solved>(result: &S) -> Result<Self> {
        let mut course = Self::default();
        for time in sample_times(result.times(), S::BACKWARDS) {
            course.gain.extend(if_kept(result.gain_norm(time))?.map(|norm| (time, norm)));
            if let Some(value) = if_kept(result.value(time))? {
                course.rank.push((time, value.rank()? as f64));
                course.norm.push((time, value.norm()?));
            }
        }
        Ok(course)
    }

    fn rank_panel(&self, name: &str) -> Panel {
        over_time(format!("Rank of {name}(t)"), Axis::counts("columns of the factor"))
            .series(Series::new("", self.rank.clone()).markers())
    }

    fn gain_panel(&self) -> Panel {
        over_time("Gain K(t)", Axis::linear("spectral norm"))
            .series(Series::new("", self.gain.clone()).markers())
    }
}

/// A long run of time steps keeps only its gains at the output times.
fn if_kept<T>(outcome: Result<T>) -> Result<Option<T>> {
    match outcome {
        Err(error) if error.kind() == ErrorKind::Unavailable => Ok(None),
        outcome => outcome.map(Some),
    }
}

/// Some of the `outputs`, and a few times close to where the equation starts and changes fastest.
fn sample_times(outputs: &[f64], backwards: bool) -> Vec<f64> {
    let horizon = outputs[outputs.len() - 1];
    let mut times: Vec<_> =
        outputs.iter().copied().step_by((outputs.len() - 1).div_ceil(SAMPLES)).collect();
    let early = [0.05, 0.025, 0.0125].map(|share| if backwards { 1.0 - share } else { share });
    times.extend(early.into_iter().chain([1.0]).map(|share| share * horizon));
    times.sort_by(f64::total_cmp);
    times.dedup();
    times
}
