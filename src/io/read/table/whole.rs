//! A whole table, with all that it may stand for.

use super::cells::{tidy, with_comma};
use super::layout::{Head, Line};
use super::reading::{DecimalMark, Form, Reading};
use super::rows::Rows;
use crate::io::read::limits::check_matrix;
use crate::io::read::market::is_banner;
use crate::io::read::text::Lines;
use crate::io::read::triplets::Triplets;
use crate::{Error, Matrix, Result, SparseMatrix};

pub(in crate::io) struct Table {
    /// Its numbers as they stand. Where that fails, there is another reading.
    pub plain: Result<SparseMatrix>,
    /// The readings of parts of `plain`.
    parts: Vec<Reading>,
    /// Each line as one number, if the only commas may be decimal.
    column: Option<Vec<f64>>,
    triplets: Option<Triplets>,
    pub mark: Option<DecimalMark>,
}

/// The rows so far, as cells and as a single column.
struct Reader {
    rows: Rows,
    /// The first fault of the cells. It counts only once the lines are no column either.
    fault: Option<Error>,
    column: Option<Vec<f64>>,
}

impl Reader {
    fn add(&mut self, line: &[u8], number: usize) -> Result<()> {
        if let Some(column) = self.column.as_mut().filter(|_| !line.is_empty()) {
            column.extend(with_comma(line));
            check_matrix(column.len(), 1, column.len())?;
            self.column.take_if(|_| with_comma(line).is_none());
        }
        if self.fault.is_none() {
            self.fault =
                self.rows.add(line).err().map(|it| it.within(format_args!("line {number}")));
        }
        self.fault.take_if(|_| self.column.is_none()).map_or(Ok(()), Err)
    }
}

/// Refuses a line which shows that the file is more than one table.
fn check_comment(line: &[u8], names: &mut usize) -> Result<()> {
    *names += usize::from(line.starts_with(b"# name: "));
    let is_other =
        line.strip_prefix(b"# type: ").is_some_and(|it| it != b"matrix" && it != b"scalar");
    if is_banner(line) {
        Err(Error::invalid("a Matrix Market banner must be the file's first line"))
    } else if *names > 1 || (*names > 0 && is_other) || line.starts_with(b"# ndims: ") {
        Err(Error::invalid("Octave's text format must be as Octave wrote it; save it again"))
    } else {
        Ok(())
    }
}

impl Table {
    /// Reads rows of numbers. Comments, empty rows, headings and labels are passed over. A table that
    /// is `listed` by its file's name must be triplets.
    pub(in crate::io::read) fn read(mut lines: Lines<'_>, listed: bool) -> Result<Self> {
        let (mut head, mut names) = (Head::default(), 0);
        while let Some(line) = lines.next()? {
            let (checked, text) = (check_comment(line, &mut names), tidy(line).into_owned());
            checked.map_err(|error| lines.locate(error))?;
            let indented = lines.untrimmed().starts_with(b"\t");
            if head.push(Line { number: lines.number(), text, indented }) {
                break;
            }
        }
        let (layout, first) = head.finish()?;
        let column = (layout.separator == Some(b',')).then(Vec::new);
        let mut reader = Reader { rows: Rows::new(layout), fault: None, column };
        first.iter().try_for_each(|line| reader.add(&line.text, line.number))?;
        while lines.next()?.is_some() {
            let line = lines.untrimmed().trim_ascii();
            check_comment(line, &mut names).map_err(|error| lines.locate(error))?;
            reader.add(&tidy(line), lines.number())?;
        }
        let table = Self::of(reader)?;
        if listed { table.into_listed() } else { Ok(table) }
    }

    fn of(Reader { mut rows, fault, column }: Reader) -> Result<Self> {
        let plain = match fault {
            Some(fault) => Err(fault),
            None => Ok(rows.matrix()?),
        };
        let mut parts = Vec::from_iter(plain.iter().map(Reading::plain));
        if let Some(&Reading { shape: (height, width), .. }) = parts.first() {
            let header = |from| Reading::new(Form::Header, (height - 1, width), from == 0);
            let likely = |from| from == 0 || rows.layout.short_heading;
            let index = |from| Reading::new(Form::Index, (height, width - 1), likely(from));
            // Small matrices often start with 1 or with 1, 2.
            let counts =
                |length: usize| move |&from: &usize| from == 0 || length >= Reading::LONG_COUNT;
            parts.extend(rows.header.filter(|_| height > 1).filter(counts(width)).map(header));
            parts.extend(rows.index.filter(|_| width > 1).filter(counts(height)).map(index));
        }
        let separated = rows.layout.separator == Some(b',') && column.is_none();
        let mark = match rows.marks.comma {
            true => Some(DecimalMark::Comma),
            false => (rows.marks.point || separated).then_some(DecimalMark::Point),
        };
        Ok(Self { triplets: plain.iter().find_map(Triplets::of), plain, parts, column, mark })
    }

    /// The table with its triplets as the only reading. With a size line, they are a Matrix Market file
    /// whose symmetry is lost.
    fn into_listed(self) -> Result<Self> {
        match self.triplets.as_ref().is_some_and(|it| !it.sized) {
            true => Ok(Self { parts: Vec::new(), column: None, ..self }),
            false => Err(Error::invalid(
                "line 1 is not a banner such as `%%MatrixMarket matrix coordinate real general`, and \
                 the lines are not all `row column value`, counted from 1",
            )),
        }
    }

    /// The ways to read it, with the plainest first.
    pub fn readings(&self) -> Vec<Reading> {
        let column = self.column.iter().map(|it| Reading::new(Form::Column, (it.len(), 1), true));
        let triplets = self.triplets.iter().map(|it| Reading {
            form: if it.by_nodes { Form::Nodes } else { Form::Triplets },
            shape: it.shape,
            likely: !it.by_nodes,
            one_triangle: it.is_one_triangle(),
            mirrored: it.by_nodes && it.is_one_triangle(),
        });
        self.parts.iter().copied().chain(column).chain(triplets).collect()
    }

    pub fn into_matrix(self, reading: Reading) -> Result<SparseMatrix> {
        let (rows, columns) = reading.shape;
        let (top, left) = match (reading.form, self.column, &self.triplets) {
            (Form::Column, Some(column), _) => return Ok((&Matrix::from(column)).into()),
            (Form::Triplets | Form::Nodes, _, Some(triplets)) => {
                return triplets.matrix(reading.shape, reading.mirrored && rows == columns);
            }
            (Form::Header, ..) => (1, 0),
            (Form::Index, ..) => (0, 1),
            _ => return self.plain,
        };
        let plain = self.plain?;
        let inner = |(i, j, value): (usize, usize, f64)| {
            Some((i.checked_sub(top)?, j.checked_sub(left)?, value))
        };
        SparseMatrix::from_triplets(rows, columns, plain.triplets().filter_map(inner))
    }
}
