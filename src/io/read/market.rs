//! Matrix Market files.

use super::input::{complex, no_values};
use super::limits::{Entries, check_matrix};
use super::text::{Lines, number, parse_number, plain, quoted, without_comment, words};
use crate::{Error, Result, SparseMatrix};

/// Whether a line is meant as the first of a Matrix Market file.
pub(super) fn is_banner(line: &[u8]) -> bool {
    let marks = line.iter().take_while(|&&byte| byte == b'%').count();
    let name = line[marks..].trim_ascii_start().get(..12);
    marks > 0 && name.is_some_and(|name| name.eq_ignore_ascii_case(b"MatrixMarket"))
}

#[derive(Clone, Copy, PartialEq)]
enum Symmetry {
    General,
    Symmetric,
    Skew,
}

/// A file in the course of being read.
struct Market {
    coordinate: bool,
    /// Whether the entries are places without values.
    pattern: bool,
    symmetry: Symmetry,
    rows: usize,
    columns: usize,
    /// The number of entries that the size line promises.
    promised: usize,
    /// In an array, the row and column of the next value.
    place: (usize, usize),
    /// With a symmetry, whether the entries off the diagonal lie below it.
    below: Option<bool>,
    entries: Entries,
}

/// Reads a file from its banner on. A pattern has ones, if that is `allowed`.
pub(super) fn read(mut lines: Lines<'_>, allowed: bool) -> Result<SparseMatrix> {
    let banner = lines.next()?.unwrap_or_default();
    let mut market = Market::from_banner(&plain(banner)).map_err(|error| lines.locate(error))?;
    if market.pattern && !allowed {
        return Err(lines.locate(no_values()));
    }
    let (mut size_line, mut found) = (None, 0);
    while let Some(line) = lines.next()? {
        // Nearly every line is of the plainest form, which needs no second look.
        if found < market.promised
            && !market.pattern
            && let Some((i, j, value)) = market.plain_entry(line)
        {
            found += 1;
            market.add(i, j, value).map_err(|error| lines.locate(error))?;
            continue;
        }
        let line = plain(line);
        let line = without_comment(&line);
        let outcome = match size_line {
            _ if line.is_empty() => continue,
            None => market.set_size(line),
            Some(size_line) if found == market.promised => Err(Error::invalid(format!(
                "there are more entries than the {found} that line {size_line} promises; correct \
                 the size line"
            ))),
            Some(_) => {
                found += 1;
                market.entry(line).and_then(|(i, j, value)| market.add(i, j, value))
            }
        };
        outcome.map_err(|error| lines.locate(error))?;
        size_line.get_or_insert(lines.number());
    }
    let Market { rows, columns, promised, symmetry, entries, .. } = market;
    let Some(size_line) = size_line else {
        return Err(lines.locate(Error::invalid("the file is truncated before its size line")));
    };
    if found < promised {
        return Err(Error::invalid(format!(
            "line {size_line} promises {promised} entries, but the file ends after {found}, at \
             line {}; it is truncated, or the count is wrong",
            lines.number()
        )));
    }
    let mirror = match symmetry {
        Symmetry::General => None,
        Symmetry::Symmetric => Some(1.0),
        Symmetry::Skew => Some(-1.0),
    };
    entries.finish(rows, columns, mirror)
}

impl Market {
    fn from_banner(line: &[u8]) -> Result<Self> {
        let lower = String::from_utf8_lossy(line).to_ascii_lowercase();
        let malformed = || {
            Error::invalid(format!(
                "{} is not a Matrix Market banner such as `%%MatrixMarket matrix coordinate real \
                 general`",
                quoted(line)
            ))
        };
        let words: Vec<_> = lower.trim_start_matches('%').split_whitespace().take(6).collect();
        let ["matrixmarket", "matrix", layout @ ("coordinate" | "array"), field, symmetry] =
            words[..]
        else {
            return Err(malformed());
        };
        match field {
            "real" | "double" | "integer" | "unsigned-integer" => Ok(()),
            "complex" => Err(complex()),
            "pattern" if layout == "coordinate" => Ok(()),
            _ => Err(malformed()),
        }?;
        let symmetry = match symmetry {
            "general" => Symmetry::General,
            "symmetric" | "hermitian" => Symmetry::Symmetric,
            "skew-symmetric" => Symmetry::Skew,
            _ => return Err(malformed()),
        };
        Ok(Self {
            coordinate: layout == "coordinate",
            pattern: field == "pattern",
            symmetry,
            rows: 0,
            columns: 0,
            promised: 0,
            place: (usize::from(symmetry == Symmetry::Skew), 0),
            below: None,
            entries: Entries::default(),
        })
    }

