//! A whole table, with all that it may stand for.

use super::cells::{tidy, with_comma};
use super::layout::{Head, Labels, Line};
use super::reading::{DecimalMark, Evidence, Form, Reading};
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
    /// The form that the heading states.
    stated: Option<Form>,
    pub mark: Option<DecimalMark>,
    /// What its header calls the columns.
    pub names: Vec<String>,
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
            let value = with_comma(line);
            column.extend(value);
            check_matrix(column.len(), 1, column.len())?;
            self.column.take_if(|_| value.is_none());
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

/// The readings of the `plain` matrix of these `rows`, and of it without a header or an index.
fn parts(plain: &SparseMatrix, rows: &Rows) -> Vec<Reading> {
    let (height, width, labels) = (plain.rows(), plain.columns(), rows.layout.labels);
    // Small matrices often start with 1, or with 0, 1 and other whole numbers.
    let evidence = |length: usize, from: usize, stands_out: bool| match from {
        _ if length >= Reading::LONG_COUNT => Evidence::Likely,
        0 if stands_out => Evidence::Likely,
        0 => Evidence::Possible,
        _ => Evidence::Weak,
    };
    let header = rows.header.filter(|_| height > 1);
    let header = header
        .map(|from| Reading::new(Form::Header, (height - 1, width), evidence(width, from, true)));
    let index =
        rows.index.filter(|_| width > 1 && (labels != Labels::Any || rows.layout.stated.is_some()));
    let index = index.map(|from| {
        Reading::new(Form::Index, (height, width - 1), evidence(height, from, rows.marks.point))
    });
    let mut parts =
        Vec::from_iter([Some(Reading::plain(plain)), header, index].into_iter().flatten());
    // A table whose rows have names is likely to have a header too.
    if labels == Labels::Words && header.is_some() && width >= Reading::LONG_COUNT {
        parts.swap(0, 1);
    }
    parts
}

impl Table {
    /// Reads rows of numbers. Comments, empty rows, headings and labels are passed over. A table that
    /// is `listed` by its file's name must be triplets.
    pub(in crate::io::read) fn read(mut lines: Lines<'_>, listed: bool) -> Result<Self> {
        let (mut head, mut names, mut comment) = (Head::default(), 0, Vec::new());
        while let Some(line) = lines.next()? {
            let (checked, text) = (check_comment(line, &mut names), tidy(line).into_owned());
            // NumPy writes its header as a comment.
            if let ([b'#' | b'%', rest @ ..], true) = (line, head.is_empty()) {
                comment = rest.trim_ascii().to_vec();
            }
            checked.map_err(|error| lines.locate(error))?;
            let indented = lines.untrimmed().starts_with(b"\t");
            if head.push(Line { number: lines.number(), text, indented }) {
                break;
            }
        }
        let (header, (layout, first)) = (head.names(&comment), head.finish()?);
        let column = (layout.separator == Some(b',')).then(Vec::new);
        let mut reader = Reader { rows: Rows::new(layout), fault: None, column };
        first.iter().try_for_each(|line| reader.add(&line.text, line.number))?;
        while lines.next()?.is_some() {
            let line = lines.untrimmed().trim_ascii();
            check_comment(line, &mut names).map_err(|error| lines.locate(error))?;
            reader.add(&tidy(line), lines.number())?;
        }
        let table = Self { names: header, ..Self::of(reader)? };
        if listed { table.into_listed() } else { Ok(table) }
    }

    fn of(Reader { mut rows, fault, column }: Reader) -> Result<Self> {
        let plain = match fault {
            Some(fault) => Err(fault),
            None => Ok(rows.matrix()?),
        };
        let parts = plain.as_ref().map_or(Vec::new(), |plain| parts(plain, &rows));
        let separated = rows.layout.separator == Some(b',') && column.is_none();
        let mark = match rows.marks.comma {
            true => Some(DecimalMark::Comma),
            false => (rows.marks.point || separated).then_some(DecimalMark::Point),
        };
        let (triplets, stated) = (plain.iter().find_map(Triplets::of), rows.layout.stated);
        Ok(Self { plain, parts, column, triplets, stated, mark, names: Vec::new() })
    }

    /// The table with its triplets as the only reading. With a size line, they are a Matrix Market file
    /// whose symmetry is lost.
    fn into_listed(self) -> Result<Self> {
        match self.triplets.as_ref().is_some_and(|it| !it.sized) {
            true => Ok(Self { stated: Some(Form::Triplets), ..self }),
            false => Err(Error::invalid(
                "line 1 is not a banner such as `%%MatrixMarket matrix coordinate real general`, and \
                 the lines are not all `row column value`, counted from 1",
            )),
        }
    }

    /// The ways to read it, with the plainest first.
    pub fn readings(&self) -> Vec<Reading> {
        let column = self
            .column
            .iter()
            .map(|it| Reading::new(Form::Column, (it.len(), 1), Evidence::Likely));
        let triplets = self.triplets.iter().map(|it| Reading {
            form: if it.by_nodes { Form::Nodes } else { Form::Triplets },
            shape: it.shape,
            evidence: if it.is_orderly() { Evidence::Likely } else { Evidence::Possible },
            one_triangle: it.is_one_triangle(),
            mirrored: it.by_nodes && it.is_one_triangle(),
        });
        let all: Vec<_> = self.parts.iter().copied().chain(column).chain(triplets).collect();
        let listed = |form: Form| if form == Form::Nodes { Form::Triplets } else { form };
        let stated = all.iter().find(|it| Some(listed(it.form)) == self.stated);
        stated.map_or(all.clone(), |&it| vec![Reading { evidence: Evidence::Stated, ..it }])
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
