//! `dre info`

use std::path::{Path, PathBuf};

use clap::Args;
use krylov_dre::io::{self, Matrices, ModelFiles, Purpose, ResultKind, SavedResult};
use krylov_dre::{Complex, DenseKernels, LinearOperator, Solver, System};
use serde_json::{Map, json};

use super::time_scales::{TimeScales, rounding};
use crate::console;
use crate::failure::Failure;
use crate::model::Dynamics;
use crate::structure::{self, Structure};
use crate::summary::{Summary, counted};

/// The matrices of every command, after those of a structure.
const NAMES: [&str; 16] =
    ["A", "E", "B", "C", "D", "R", "Z", "Q", "N", "QF", "S", "G", "W", "V", "P0", "x0"];

/// The first so many of them are the regulator's.
const OF_REGULATOR: usize = 10;

/// The matrices of the non-symmetric equation.
const NONSYMMETRIC: [&str; 8] = ["A", "D", "C", "G", "U", "W", "Z", "Y"];

#[derive(Args)]
pub struct Info {
    /// A model, as the other commands take it, or a result file
    #[arg(value_name = "MODEL|RESULT")]
    path: PathBuf,
    /// Treat these variables or files of the model as absent, as in E,Q,R
    #[arg(long, value_name = "NAMES", value_delimiter = ',')]
    ignore: Vec<String>,
    /// Print the description as JSON
    #[arg(long)]
    json: bool,
}

pub fn info<B: DenseKernels<Scalar = f64>>(info: &Info) -> Result<(), Failure> {
    let mut summary = Summary::default();
    if is_result(&info.path) {
        describe_result(&io::load(&info.path).map_err(Failure::refused)?, &mut summary);
    } else {
        let files = ModelFiles::open(&info.path).map_err(Failure::refused)?;
        let files = info.ignore.iter().fold(files, |files, name| files.ignore(name));
        let common = files.read_for(Purpose::Description);
        match as_nonsymmetric(&files, common.as_ref().ok()) {
            Some(matrices) => describe_nonsymmetric::<B>(&matrices, &mut summary)?,
            None => describe_model::<B>(or_of_regulator(common, files)?, &mut summary)?,
        }
    }
    summary.print(info.json)
}

fn describe_model<B: DenseKernels<Scalar = f64>>(
    matrices: Matrices,
    summary: &mut Summary,
) -> Result<(), Failure> {
    let structure = Structure::of(&matrices)?;
    let dynamics = Dynamics::of(&matrices, structure.as_ref())?;
    describe_matrices(&matrices, &[&structure::NAMES[..], &NAMES].concat(), summary);
    drop((matrices, structure));
    // A model without a structure has no time scales either, and their warning says why.
    if let Ok(found) = Solver::<B>::default().structure(dynamics.system()) {
        describe_structure(found, dynamics.a.rows(), summary);
    }
    describe_modes::<B>(dynamics.system(), ["", ""], summary);
    Ok(())
}

fn describe_nonsymmetric<B: DenseKernels<Scalar = f64>>(
    matrices: &Matrices,
    summary: &mut Summary,
) -> Result<(), Failure> {
    let (a, d) = (matrices.require("A")?, matrices.require("D")?);
    matrices.warnings().iter().for_each(console::warning);
    describe_matrices(matrices, &NONSYMMETRIC, summary);
    summary.line("equation", format_args!("non-symmetric; X is {} × {}", a.rows(), d.rows()));
    summary.fact("shape", vec![a.rows(), d.rows()]);
    describe_modes::<B>(System::new(a), [" of A", ""], summary);
    describe_modes::<B>(System::new(d), [" of D", "right_"], summary);
    Ok(())
}

fn is_result(path: &Path) -> bool {
    let mut version = path.as_os_str().to_owned();
    version.push(":format_version");
    path.is_file() && io::read_matrix(version).is_ok()
}

