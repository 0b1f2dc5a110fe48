//! Dense matrices as plain text or CSV, a row to a line.

use super::input::resave;
use super::limits::{Entries, check_matrix};
use super::market::is_banner;
use super::text::{Lines, number, parse_number, plain, without_comment, words};
use crate::{Error, Result, SparseMatrix};

/// Reads rows of numbers. Comments, empty rows and headings above the first row are passed over.
pub(super) fn read(mut lines: Lines<'_>) -> Result<SparseMatrix> {
    let mut table = Table::default();
    while let Some(line) = lines.next()? {
        table.add_line(&plain(line)).map_err(|error| lines.locate(error))?;
    }
    if table.rows == 0 {
        return Err(Error::invalid(
            "the file holds no numbers; save the matrix as Matrix Market, .mat, .npy, .npz or CSV",
        ));
    }
    table.entries.finish(table.rows, table.columns, None)
}

#[derive(Default)]
struct Table {
    rows: usize,
    columns: usize,
    /// That of the first row. `None` stands for spaces and tabs.
    separator: Option<u8>,
    stored: usize,
    /// The variables of a file in Octave's text format.
    variables: usize,
    entries: Entries,
}

impl Table {
    fn add_line(&mut self, line: &[u8]) -> Result<()> {
        self.check_comment(line)?;
        let line = without_comment(line);
        if self.rows == 0 {
            // With commas beside them, semicolons and tabs separate and the commas are decimal.
            let tabbed = line.contains(&b'\t') && !line.windows(2).any(|pair| pair == b",\t");
            let inner = line.strip_suffix(b";").unwrap_or(line);
            let comma = (inner.contains(&b',') && !tabbed).then_some(b',');
            self.separator = if inner.contains(&b';') { Some(b';') } else { comma };
            if is_heading(line, self.separator) {
                return Ok(());
            }
        }
        let (mut count, mut gap) = (0, false);
        for cell in cells(line, self.separator) {
            // Spreadsheets pad rows with empty cells, so a gap counts only before a number.
            if cell.is_empty() {
                gap = true;
                continue;
            }
            if gap {
                return Err(Error::invalid(format!(
                    "column {} is empty; write 0 for a zero, and leave out row and column labels",
                    count + 1
                )));
            }
            if self.separator == Some(b',') && is_split_number(cell) {
                return Err(Error::invalid(
                    "the commas read as decimal commas, not as separators; write numbers with a \
                     decimal point and no digit groups",
                ));
            }
            let value = number(cell).map_err(|e| e.within(format_args!("column {}", count + 1)))?;
            if value != 0.0 {
                self.entries.push(self.rows, count, value);
                self.stored += 1;
            }
            count += 1;
        }
        if count == 0 {
            return Ok(());
        }
        if self.rows > 0 && count != self.columns {
            return Err(Error::invalid(format!(
                "this row has {count} numbers, but those above have {}; all rows need as many, \
                 written with decimal points",
                self.columns
            )));
        }
        (self.rows, self.columns) = (self.rows + 1, count);
        check_matrix(self.rows, self.columns, self.stored)
    }

    /// Refuses files whose comments show that their numbers are not the rows of one matrix.
    fn check_comment(&mut self, line: &[u8]) -> Result<()> {
        if is_banner(line) {
            return Err(Error::invalid("a Matrix Market banner must be the file's first line"));
        }
        self.variables += usize::from(line.starts_with(b"# name: "));
        let kind = line.strip_prefix(b"# type: ").filter(|_| self.variables > 0);
        if self.variables > 1
            || kind.is_some_and(|kind| kind != b"matrix" && kind != b"scalar")
            || line.starts_with(b"# ndims: ")
        {
            return Err(resave("Octave's text format"));
        }
        Ok(())
    }
}

/// Whether a cell between commas shows them to be decimal, as in `0,05` and `1,5 2,5`.
fn is_split_number(cell: &[u8]) -> bool {
    match cell {
        [b'0', b'0'..=b'9', rest @ ..] => !rest.contains(&b'.'),
        _ => cell.contains(&b' ') && words(cell).all(|word| parse_number(word).is_some()),
    }
}

/// Whether a line holds words and no number, as a title or a row of column names does.
fn is_heading(line: &[u8], separator: Option<u8>) -> bool {
    const MISSING: [&str; 6] = ["na", "n/a", "null", "none", "true", "false"];
    let is_word = |cell: &[u8]| {
        (cell[0].is_ascii_alphabetic() || !cell[0].is_ascii())
            && !MISSING.iter().any(|word| cell.eq_ignore_ascii_case(word.as_bytes()))
            && parse_number(cell).is_none()
    };
    cells(line, separator).filter(|cell| !cell.is_empty()).all(is_word)
}

/// The cells of a line, without the space and the quotes around them.
fn cells(line: &[u8], separator: Option<u8>) -> Box<dyn Iterator<Item = &[u8]> + '_> {
    // MATLAB ends a row with a semicolon.
    let line = line.strip_suffix(b";").unwrap_or(line);
    let Some(separator) = separator else { return Box::new(words(line).map(unquoted)) };
    let mut inside = false;
    let ends_cell = move |&byte: &u8| {
        inside ^= byte == b'"';
        byte == separator && !inside
    };
    Box::new(line.split(ends_cell).map(|cell| unquoted(cell.trim_ascii())))
}

fn unquoted(cell: &[u8]) -> &[u8] {
    match cell {
        [b'"', inner @ .., b'"'] => inner.trim_ascii(),
        _ => cell,
    }
}
