//! The rows of a table, as they stand.

use super::cells::{Marks, cells, digits, is_word};
use super::layout::{Labels, Layout, counts_from};
use crate::io::read::limits::{Entries, check_matrix};
use crate::io::read::text::{parse_number, quoted, words};
use crate::{Error, Result, SparseMatrix};

#[derive(Default)]
pub(super) struct Rows {
    pub layout: Layout,
    pub marks: Marks,
    /// The first number of the first row, and of the first column, if it counts up from 0 or 1.
    pub header: Option<usize>,
    pub index: Option<usize>,
    rows: usize,
    columns: usize,
    stored: usize,
    entries: Entries,
}

impl Rows {
    pub fn new(layout: Layout) -> Self {
        Self { layout, ..Self::default() }
    }

    /// Adds the row that a line holds, unless all its cells are empty.
    pub fn add(&mut self, line: &[u8]) -> Result<()> {
        let Layout { separator, labels, .. } = self.layout;
        let mut row = cells(line, separator);
        let label = if labels == Labels::None { None } else { row.next() };
        let (mut count, mut gap) = (0, false);
        for cell in row {
            let column = count + 1 + usize::from(label.is_some());
            // Spreadsheets pad rows with empty cells, so a gap counts only before a number.
            if cell.is_empty() {
                gap = true;
                continue;
            } else if gap {
                let message = format!("column {column} is empty; write 0 for a zero");
                return Err(Error::invalid(message));
            }
            self.add_cell(cell, count).map_err(|it| it.within(format_args!("column {column}")))?;
            count += 1;
        }
        if count == 0 && label.is_none_or(<[u8]>::is_empty) {
            return Ok(());
        }
        if let Some(label) =
            label.filter(|it| it.is_empty() || (labels == Labels::Words && !is_word(it)))
        {
            return Err(Error::invalid(format!(
                "{} stands where the row's label belongs; give labels to all rows or none, and leave \
                 no empty column before them",
                quoted(label)
            )));
        }
        if self.rows == 0 {
            let first: Vec<_> =
                cells(line, separator).skip(label.iter().len()).take(count).collect();
            self.header = counts_from(&first).filter(|_| labels != Labels::Any);
        } else if count != self.columns {
            return Err(Error::invalid(format!(
                "this row has {count} numbers, but those above have {}; all rows need as many",
                self.columns
            )));
        }
        (self.rows, self.columns) = (self.rows + 1, count);
        check_matrix(self.rows, self.columns, self.stored)
    }

    fn add_cell(&mut self, cell: &[u8], column: usize) -> Result<()> {
        if self.layout.separator == Some(b',') && is_split_number(cell) {
            return Err(Error::invalid(
                "the commas read as decimal commas, not as separators; put semicolons between the \
                 cells, or write decimal points",
            ));
        }
        if column == 0 {
            let first = if self.rows == 0 { digits(cell) } else { self.index };
            self.index = first.filter(|&it| it <= 1 && digits(cell) == Some(it + self.rows));
        }
        let value = self.marks.number(cell)?;
        if value != 0.0 {
            self.entries.push(self.rows, column, value);
            self.stored += 1;
        }
        Ok(())
    }

    /// The matrix of all the numbers.
    pub fn matrix(&mut self) -> Result<SparseMatrix> {
        if let Some(cell) =
            self.marks.doubtful.as_ref().filter(|_| self.layout.separator != Some(b';'))
        {
            return Err(Error::invalid(format!(
                "{cell} may have a decimal comma or a group of thousands; write decimal points and no \
                 groups, or put semicolons between the cells"
            )));
        }
        std::mem::take(&mut self.entries).finish(self.rows, self.columns, None)
    }
}

/// Whether a cell between commas shows them to be decimal, as in `0,05` and `1, 5 2, 5`.
fn is_split_number(cell: &[u8]) -> bool {
    match cell {
        [b'0', b'0'..=b'9', rest @ ..] => !rest.contains(&b'.'),
        _ => cell.contains(&b' ') && words(cell).all(|word| parse_number(word).is_some()),
    }
}
