//! Where the numbers of a table start, and whether its rows have labels.

use super::cells::{Separator, cells, digits, is_number, is_word, separator, tidy};
use super::reading::Form;
use crate::io::read::text::{parse_number, quoted};
use crate::{Error, Result};

/// The first row of numbers lies within so many lines, apart from those of words alone.
const MOST_LINES: usize = 24;

/// Lines are looked at until they hold so many bytes.
const MOST_BYTES: usize = 1 << 24;

/// One of the first lines of a table.
pub(super) struct Line {
    pub number: usize,
    pub text: Vec<u8>,
    /// Whether a tab stood before it, which may have ended an empty cell.
    pub indented: bool,
}

impl Line {
    /// Its cells, without the empty ones that pad it.
    fn cells(&self) -> Vec<&[u8]> {
        let mut cells: Vec<_> = cells(&self.text, separator(&self.text)).collect();
        while cells.pop_if(|it| it.is_empty()).is_some() {}
        cells
    }

    /// Whether it holds words alone, as a title or a row of column names does.
    fn is_heading(&self) -> bool {
        self.cells().iter().all(|it| it.is_empty() || is_word(it))
    }

    /// Whether it starts as a row without a name does.
    fn starts_plainly(&self) -> bool {
        self.cells().first().is_some_and(|it| !it.is_empty() && !is_word(it))
    }

    /// Whether it is a name and numbers.
    fn is_named_row(&self) -> bool {
        matches!(self.cells().split_first(), Some((name, rest))
            if is_word(name) && !rest.is_empty() && rest.iter().all(|it| is_number(it)))
    }

    /// Whether it is a header that leaves a corner above the first column of `row`.
    fn leaves_corner(&self, row: &Line) -> bool {
        let (own, theirs) = (self.cells(), row.cells());
        match own.split_first() {
            Some(_) if own.len() + 1 == theirs.len() => {
                let counted = counts_from(&own).is_some();
                (self.indented && !row.indented && row.text.contains(&b'\t') && are_names(&own))
                    || (counted && theirs.first().is_some_and(|it| is_word(it) || starts_count(it)))
            }
            Some(([], names)) => own.len() == theirs.len() && are_names(names),
            // The corner may hold the name of the index.
            Some((corner, names)) if is_word(corner) && own.len() == theirs.len() => {
                counts_from(names).is_some() && starts_count(theirs[0])
            }
            _ => false,
        }
    }
}

fn starts_count(cell: &[u8]) -> bool {
    matches!(digits(cell), Some(0 | 1))
}

/// The first of the cells, if they count up from 0 or 1.
pub(super) fn counts_from(cells: &[&[u8]]) -> Option<usize> {
    let first = digits(cells.first()?).filter(|&it| it <= 1)?;
    (first..).zip(cells).all(|(count, cell)| digits(cell) == Some(count)).then_some(first)
}

/// Whether the cells can name columns: words, plain digits, or rising numbers such as coordinates.
fn are_names(cells: &[&[u8]]) -> bool {
    let numbers: Option<Vec<f64>> = cells.iter().map(|it| parse_number(it)).collect();
    let is_name = |cell: &&[u8]| !cell.is_empty() && (digits(cell).is_some() || !is_number(cell));
    numbers.is_some_and(|it| it.len() > 1 && it.is_sorted_by(|a, b| a < b))
        || (!cells.is_empty() && cells.iter().all(is_name))
}

/// What the first cell of each row is.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) enum Labels {
    #[default]
    None,
    Words,
    /// Anything, since the header leaves a corner above it.
    Any,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Layout {
    pub separator: Separator,
    pub labels: Labels,
    /// The form of the numbers, if the heading states it.
    pub stated: Option<Form>,
}

/// The first lines, until they show the layout.
#[derive(Default)]
pub(super) struct Head(Vec<Line>);

impl Head {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Takes a line, and tells whether the head is complete.
    pub fn push(&mut self, line: Line) -> bool {
        let is_title = |it: &Line| it.is_heading() && !it.indented && !it.cells()[0].is_empty();
        if line.cells().is_empty() {
            return false;
        }
        if line.is_heading() && self.0.last().is_some_and(is_title) {
            self.0.pop();
        }
        let is_second_row = self.0.last().is_some_and(Line::starts_plainly);
        self.0.push(line);
        let bytes: usize = self.0.iter().map(|it| it.text.len()).sum();
        is_second_row || self.0.len() >= MOST_LINES || bytes > MOST_BYTES
    }

