//! Tables as CSV.

use std::path::Path;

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
