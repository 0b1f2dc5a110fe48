//! Tables as CSV.

use std::path::Path;

use krylov_dre::Matrix;
use krylov_dre::io::write_atomically;

use crate::failure::Failure;

/// Writes a row to a line, with all digits, under the `headings` if there are any.
pub fn save(
    path: &Path,
    headings: &[String],
    rows: impl Iterator<Item = Vec<f64>>,
) -> Result<(), Failure> {
    let mut text = if headings.is_empty() { String::new() } else { headings.join(",") + "\n" };
    for row in rows {
        text += &row.iter().map(|value| format!("{value:e}")).collect::<Vec<_>>().join(",");
        text.push('\n');
    }
    write_atomically(path, text).map_err(Failure::failed)
}

/// Writes the `times`, and beside them the numbered rows of each named matrix, which has a column for each time.
pub fn save_signals(
    path: &Path,
    times: &[f64],
    signals: &[(&str, &Matrix)],
) -> Result<(), Failure> {
    let names =
        signals.iter().flat_map(|(name, it)| (1..=it.rows()).map(move |i| format!("{name}{i}")));
    let headings: Vec<_> = ["t".into()].into_iter().chain(names).collect();
    let row = |(j, &time)| {
        [time].into_iter().chain(signals.iter().flat_map(|it| it.1.column(j)).copied()).collect()
    };
    save(path, &headings, times.iter().enumerate().map(row))
}