    /// The cells of the last line of words above the numbers, or else of a `comment` there.
    pub fn names(&self, comment: &[u8]) -> Vec<String> {
        let above = &self.0[..first_row(&self.0).unwrap_or(0)];
        let commented = Line { number: 0, text: tidy(comment).into_owned(), indented: false };
        let cells = above.last().unwrap_or(&commented).cells();
        cells.into_iter().map(|it| String::from_utf8_lossy(it).into()).collect()
    }

    /// The layout, and those of the lines that are rows of the matrix.
    pub fn finish(self) -> Result<(Layout, Vec<Line>)> {
        let mut lines = self.0;
        let Some(first) = first_row(&lines) else {
            return Err(Error::invalid(
                "the file holds no numbers; save the matrix as Matrix Market, .mat, .npy, .npz or CSV",
            ));
        };
        let (above, row) = (&lines[..first], &lines[first]);
        let header = above.iter().rposition(|it| it.leaves_corner(row));
        let labels = match header {
            Some(_) => Labels::Any,
            None if row.is_named_row() => Labels::Words,
            None => Labels::None,
        };
        let columns = row.cells().len() - usize::from(labels != Labels::None);
        // A title may have a date or a size in it. A damaged row has more numbers, and must not be lost.
        let separator = separator(&row.text);
        let is_damaged = |line: &&Line| {
            let numbers = cells(&line.text, separator).filter(|it| is_number(it)).count();
            numbers > 0 && numbers + 1 >= columns
        };
        let names = above.iter().rposition(|it| it.is_heading() && it.cells().len() >= columns);
        if let Some(line) =
            above[header.max(names).map_or(0, |at| at + 1)..].iter().find(is_damaged)
        {
            return Err(Error::invalid(format!(
                "line {}: {} is neither a row of numbers like those below nor a heading; write 0 for \
                 a zero, put # before a title, and give row labels to all rows or none",
                line.number,
                quoted(&line.text)
            )));
        }
        let stated = above.last().and_then(|heading| stated_form(heading, row, labels));
        Ok((Layout { separator, labels, stated }, lines.split_off(first)))
    }
}

/// What the `heading` says of the numbers in `row` and below.
fn stated_form(heading: &Line, row: &Line, labels: Labels) -> Option<Form> {
    let (names, width) = (heading.cells(), row.cells().len());
    let unlabelled = &names[usize::from(labels != Labels::None && names.len() == width)..];
    let is = |at: usize, known: &[&str]| {
        unlabelled
            .get(at)
            .is_some_and(|name| known.iter().any(|it| name.eq_ignore_ascii_case(it.as_bytes())))
    };
    // R quotes its names, and has none for the column of the rows' names.
    let of_r =
        names.len() + 1 == width && heading.text.starts_with(b"\"") && row.text.starts_with(b"\"");
    // Between spaces, a label such as `mass 1` makes two cells.
    let is_split = names.len() + 2 == width && separator(&row.text).is_none();
    match labels {
        _ if is(0, &["Unnamed: 0"]) => Some(Form::Index),
        _ if is(0, &["row", "i"]) && is(1, &["col", "column", "j"]) => Some(Form::Triplets),
        Labels::None if of_r => Some(Form::Index),
        Labels::Words if is_split && names.len() > 1 => Some(Form::Index),
        _ => None,
    }
}

fn first_row(lines: &[Line]) -> Option<usize> {
    if let Some(at) = lines.iter().position(Line::starts_plainly) {
        let is_header = lines.get(at + 1).is_some_and(|next| lines[at].leaves_corner(next));
        return Some(at + usize::from(is_header));
    }
    match lines.iter().rfind(|it| it.is_named_row()) {
        Some(last) => {
            lines.iter().position(|it| it.is_named_row() && it.cells().len() == last.cells().len())
        }
        // No line is sound, and the first with a number will say why.
        None => lines.iter().position(|it| it.cells().iter().any(|cell| is_number(cell))),
    }
}