/// The matrices of a non-symmetric equation, if the model is one. It has the `common` ones of the other commands.
fn as_nonsymmetric(files: &ModelFiles, common: Option<&Matrices>) -> Option<Matrices> {
    let is_no_feedthrough = match common.map(|it| ["B", "C", "D"].map(|name| it.get(name))) {
        Some([Some(_), _, _] | [_, _, None]) => return None,
        Some([_, c, Some(d)]) => {
            d.rows() == d.columns() && c.is_none_or(|it| it.rows() != d.rows())
        }
        None => false,
    };
    match files.read_for(Purpose::SolveNonsymmetric) {
        Ok(matrices) => (is_no_feedthrough || has_fitting_factors(&matrices)).then_some(matrices),
        Err(error) if is_no_feedthrough => {
            console::warning(format_args!(
                "D is no feedthrough, and the model is no non-symmetric equation either: {error}"
            ));
            None
        }
        Err(_) => None,
    }
}

/// Whether the source or the initial value of a non-symmetric equation fits A and D.
fn has_fitting_factors(matrices: &Matrices) -> bool {
    [["C", "G"], ["Z", "Y"]].into_iter().any(|[left, right]| {
        let [Some(a), Some(d), Some(left), Some(right)] =
            ["A", "D", left, right].map(|it| matrices.get(it))
        else {
            return false;
        };
        [left.rows(), right.rows(), left.columns(), d.columns()]
            == [a.rows(), d.rows(), right.columns(), d.rows()]
    })
}

/// The matrices of `all` commands. A fault in one that `dre lqr` does not read must not hide those that it does.
fn or_of_regulator(
    all: krylov_dre::Result<Matrices>,
    files: ModelFiles,
) -> Result<Matrices, Failure> {
    let warn = |matrices: &Matrices| matrices.warnings().iter().for_each(console::warning);
    let matrices = all.inspect(warn).or_else(|error| {
        let files = NAMES[OF_REGULATOR..].iter().fold(files, |it, name| it.ignore(name));
        let matrices = files.read_for(Purpose::Description)?;
        console::warning(format_args!("only the regulator's matrices are shown: {error}"));
        Ok::<_, krylov_dre::Error>(matrices)
    });
    matrices.map_err(Failure::refused)
}

fn describe_structure(found: krylov_dre::Structure, rows: usize, summary: &mut Summary) {
    let mut parts = vec![match found.second_order {
        true => format!("second order, with {} of freedom", counted(rows / 2, "degree")),
        false => "first order".into(),
    }];
    if found.index > 0 {
        let dynamic = counted(found.dynamic_states, "dynamic state");
        parts.push(format!("singular E of index {}, with {dynamic}", found.index));
    }
    if found.free_constants > 0 {
        parts.push(format!(
            "{} (as of a pressure)",
            counted(found.free_constants, "undetermined constant")
        ));
    }
    summary.line("structure", parts.join("; "));
    let fact = json!({
        "second_order": found.second_order,
        "index": found.index,
        "dynamic_states": found.dynamic_states,
        "free_constants": found.free_constants,
    });
    summary.fact("structure", fact);
}

fn describe_matrices(matrices: &Matrices, names: &[&str], summary: &mut Summary) {
    let found = |name| Some((name, matrices.get(name)?, matrices.origin(name)?));
    let (mut facts, mut lines) = (Map::new(), Vec::new());
    for (name, matrix, origin) in names.iter().copied().filter_map(found) {
        let (rows, columns, entries) = (matrix.rows(), matrix.columns(), matrix.nonzeros());
        let symmetric = rows == columns && matrix.is_symmetric();
        let form = match symmetric {
            _ if rows != columns || rows == 1 => "",
            true if matrix.triplets().all(|(i, j, value)| i == j || value == 0.0) => ", diagonal",
            true => ", symmetric",
            false => ", not symmetric",
        };
        let text = format!("{rows} × {columns}, {}{form}", counted(entries, "nonzero"));
        lines.push((name, text, origin));
        let fact = json!({
            "rows": rows,
            "columns": columns,
            "nonzeros": entries,
            "symmetric": symmetric,
            "origin": origin,
        });
        facts.insert(name.into(), fact);
    }
    let width = lines.iter().map(|(_, text, _)| text.chars().count()).max().unwrap_or(0);
    for (name, text, origin) in lines {
        summary.line(name, format_args!("{text:width$}  {origin}"));
    }
    if !matrices.ignored().is_empty() {
        summary.line("ignored", matrices.ignored().join(", "));
    }
    summary.fact("matrices", facts);
    summary.fact("ignored", matrices.ignored());
}

