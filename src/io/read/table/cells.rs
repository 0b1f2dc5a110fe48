//! The cells of a line, and the numbers in them.

use std::borrow::Cow;

use crate::io::read::text::{number, parse_number, plain, quoted, without_comment, words};
use crate::{Error, Result};

/// What stands between cells. `None` is any run of spaces and tabs.
pub(super) type Separator = Option<u8>;

/// A line in ASCII where it can be, without its comment and the semicolon that ends a row in MATLAB.
pub(super) fn tidy(line: &[u8]) -> Cow<'_, [u8]> {
    fn bare(line: &[u8]) -> &[u8] {
        let line = without_comment(line);
        // The fence around a table that was copied from Markdown.
        if line.starts_with(b"```") { &[] } else { line.strip_suffix(b";").unwrap_or(line) }
    }
    if line.is_ascii() {
        return bare(line).into();
    }
    bare(&plain(&without_group_spaces(line))).to_vec().into()
}

/// Drops the no-break spaces between thousands, in a line whose cells have another separator.
fn without_group_spaces(line: &[u8]) -> Vec<u8> {
    let Some(text) = str::from_utf8(line).ok().filter(|it| it.contains([';', '\t', '"'])) else {
        return line.into();
    };
    let mut parts = text.split(['\u{a0}', '\u{202f}']);
    let mut joined = parts.next().unwrap_or_default().as_bytes().to_vec();
    for part in parts {
        let digits = part.bytes().take_while(u8::is_ascii_digit).count();
        if !(digits == 3 && joined.last().is_some_and(u8::is_ascii_digit)) {
            joined.push(b' ');
        }
        joined.extend(part.bytes());
    }
    joined
}

/// The separator that a line shows. Beside semicolons or tabs, commas are decimal.
pub(super) fn separator(line: &[u8]) -> Separator {
    let mut inside = false;
    let outside = |byte: &u8| {
        inside ^= *byte == b'"';
        !inside
    };
    let marks: Vec<u8> = line.iter().copied().filter(outside).collect();
    let tabbed = marks.contains(&b'\t') && !marks.windows(2).any(|pair| pair == b",\t");
    let spaced = words(line).nth(1).is_some() && words(line).all(|it| with_comma(it).is_some());
    match () {
        _ if marks.contains(&b';') => Some(b';'),
        // A label may have spaces in it.
        _ if tabbed => words(line).next().is_some_and(is_label).then_some(b'\t'),
        _ => (marks.contains(&b',') && !spaced).then_some(b','),
    }
}

fn is_label(word: &[u8]) -> bool {
    is_word(unquoted(word))
}

/// The cells of a line, without the space and the quotes around them.
pub(super) fn cells(line: &[u8], separator: Separator) -> Box<dyn Iterator<Item = &[u8]> + '_> {
    let mut inside = false;
    let ends_cell = move |&byte: &u8| {
        inside ^= byte == b'"';
        !inside && separator.map_or(byte.is_ascii_whitespace(), |it| it == byte)
    };
    let cells = line.split(ends_cell).filter(move |it| separator.is_some() || !it.is_empty());
    Box::new(cells.map(|cell| unquoted(cell.trim_ascii())))
}

fn unquoted(cell: &[u8]) -> &[u8] {
    match cell {
        [b'"', inner @ .., b'"'] => inner.trim_ascii(),
        _ => cell,
    }
}

/// Whether a cell is a name, and neither a number nor the sign of a missing one.
pub(super) fn is_word(cell: &[u8]) -> bool {
    const MISSING: [&str; 6] = ["na", "n/a", "null", "none", "true", "false"];
    let letter = String::from_utf8_lossy(&cell[..cell.len().min(8)]).chars().find(|&it| it != '"');
    letter.is_some_and(|it| it.is_ascii_alphabetic() || !(it.is_ascii() || it.is_numeric()))
        && !MISSING.iter().any(|word| cell.eq_ignore_ascii_case(word.as_bytes()))
        && parse_number(cell).is_none()
}

/// Whether a cell is a number, with either decimal mark.
pub(super) fn is_number(cell: &[u8]) -> bool {
    parse_number(cell).is_some() || Marks::default().number(cell).is_ok()
}

/// The value of a cell in plain digits.
pub(super) fn digits(cell: &[u8]) -> Option<usize> {
    cell.iter().all(u8::is_ascii_digit).then(|| str::from_utf8(cell).ok()?.parse().ok())?
}

/// A finite number whose decimal mark, if it has one, is a comma between digits.
pub(super) fn with_comma(cell: &[u8]) -> Option<f64> {
    let mut text = cell.to_vec();
    if let Some(at) = cell.iter().position(|&byte| byte == b',') {
        cell.get(at + 1).filter(|it| at > 0 && it.is_ascii_digit())?;
        text[at] = b'.';
    }
    parse_number(&text).filter(|it| it.is_finite() && !cell.contains(&b'.'))
}

/// Whether `whole` is digits in threes between `mark`s, as in `-12,345`.
fn is_grouped(whole: &[u8], mark: u8) -> bool {
    let unsigned = whole.strip_prefix(b"-").or(whole.strip_prefix(b"+")).unwrap_or(whole);
    let mut groups = unsigned.split(|&byte| byte == mark);
    let first = groups.next().filter(|it| it.len() <= 3 && !it.starts_with(b"0")).and_then(digits);
    first.is_some() && groups.all(|it| it.len() == 3 && digits(it).is_some())
}

/// The decimal marks that a table has shown so far.
#[derive(Default)]
pub(super) struct Marks {
    pub point: bool,
    pub comma: bool,
    /// A cell such as `1,234`, as long as no other shows that its comma is decimal.
    pub doubtful: Option<String>,
}

impl Marks {
    /// The number in a cell, whose decimal mark must be that of the earlier ones.
    pub fn number(&mut self, cell: &[u8]) -> Result<f64> {
        let value = match cell.contains(&b',') {
            true => self.number_with_commas(cell).map_or_else(|| number(cell), Ok)?,
            false => number(cell).inspect(|_| self.point |= cell.contains(&b'.'))?,
        };
        if self.point && self.comma {
            return Err(Error::invalid(format!(
                "with {}, the table has both a decimal comma and a decimal point; write all numbers \
                 with one of them, and without digit groups",
                quoted(cell)
            )));
        }
        Ok(value)
    }

    fn number_with_commas(&mut self, cell: &[u8]) -> Option<f64> {
        let without = |mark: u8| Vec::from_iter(cell.iter().copied().filter(|&it| it != mark));
        let before = |mark: u8| cell.split(|&byte| byte == mark).next().unwrap_or(cell);
        if let Some(value) = with_comma(cell) {
            let is_doubtful = is_grouped(cell, b',') && (!self.comma || self.doubtful.is_some());
            (self.comma, self.doubtful) = (true, is_doubtful.then(|| quoted(cell)));
            Some(value)
        } else if before(b'.').contains(&b',') && is_grouped(before(b'.'), b',') {
            self.point = true;
            let whole = Vec::from_iter(before(b'.').iter().copied().filter(|&it| it != b','));
            number(&[&whole, &cell[before(b'.').len()..]].concat()).ok()
        } else {
            (self.comma, self.doubtful) = (true, None);
            let fraction = &cell[before(b',').len()..];
            with_comma(&without(b'.'))
                .filter(|_| is_grouped(before(b','), b'.') && !fraction.contains(&b'.'))
        }
    }
}
