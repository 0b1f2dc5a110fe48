//! `dre info`

use std::path::{Path, PathBuf};

use clap::Args;
use krylov_dre::io::{self, Matrices, ModelFiles, ResultKind, SavedResult};
use krylov_dre::{Complex, DenseKernels, LinearOperator, SparseMatrix};
use serde_json::{Map, json};

use super::time_scales::{TimeScales, rounding};
use crate::console;
use crate::failure::Failure;
use crate::model::Dynamics;
use crate::summary::{Summary, counted};

/// The matrices of every command. Those of the regulator come first.
const NAMES: [&str; 16] =
    ["A", "E", "B", "C", "D", "R", "Z", "Q", "N", "QF", "S", "G", "W", "V", "P0", "x0"];
const OF_REGULATOR: usize = 10;

#[derive(Args)]
pub struct Info {
    /// A model, as the other commands take it, or a result file
    #[arg(value_name = "MODEL|RESULT")]
    path: PathBuf,
    /// Print the description as JSON
    #[arg(long)]
    json: bool,
}

pub fn info<B: DenseKernels<Scalar = f64>>(info: &Info) -> Result<(), Failure> {
    let mut summary = Summary::default();
    if is_result(&info.path) {
        describe_result(&io::load(&info.path).map_err(Failure::refused)?, &mut summary);
    } else {
        let matrices = read(&info.path).map_err(Failure::refused)?;
        let dynamics =
            Dynamics { a: matrices.require("A")?.clone(), mass: matrices.get("E").cloned() };
        describe_matrices(&matrices, &mut summary);
        drop(matrices);
        match TimeScales::of::<B>(dynamics.system()) {
            Ok(scales) => describe_modes(&scales, &mut summary),
            Err(error) => console::warning(format_args!("there are no time scales: {error}")),
        }
    }
    summary.print(info.json)
}

fn is_result(path: &Path) -> bool {
    let mut version = path.as_os_str().to_owned();
    version.push(":format_version");
    path.is_file() && io::read_matrix(version).is_ok()
}

/// A fault in a matrix that `dre lqr` does not read must not hide those that it does.
fn read(path: &Path) -> krylov_dre::Result<Matrices> {
    let files = ModelFiles::open(path)?;
    files.read(&NAMES).or_else(|error| {
        let matrices = files.read(&NAMES[..OF_REGULATOR])?;
        console::warning(format_args!("only the regulator's matrices are shown: {error}"));
        Ok(matrices)
    })
}

fn describe_matrices(matrices: &Matrices, summary: &mut Summary) {
    let found = |name| Some((name, matrices.get(name)?, matrices.origin(name)?));
    let (mut facts, mut lines) = (Map::new(), Vec::new());
    for (name, matrix, origin) in NAMES.into_iter().filter_map(found) {
        let (rows, columns, entries) = (matrix.rows(), matrix.columns(), matrix.nonzeros());
        let symmetric = rows == columns && matrix.is_symmetric();
        let form = match symmetric {
            _ if rows != columns || rows == 1 => "",
            true if is_diagonal(matrix) => ", diagonal",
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

fn is_diagonal(matrix: &SparseMatrix) -> bool {
    matrix.triplets().all(|(i, j, value)| i == j || value == 0.0)
}

fn describe_modes(scales: &TimeScales, summary: &mut Summary) {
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
        summary.line(label, text);
        let parts = value.map(|value| vec![value.re, value.im.abs()]);
        summary.fact(&format!("{label}_eigenvalue"), parts);
    }
    let scope = if scales.complete { "" } else { " among the slow ones" };
    summary.line("unstable", format_args!("{}{scope}", counted(scales.unstable, "mode")));
    summary.fact("all_modes_found", scales.complete);
    summary.fact("unstable_modes", scales.unstable);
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
    summary.line("result", format_args!("of dre {}, from a basis of {basis}", kind.name()));
    summary.line("t", format_args!("{} times from {} to {horizon}", times.len(), times[0]));
    if m > 0 {
        let form = if result.is_factored() { "factored" } else { "in full" };
        summary.line("K", format_args!("{gain} at each time, {form}"));
    }
    summary.line("L", format_args!("{n} × {rank}, with {value} = L Lᵀ"));
    summary.accuracy(result.error_estimate(), result.tolerance(), result.converged());
    summary.fact("kind", kind.name());
    summary.fact("t", times);
    summary.fact("states", n);
    summary.fact("channels", m);
    summary.fact("rank", rank);
    summary.fact("factored", result.is_factored());
    summary.fact("columns", result.columns());
}