/// The time scales of `system`. Their labels end with `of`, and their keys start with `side`.
fn describe_modes<B: DenseKernels<Scalar = f64>>(
    system: System<'_>,
    [of, side]: [&str; 2],
    summary: &mut Summary,
) {
    let scales = match TimeScales::of::<B>(system) {
        Ok(scales) => scales,
        Err(error) => {
            return console::warning(format_args!("there are no time scales{of}: {error}"));
        }
    };
    let zero = rounding(scales.fastest);
    let about = if scales.complete { "" } else { "about " };
    for (label, value) in [("fastest", Some(scales.fastest)), ("slowest", scales.slowest)] {
        let text = match value {
            None => "not found".into(),
            Some(value) if value.norm() <= zero => "a mode that stays (eigenvalue 0)".into(),
            Some(Complex { re, im }) => {
                let pair =
                    if im.abs() > zero { format!(" ± {:.2e}i", im.abs()) } else { "".into() };
                format!(
                    "time scale {about}{:.2e} (eigenvalue {re:.2e}{pair})",
                    re.hypot(im).recip()
                )
            }
        };
        summary.line(&format!("{label}{of}"), text);
        let parts = value.map(|value| vec![value.re, value.im.abs()]);
        summary.fact(&format!("{side}{label}_eigenvalue"), parts);
    }
    let scope = if scales.complete { "" } else { " among the slow ones" };
    summary.line(
        &format!("unstable{of}"),
        format_args!("{}{scope}", counted(scales.unstable, "mode")),
    );
    summary.fact(&format!("{side}all_modes_found"), scales.complete);
    summary.fact(&format!("{side}unstable_modes"), scales.unstable);
}

fn describe_result(result: &SavedResult, summary: &mut Summary) {
    let (kind, n, m, times) = (result.kind(), result.states(), result.channels(), result.times());
    let (rank, horizon) = (result.factor().columns(), times[times.len() - 1]);
    let (gain, value) = match kind {
        ResultKind::Lqr => (format!("{m} × {n}"), "P(0)"),
        ResultKind::Kalman => (format!("{n} × {m}"), "P(T)"),
        _ => (format!("{m} × {n}"), "X(T)"),
    };
    let basis = counted(result.columns(), "column");
    let command = if kind == ResultKind::Nonsymmetric { "solve-nonsymmetric" } else { kind.name() };
    summary.line("result", format_args!("of dre {command}, from a basis of {basis}"));
    match times {
        [0.0] => summary.line("t", "an infinite horizon, so one time stands for all"),
        _ => {
            summary.line("t", format_args!("{} times from {} to {horizon}", times.len(), times[0]))
        }
    }
    if m > 0 {
        let form = if result.is_factored() { "factored" } else { "in full" };
        summary.line("K", format_args!("{gain} at each time, {form}"));
    }
    match result.right_factor().map(|it| it.rows()) {
        None => summary.line("L", format_args!("{n} × {rank}, with {value} = L Lᵀ")),
        Some(rows) => {
            summary.line(
                "L, R",
                format_args!("{n} × {rank} and {rows} × {rank}, with {value} = L Rᵀ"),
            );
            summary.fact("shape", vec![n, rows]);
        }
    }
    if result.feedforward().is_some() {
        summary.line("feedforward", format_args!("{} × {m}, with u = −K x + f", times.len()));
    }
    result.slowest_mode().into_iter().for_each(|mode| summary.slowest_mode("closed loop", mode));
    summary.accuracy(result.error_estimate(), result.tolerance(), result.converged());
    summary.fact("kind", kind.name());
    summary.fact("t", times);
    summary.fact("states", n);
    summary.fact("channels", m);
    summary.fact("rank", rank);
    summary.fact("factored", result.is_factored());
    summary.fact("columns", result.columns());
}
