//! The one matrix of a file, whatever its format.

use std::io::Read;
use std::path::Path;

use super::content::{Container, Content};
use super::input::Input;
use super::stored::Opener;
use super::table::{DecimalMark, Evidence, Form, Reading, Table};
use super::text::Lines;
use super::variables::{self, Search, Value, Wanted};
use super::{boeing, market, numpy};
use crate::linalg::memory;
use crate::{Error, Result, SparseMatrix};

/// Reads the one matrix that a file holds. All its entries are finite.
///
/// The file may have any format that `docs/formats.md` lists. `model.mat:sys.A` picks one variable of a
/// file that has several. A table that can be read in several ways is taken as it stands.
pub fn read_matrix(path: impl AsRef<Path>) -> Result<SparseMatrix<f64>> {
    let (data, origin) = read_named(path.as_ref(), None, &Opener::default())?;
    data.into_plain().map_err(|error| error.within(origin))
}

/// Reads signals over time from a file of any such format: a row for each time, with the time first.
///
/// The columns count by their position, whatever a header calls them.
pub fn read_table(path: impl AsRef<Path>) -> Result<crate::Table> {
    Ok(read_headed_table(path)?.0)
}

/// Reads such signals, and all cells of the header if there is one.
pub fn read_headed_table(path: impl AsRef<Path>) -> Result<(crate::Table, Vec<String>)> {
    let (data, origin) = read_named(path.as_ref(), None, &Opener::default())?;
    let names = if let Data::Table(table) = &data { table.names.clone() } else { Vec::new() };
    Ok((signals(data).map_err(|error| error.within(origin))?, names))
}

/// Reads such signals from text, with the name that its header gives each. That of the time is left out.
pub fn read_named_table(path: impl AsRef<Path>) -> Result<(crate::Table, Vec<String>)> {
    let ((table, mut names), origin) = (read_headed_table(&path)?, path.as_ref().display());
    let count = table.values().columns();
    // An index before the time has no name.
    let index = usize::from(names.len() == count + 2 && names[0].is_empty());
    if names.len() != index + count + 1 || names[index + 1..].iter().any(String::is_empty) {
        return Err(Error::invalid(format!(
            "{origin}: the table needs a header with a name for the time and for each of its {count} signals, as in t,A1,B1"
        )));
    }
    Ok((table, names.split_off(index + 1)))
}

fn signals(data: Data) -> Result<crate::Table> {
    let rows = data.into_plain()?;
    memory::check("the table", 8.0 * rows.rows() as f64 * rows.columns() as f64)?;
    let rows = rows.to_dense();
    if rows.columns() < 2 {
        return Err(Error::invalid(
            "the table needs a column of times, and a column for each signal",
        ));
    }
    crate::Table::new(
        rows.column(0).iter().copied(),
        rows.column_range(1..rows.columns()).to_matrix(),
    )
}

/// A matrix, or a table that may stand for several.
pub(in crate::io) enum Data {
    Matrix(SparseMatrix),
    Table(Box<Table>),
}

impl Data {
    /// The ways to read it, with the plainest first.
    pub fn readings(&self) -> Vec<Reading> {
        match self {
            Self::Matrix(matrix) => vec![Reading::plain(matrix)],
            Self::Table(table) => table.readings(),
        }
    }

    /// The matrix in one of its readings, which may be given a larger shape if it lists entries.
    pub fn into_matrix(self, reading: Reading) -> Result<SparseMatrix> {
        match self {
            Self::Matrix(matrix) => Ok(matrix),
            Self::Table(table) => table.into_matrix(reading),
        }
    }

    /// The matrix, where triplets are likelier than a table of three columns.
    pub fn into_likeliest(self) -> Result<SparseMatrix> {
        match self.readings().into_iter().find(|it| it.form == Form::Triplets && it.shape.1 > 3) {
            Some(triplets) => self.into_matrix(triplets),
            None => self.into_plain(),
        }
    }

    /// The matrix as it stands, if it can be read so.
    pub fn plain(&self) -> Option<&SparseMatrix> {
        match self {
            Self::Matrix(matrix) => Some(matrix),
            Self::Table(table) => table.plain.as_ref().ok(),
        }
    }

    /// What a table shows of its author's decimal mark.
    pub fn mark(&self) -> Option<DecimalMark> {
        match self {
            Self::Matrix(_) => None,
            Self::Table(table) => table.mark,
        }
    }

    /// The matrix where nothing is known of its shape.
    pub fn into_plain(self) -> Result<SparseMatrix> {
        let first = self.readings().into_iter().find(|it| it.evidence == Evidence::Stated);
        self.into_matrix(first.unwrap_or_default())
    }
}

