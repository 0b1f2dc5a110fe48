//! Octave's text format, which its `save` writes by default.
//!
//! A variable is a line `# name:`, a line `# type:`, further lines `# key: value`, and its numbers. The
//! members of a struct, a cell array or an object follow it as variables of their own.

use super::binary::{self, Dense, index};
use super::input::{corrupt, truncated};
use super::limits::{DEEPEST, Entries, check_array, check_count, check_matrix};
use super::stored::Stored;
use super::text::{Lines, parse_number, quoted, without_comment, words};
use super::variables::{Value, Variable, Wanted};
use crate::{Error, Result};

/// The most letters that are kept of a name or a type.
const LONGEST_NAME: usize = 256;

/// The most containers around one variable.
const MOST_LEVELS: usize = 256;

const KEYS: [&str; 6] = ["rows", "columns", "nnz", "ndims", "length", "size"];

/// Whether the comments at the top of a file name a variable and its type.
pub(super) fn is_start(start: &[u8]) -> bool {
    let lines = start.split(|&byte| byte == b'\n').map(<[u8]>::trim_ascii);
    let comments: Vec<_> = lines.take_while(|it| it.is_empty() || it.starts_with(b"#")).collect();
    comments.windows(2).any(|it| it[0].starts_with(b"# name: ") && it[1].starts_with(b"# type: "))
}

fn entry(line: &[u8], key: &str) -> Option<String> {
    let value = line.strip_prefix(b"# ")?.strip_prefix(key.as_bytes())?.strip_prefix(b":")?;
    Some(String::from_utf8_lossy(&value[..value.len().min(LONGEST_NAME)]).trim().into())
}

/// A variable whose members are still to come.
struct Container {
    /// What their paths start with, if they are fields of a plain struct.
    prefix: Option<String>,
    members: usize,
}

pub(super) fn read(stored: &Stored, wanted: Wanted<'_>) -> Result<Vec<Variable>> {
    let mut lines = Lines::new(stored.reader()?)?;
    let (mut found, mut around) = (Vec::new(), Vec::<Container>::new());
    while let Some(line) = lines.next()? {
        let Some(name) = entry(line, "name") else { continue };
        // Without a type, that line was part of a text.
        let Some(kind) = lines.next()?.and_then(|line| entry(line, "type")) else { continue };
        while around.pop_if(|it| it.members == 0).is_some() {}
        let path = around.last_mut().map_or(Some(name.clone()), |parent| {
            parent.members -= 1;
            Some(format!("{}{name}", parent.prefix.as_ref()?))
        });
        let kind = kind.trim_start_matches("global ");
        let decoded = path.as_deref().is_some_and(wanted);
        let body = Body::read(&mut lines, decoded || kind == "cell")?;
        let is_open = kind == "scalar struct" && around.len() < DEEPEST;
        if let Some(path) = path.clone().filter(|_| !is_open) {
            found.push(Variable { path, value: decoded.then(|| body.value(kind)) });
            check_count(found.len())?;
        }
        let members = match kind {
            "cell" => binary::count(&body.shape()?.0),
            _ if kind.contains("string") => 0,
            _ => body.key("length").unwrap_or(0),
        };
        let prefix = path.filter(|_| is_open).map(|path| path + ".");
        around.push(Container { prefix, members });
        if around.len() > MOST_LEVELS {
            return Err(corrupt(format_args!("its variables lie over {MOST_LEVELS} deep")));
        }
    }
    match around.iter().any(|it| it.members > 0) {
        true => Err(truncated()),
        false => Ok(found),
    }
}

/// What follows the type of a variable.
#[derive(Default)]
struct Body {
    keys: [Option<usize>; KEYS.len()],
    /// Whether a permutation lists the rows of its columns.
    by_columns: bool,
    numbers: Vec<f64>,
    lines: usize,
    /// The first word that is not a number, with its line.
    fault: Option<String>,
}

impl Body {
    /// Reads up to the next name. The numbers are kept only if they are `decoded`.
    fn read(lines: &mut Lines<'_>, decoded: bool) -> Result<Self> {
        let mut body = Self::default();
        while let Some(line) = lines.next()? {
            if line.starts_with(b"# name: ") {
                lines.put_back();
                break;
            }
            if line.starts_with(b"#") {
                for (key, value) in KEYS.iter().zip(&mut body.keys) {
                    *value = value.or_else(|| entry(line, key)?.parse().ok());
                }
                body.by_columns |= line == b"# orient: c";
            } else if decoded && body.fault.is_none() {
                let fault = words(without_comment(line))
                    .find(|word| parse_number(word).map(|it| body.numbers.push(it)).is_none())
                    .map(quoted);
                body.fault = fault.map(|word| format!("line {}: {word}", lines.number()));
                body.lines += 1;
                check_array(body.numbers.len())?;
            }
        }
        Ok(body)
    }