    fn set_size(&mut self, line: &[u8]) -> Result<()> {
        let sizes: Option<Vec<_>> = words(line).take(4).map(whole_number).collect();
        let (rows, columns, promised) = match (self.coordinate, sizes.as_deref()) {
            (true, Some(&[rows, columns, count])) => (rows, columns, count),
            (false, Some(&[rows, columns])) => {
                let all = rows.saturating_mul(columns);
                let count = match self.symmetry {
                    Symmetry::General => all,
                    Symmetry::Symmetric => all.saturating_add(rows) / 2,
                    Symmetry::Skew => all.saturating_sub(rows) / 2,
                };
                (rows, columns, count)
            }
            (coordinate, _) => {
                let form = if coordinate { "rows columns entries" } else { "rows columns" };
                let line = quoted(line);
                return Err(Error::invalid(format!("the size line {line} must be `{form}`")));
            }
        };
        if self.symmetry != Symmetry::General && rows != columns {
            return Err(Error::invalid(format!(
                "a {rows} × {columns} matrix has no symmetry; the banner must say `general`"
            )));
        }
        (self.rows, self.columns, self.promised) = (rows, columns, promised);
        check_matrix(rows, columns, promised)
    }

    /// An entry in plain digits and a finite number, with its indices counted from 1.
    #[inline]
    fn plain_entry(&self, line: &[u8]) -> Option<(usize, usize, f64)> {
        let (i, j, rest) = if self.coordinate {
            let (i, rest) = leading_index(line)?;
            let (j, rest) = leading_index(rest)?;
            (i, j, rest)
        } else {
            (self.place.0 + 1, self.place.1 + 1, line)
        };
        parse_number(rest).filter(|value| value.is_finite()).map(|value| (i, j, value))
    }

    /// An entry in any spelling, or what is wrong with the line.
    fn entry(&self, line: &[u8]) -> Result<(usize, usize, f64)> {
        let index = |word| {
            let fault = || Error::invalid(format!("{} is not a row or column", quoted(word)));
            whole_number(word).ok_or_else(fault)
        };
        match (self.coordinate, &words(line).take(4).collect::<Vec<_>>()[..]) {
            (true, &[i, j]) if self.pattern => Ok((index(i)?, index(j)?, 1.0)),
            _ if self.pattern => Err(Error::invalid(format!(
                "{} must be `row column`, as the banner says `pattern`",
                quoted(line)
            ))),
            (true, &[i, j, value]) => Ok((index(i)?, index(j)?, number(value)?)),
            (false, &[value]) => Ok((self.place.0 + 1, self.place.1 + 1, number(value)?)),
            (true, _) => Err(Error::invalid(format!(
                "{} must be `row column value`, with spaces between; the file may be truncated",
                quoted(line)
            ))),
            (false, _) => Err(Error::invalid(format!(
                "{} must be one number; an array lists its entries one to a line, by columns",
                quoted(line)
            ))),
        }
    }

    #[inline]
    fn add(&mut self, i: usize, j: usize, value: f64) -> Result<()> {
        let Self { rows, columns, symmetry, .. } = *self;
        if !(1..=rows).contains(&i) || !(1..=columns).contains(&j) {
            return Err(Error::invalid(format!(
                "entry ({i}, {j}) lies outside the {rows} × {columns} matrix; indices count from 1"
            )));
        }
        if !self.coordinate {
            self.place = match symmetry {
                _ if i < rows => (i, j - 1),
                Symmetry::General => (0, j),
                Symmetry::Symmetric => (j, j),
                Symmetry::Skew => (j + 1, j),
            };
        }
        if value == 0.0 {
            return Ok(());
        }
        if symmetry == Symmetry::Skew && i == j {
            return Err(Error::invalid(format!(
                "entry ({i}, {j}) is not zero, so the matrix is not skew-symmetric"
            )));
        }
        // Mirroring a file that lists both triangles would double its entries.
        if symmetry != Symmetry::General && i != j && *self.below.get_or_insert(i > j) != (i > j) {
            return Err(Error::invalid(format!(
                "entry ({i}, {j}) lies across the diagonal from the earlier ones; list one \
                 triangle only, or let the banner say `general`"
            )));
        }
        self.entries.push(i - 1, j - 1, value);
        Ok(())
    }
}

/// The digits at the start of `text`, and what follows the space after them.
#[inline]
fn leading_index(text: &[u8]) -> Option<(usize, &[u8])> {
    let mut index = 0;
    for (at, &byte) in text.iter().enumerate().take(10) {
        match byte {
            b'0'..=b'9' => index = index * 10 + u64::from(byte - b'0'),
            b' ' | b'\t' => return Some((index as usize, text[at..].trim_ascii_start())),
            _ => break,
        }
    }
    None
}

/// A count or index, which some programs write as `3.0` or `3.000e+00`.
fn whole_number(word: &[u8]) -> Option<usize> {
    parse_number(word).filter(|x| *x >= 0.0 && x.fract() == 0.0).map(|x| x as usize)
}
