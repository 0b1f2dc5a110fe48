//! Harwell–Boeing and Rutherford–Boeing files.
//!
//! A title and a line of counts are followed by the type and the shape, the Fortran formats, and the
//! compressed columns in those formats. Right-hand sides after them are passed over.

use super::binary::{self, index};
use super::input::{complex, no_values, truncated};
use super::limits::{Entries, check_matrix};
use super::text::{Lines, number, parse_number, quoted, words};
use crate::{Error, Result, SparseMatrix};

/// The three letters of the type, and the rows, columns and entries.
fn description(line: &[u8]) -> Option<([u8; 3], [usize; 3])> {
    let mut words = words(line);
    let kind: [u8; 3] = words.next()?.to_ascii_lowercase().try_into().ok()?;
    let known = b"rcipq".contains(&kind[0]) && b"suhzr".contains(&kind[1]);
    let mut size = || str::from_utf8(words.next()?).ok()?.parse().ok();
    let sizes = [size()?, size()?, size()?];
    (known && b"ae".contains(&kind[2])).then_some((kind, sizes))
}

/// Whether the third line is a description, and the fourth has formats.
pub(super) fn is_start(start: &[u8]) -> bool {
    let lines: Vec<_> = start.split(|&byte| byte == b'\n').take(4).collect();
    matches!(lines[..], [_, _, third, fourth]
        if description(third).is_some() && fourth.trim_ascii_start().starts_with(b"("))
}

/// The fields of a line, as `(16I5)`, `(1P,4E20.12)` or `(3(1X,D25.16))` lays them out.
#[derive(Clone, Copy)]
struct Format {
    count: usize,
    width: usize,
}

impl Format {
    fn parse(text: &str) -> Option<Self> {
        let text = text.rsplit_once('p').map_or(text, |(before, after)| {
            // The scale factor may stand inside a repeated group.
            if before.matches('(').count() > 1 { text } else { after }
        });
        let leading = |text: &str| {
            let digits = text.trim_start_matches(|it: char| !it.is_ascii_digit());
            digits.split(|it: char| !it.is_ascii_digit()).next()?.parse::<usize>().ok()
        };
        let (before, after) = text.split_once(['i', 'e', 'd', 'f', 'g'])?;
        let gap = before.rsplit_once('x').and_then(|(it, _)| it.rsplit(['(', ',']).next());
        let width = leading(after)?.checked_add(gap.map_or(0, |it| leading(it).unwrap_or(1)))?;
        Some(Self { count: leading(before).unwrap_or(1), width })
            .filter(|it| it.count > 0 && it.width > 0)
    }

    /// The next `count` numbers.
    fn read(self, lines: &mut Lines<'_>, count: usize) -> Result<Vec<f64>> {
        let mut numbers = Vec::new();
        while numbers.len() < count {
            if lines.next()?.is_none() {
                return Err(truncated());
            }
            let expected = self.count.min(count - numbers.len());
            numbers
                .extend(self.fields(lines.untrimmed(), expected).map_err(|it| lines.locate(it))?);
        }
        Ok(numbers)
    }

    /// Some programs do not keep to their widths, but then they leave spaces between the numbers.
    fn fields(self, line: &[u8], expected: usize) -> Result<Vec<f64>> {
        let spaced: Option<Vec<f64>> = words(line).take(expected + 1).map(parse_number).collect();
        if let Some(numbers) = spaced.filter(|it| it.len() == expected) {
            return Ok(numbers);
        }
        let fields = line.trim_ascii_end().chunks(self.width).take(expected);
        if fields.len() < expected {
            return Err(Error::invalid(format!("there are not {expected} numbers on this line")));
        }
        // Fortran passes over blanks inside a number, as in `1.5E 02`.
        fields.map(|field| number(&words(field).collect::<Vec<_>>().concat())).collect()
    }
}

/// The formats of the pointers, the indices and any values.
fn formats(line: &[u8]) -> Option<Vec<Format>> {
    let (text, mut depth) = (String::from_utf8_lossy(line).to_lowercase().replace(' ', ""), 0i64);
    let ends = |letter: char| {
        depth += i64::from(letter == '(') - i64::from(letter == ')');
        letter == ')' && depth == 0
    };
    text.split_inclusive(ends).filter(|it| it.starts_with('(')).take(3).map(Format::parse).collect()
}

/// Reads a file from its title on. A pattern has ones, if that is `allowed`.
pub(super) fn read(mut lines: Lines<'_>, allowed: bool) -> Result<SparseMatrix> {
    let mut header = [const { Vec::new() }; 5];
    // The title may be blank, so the lines go by their numbers.
    while lines.number() < 4
        && let Some(line) = lines.next()?
    {
        let line = line.to_vec();
        header[lines.number().min(5) - 1] = line;
    }
    let unknown = |line: usize| {
        let text = quoted(&header[line - 1]);
        Error::invalid(format!("line {line}: {text} does not fit a Harwell–Boeing header"))
    };
    let (kind, [rows, columns, count]) = description(&header[2]).ok_or_else(|| unknown(3))?;
    let formats = formats(&header[3]).ok_or_else(|| unknown(4))?;
    let mirror = check_type(kind, rows == columns, allowed)?;
    check_matrix(rows, columns, count)?;
    if words(&header[1]).nth(4).and_then(parse_number).is_some_and(|of_sides| of_sides > 0.0) {
        lines.next()?;
    }
    let mut list =
        |at: usize, count| formats.get(at).ok_or_else(|| unknown(4))?.read(&mut lines, count);
    let from_zero = |list: Vec<f64>| Vec::from_iter(list.into_iter().map(|it| it - 1.0));
    let (starts, indices) = (from_zero(list(0, columns + 1)?), from_zero(list(1, count)?));
    let values = if kind[0] == b'p' { vec![1.0; count] } else { list(2, count)? };
    if index(starts[columns], usize::MAX)? != count {
        return Err(Error::invalid(format!("the pointers do not end at the {count} entries")));
    }
    let (mut entries, mut sides) = (Entries::default(), [false; 2]);
    binary::each_compressed((columns, rows), &starts, &indices, |j, i, at| {
        entries.push(i, j, values[at]);
        sides[usize::from(i < j)] |= i != j && values[at] != 0.0;
    })?;
    if mirror.is_some() && sides == [true; 2] {
        return Err(Error::invalid("the type has a symmetry, but both triangles are listed"));
    }
    entries.finish(rows, columns, mirror)
}

/// The factor by which entries stand across the diagonal too, or why the type is not read.
fn check_type(kind: [u8; 3], square: bool, pattern_allowed: bool) -> Result<Option<f64>> {
    match kind {
        [b'c', ..] => Err(complex()),
        [.., b'e'] => Err(Error::invalid("the elements are not assembled; save the whole matrix")),
        [b'q', ..] => Err(no_values()),
        [b'p', ..] if !pattern_allowed => Err(no_values()),
        [_, b'u' | b'r', _] => Ok(None),
        _ if !square => {
            Err(Error::invalid("the type has a symmetry, but the matrix is not square"))
        }
        [_, symmetry, _] => Ok(Some(if symmetry == b'z' { -1.0 } else { 1.0 })),
    }
}