    fn key(&self, key: &str) -> Option<usize> {
        self.keys[KEYS.iter().position(|&it| it == key)?]
    }

    /// The shape, and the numbers that are not part of it.
    fn shape(&self) -> Result<(Vec<usize>, &[f64])> {
        if let Some(axes) = self.key("ndims") {
            let (sizes, rest) = self.numbers.split_at_checked(axes).ok_or_else(misfit)?;
            let sizes = sizes.iter().map(|&size| index(size, usize::MAX));
            return Ok((sizes.collect::<Result<_>>()?, rest));
        }
        let rows = self.key("rows").unwrap_or(self.lines);
        let columns = self.key("columns").unwrap_or(self.numbers.len() / rows.max(1));
        Ok((vec![rows, columns], &self.numbers))
    }

    fn value(&self, kind: &str) -> Result<Value> {
        let is = |word: &str| kind.contains(word);
        if is("complex") {
            return Ok(Value::COMPLEX);
        } else if is("string") {
            return Ok(Value::Text(String::new()));
        } else if is("struct") || !(is("matrix") || is("scalar") || is("range") || kind == "bool") {
            return Ok(Value::Other("is a cell array, a struct or an object, not a matrix"));
        } else if let Some(fault) = &self.fault {
            return Err(Error::invalid(format!("{fault} is not a number")));
        }
        let (shape, numbers) = self.shape()?;
        match shape[..] {
            [rows, columns] if is("sparse") => {
                let (triplets, []) = numbers.as_chunks() else { return Err(misfit()) };
                listed((rows, columns), self.key("nnz"), triplets.iter().copied())
            }
            [rows, columns] if is("diagonal") => {
                let entries = counted(numbers).map(|(at, value)| [at, at, value]);
                listed((rows, columns), Some(rows.min(columns)), entries)
            }
            _ if is("permutation") => {
                let one = |(at, to)| if self.by_columns { [to, at, 1.0] } else { [at, to, 1.0] };
                listed((numbers.len(), numbers.len()), self.key("size"), counted(numbers).map(one))
            }
            _ if is("range") => range(numbers),
            _ if binary::count(&shape) != numbers.len() || (shape == [0, 0] && !is("matrix")) => {
                Err(misfit())
            }
            _ => {
                let first_fastest = self.key("ndims").is_some();
                Ok(Value::Dense(Dense { shape, values: numbers.into(), first_fastest }))
            }
        }
    }
}

fn misfit() -> Error {
    corrupt("its numbers do not fit its shape")
}

/// Each number after its position, counted from 1.
fn counted(numbers: &[f64]) -> impl ExactSizeIterator<Item = (f64, f64)> {
    numbers.iter().enumerate().map(|(at, &value)| ((at + 1) as f64, value))
}

/// The matrix of `count` entries, each a row and a column counted from 1, and a value.
fn listed(
    (rows, columns): (usize, usize),
    count: Option<usize>,
    given: impl ExactSizeIterator<Item = [f64; 3]>,
) -> Result<Value> {
    if count != Some(given.len()) {
        return Err(misfit());
    }
    check_matrix(rows, columns, given.len())?;
    let mut entries = Entries::default();
    for [i, j, value] in given {
        entries.push(index(i - 1.0, rows)?, index(j - 1.0, columns)?, value);
    }
    entries.finish(rows, columns, None).map(Value::Sparse)
}

/// The row `base:step:limit`.
fn range(numbers: &[f64]) -> Result<Value> {
    let &[base, limit, step, ..] = numbers else { return Err(misfit()) };
    // Rounding must not lose a last step that ends on the limit.
    let steps = ((limit - base) / step * (1.0 + 4.0 * f64::EPSILON)).floor();
    let count = index((steps + 1.0).max(0.0), usize::MAX)?;
    check_matrix(1, count, count)?;
    let values = (0..count).map(|at| base + step * at as f64).collect();
    Ok(Value::Dense(Dense { shape: vec![1, count], values, first_fastest: true }))
}