/// Reads a matrix and tells where it was. Of several variables, it takes the one called `name`.
pub(in crate::io) fn read_named(
    path: &Path,
    name: Option<&str>,
    opener: &Opener,
) -> Result<(Data, String)> {
    let (path, key) = match path.to_str().and_then(|text| text.rsplit_once(':')) {
        Some((file, key)) if !path.exists() && Path::new(file).exists() => {
            (Path::new(file), Some(key))
        }
        _ => (path, None),
    };
    let mut origin = path.display().to_string();
    let data = match (Content::open(path, opener)?, key) {
        (Content::Variables(container), _) => {
            read_variable(&container, key, name, &mut origin).map(Data::Matrix)
        }
        (_, Some(key)) => {
            return Err(Error::invalid(format!("{origin} has no variables; leave out `:{key}`")));
        }
        (Content::Array(mut input), None) => {
            numpy::read_array(&mut input).and_then(|it| it.to_matrix(name)).map(Data::Matrix)
        }
        (Content::Boeing(input), None) => {
            Lines::new(input).and_then(|it| boeing::read(it, selects(name))).map(Data::Matrix)
        }
        (Content::Text(input), None) => read_text(path, input, name),
    };
    Ok((data.map_err(|error| error.within(&origin))?, origin))
}

/// Whether the matrix may only pick out states, so that a pattern without values can stand for it.
fn selects(name: Option<&str>) -> bool {
    let known = ["B", "C", "G", "Cp", "Cv"];
    name.is_some_and(|name| known.iter().any(|it| it.eq_ignore_ascii_case(name)))
}

fn read_text(path: &Path, input: Input<'_>, name: Option<&str>) -> Result<Data> {
    let mut lines = Lines::new(input)?;
    let first = lines.next()?.map(market::is_banner);
    lines.put_back();
    // Without its banner, a list of entries would pass for a table with three columns.
    let file_name = path.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
    let endings = file_name.split('.').skip(1).filter(|it| !["gz", "bz2"].contains(it));
    let listed = endings.last().is_some_and(|it| ["mtx", "mm"].contains(&it));
    match first {
        None => Err(Error::invalid("the file is empty")),
        Some(true) => market::read(lines, selects(name)).map(Data::Matrix),
        Some(false) => Ok(Data::Table(Box::new(Table::read(lines, listed)?))),
    }
}

/// Whether the file at `path` is in Matrix Market form.
pub(in crate::io) fn starts_with_banner(path: &Path) -> bool {
    let banner = || match Content::open(path, &Opener::default()).ok()? {
        Content::Text(input) => {
            Lines::new(Box::new(input.take(1024))).ok()?.next().ok()?.map(market::is_banner)
        }
        _ => None,
    };
    path.is_file() && banner() == Some(true)
}

/// The variable `key`, or else the one called `name`, or else the only one. Adds it to `origin`.
fn read_variable(
    container: &Container,
    key: Option<&str>,
    name: Option<&str>,
    origin: &mut String,
) -> Result<SparseMatrix> {
    let mut all = container.read(&|found| match key {
        Some(key) => found == key,
        None => name.is_some_and(|name| variables::names(found, name)),
    })?;
    if key.is_none() && numpy::is_sparse(&all) {
        return numpy::read_sparse(&container.stored);
    }
    let chosen = match (key, name) {
        (None, _) if all.len() == 1 => {
            if all[0].value.is_none() {
                all = container.read(&|_| true)?;
            }
            all.len().checked_sub(1)
        }
        (None, Some(name)) => Search::new(&all, &[name], false).choose(name, &mut Vec::new())?,
        _ => all.iter().position(|found| found.value.is_some()),
    };
    let Some(chosen) = chosen.map(|at| &all[at]) else {
        let held = variables::listing(all.iter().map(|found| &found.path));
        let lack = key.or(name).map_or(String::new(), |name| format!(", but no {name}"));
        return Err(Error::invalid(format!("it holds {held}{lack}; pick one as FILE:VARIABLE")));
    };
    *origin = format!("{origin}:{}", chosen.path);
    chosen.to_matrix(name)
}

/// The names and values of the wanted variables of a `.mat` or `.npz` file.
pub(in crate::io) fn read_variables(
    path: &Path,
    wanted: Wanted<'_>,
) -> Result<Vec<(String, Result<Value>)>> {
    let variables = match Content::open(path, &Opener::default())? {
        Content::Variables(container) => container.read(wanted),
        _ => Err(Error::invalid("this is not a .npz or .mat file")),
    };
    let variables = variables.map_err(|error| error.within(path.display()))?;
    Ok(variables.into_iter().filter_map(|found| Some((found.path, found.value?))).collect())
}
