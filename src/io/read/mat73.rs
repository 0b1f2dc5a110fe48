//! MAT-files of version 7.3, which are HDF5 files.
//!
//! An array is a dataset with its axes reversed. A struct is a group, and so is a sparse matrix, whose
//! attribute `MATLAB_sparse` has its rows. Links to other files are not followed.

use hdf5_reader::group::Group;
use hdf5_reader::{Attribute, ByteOrder, Dataset, Datatype, Hdf5File, OpenOptions};

use super::binary::{self, Dense, Encoding, index};
use super::input::corrupt;
use super::limits::{DEEPEST, check_array, check_count};
use super::stored::Stored;
use super::variables::{Value, Variable, Wanted};
use crate::Result;

/// The classes that hold numbers.
const NUMERIC: [&str; 11] = [
    "double", "single", "logical", "int8", "int16", "int32", "int64", "uint8", "uint16", "uint32",
    "uint64",
];

pub(super) fn read(stored: &Stored, wanted: Wanted<'_>) -> Result<Vec<Variable>> {
    // Each chunk is read once, so a cache would only cost memory.
    let options = OpenOptions::default().with_chunk_cache_bytes(0);
    let file = match stored {
        Stored::File(path) => Hdf5File::open_with_options(path, options),
        Stored::Memory(bytes) => Hdf5File::from_shared_bytes_with_options(bytes.clone(), options),
    };
    let mut walk = Walk { wanted, found: Vec::new(), visited: 0 };
    walk.members(&file.and_then(|file| file.root_group()).map_err(corrupt)?, "", 0)?;
    Ok(walk.found)
}

struct Walk<'a> {
    wanted: Wanted<'a>,
    found: Vec<Variable>,
    /// The members seen. A group may be its own member, so the structs count too.
    visited: usize,
}

impl Walk<'_> {
    fn members(&mut self, parent: &Group, prefix: &str, depth: usize) -> Result<()> {
        let (groups, datasets) = parent.members().map_err(corrupt)?;
        self.visited += groups.len() + datasets.len();
        check_count(self.visited)?;
        for dataset in &datasets {
            self.add(format!("{prefix}{}", dataset.name()), || array(dataset));
        }
        // MATLAB keeps the insides of cells and objects in `#refs#` and `#subsystem#`.
        for group in groups.iter().filter(|group| !group.name().starts_with('#')) {
            let (path, attributes) =
                (format!("{prefix}{}", group.name()), group.attributes().map_err(corrupt)?);
            match (attribute(&attributes, "MATLAB_sparse"), class(&attributes)?.as_deref()) {
                (Some(rows), _) => self.add(path, || sparse(group, rows)),
                (None, Some("struct") | None) if depth < DEEPEST => {
                    self.members(group, &format!("{path}."), depth + 1)?;
                }
                _ => self.add(path, || Ok(Value::Other("is an object, not a matrix"))),
            }
        }
        Ok(())
    }

    fn add(&mut self, path: String, decode: impl FnOnce() -> Result<Value>) {
        let value = (self.wanted)(&path).then(decode);
        self.found.push(Variable { path, value });
    }
}

fn attribute<'a>(attributes: &'a [Attribute], name: &str) -> Option<&'a Attribute> {
    attributes.iter().find(|it| it.name == name)
}

fn class(attributes: &[Attribute]) -> Result<Option<String>> {
    attribute(attributes, "MATLAB_class").map(Attribute::read_string).transpose().map_err(corrupt)
}

/// The numbers of a dataset in their stored order, or `None` if they are pairs or no numbers.
fn numbers(dataset: &Dataset) -> Result<Option<Vec<f64>>> {
    let (kind, size, order) = match *dataset.dtype() {
        Datatype::FloatingPoint { size, byte_order } => (b'f', size, byte_order),
        Datatype::FixedPoint { size, signed, byte_order } => {
            (if signed { b'i' } else { b'u' }, size, byte_order)
        }
        _ => return Ok(None),
    };
    let encoding = Encoding::new(kind, size.into(), order == ByteOrder::BigEndian)
        .ok_or_else(|| corrupt(format_args!("a number has {size} bytes")))?;
    let count = binary::count(&shape(dataset));
    check_array(count)?;
    let bytes = dataset.read_raw_bytes().map_err(corrupt)?;
    encoding.read(&mut &bytes[..], count).map(Some)
}

fn shape(dataset: &Dataset) -> Vec<usize> {
    dataset.shape().iter().rev().map(|&size| size.try_into().unwrap_or(usize::MAX)).collect()
}

fn array(dataset: &Dataset) -> Result<Value> {
    let attributes = dataset.attributes();
    let class = class(&attributes)?;
    let class = class.as_deref().unwrap_or(NUMERIC[0]);
    match (class, dataset.dtype()) {
        ("cell", _) | (_, Datatype::Reference { .. }) => {
            return Ok(Value::Other("is a cell array or a field of many structs, not a matrix"));
        }
        // The second is the class that MATLAB may give to `[]`.
        ("char" | "canonical empty", _) => {}
        _ if NUMERIC.contains(&class) => {}
        _ => return Ok(Value::Other("is an object, not a matrix")),
    }
    let Some(mut values) = numbers(dataset)? else { return Ok(Value::COMPLEX) };
    let mut shape = shape(dataset);
    // An empty array stores its shape in place of its numbers.
    if attribute(&attributes, "MATLAB_empty").is_some_and(|it| it.read_as_f64().ok() != Some(0.0)) {
        shape = values.drain(..).map(|size| index(size, usize::MAX)).collect::<Result<_>>()?;
        if binary::count(&shape) != 0 {
            return Err(corrupt("an empty array has entries"));
        }
    }
    Ok(match class {
        "char" => Value::Text(binary::text(&values)),
        _ => Value::Dense(Dense { shape, values, first_fastest: true }),
    })
}

fn sparse(group: &Group, rows: &Attribute) -> Result<Value> {
    let rows = index(rows.read_as_f64().map_err(corrupt)?, usize::MAX)?;
    let datasets = group.datasets().map_err(corrupt)?;
    // A matrix of zeros has neither indices nor values.
    let list = |name: &str| match datasets.iter().find(|it| it.name() == name) {
        Some(dataset) => numbers(dataset),
        None => Ok(Some(Vec::new())),
    };
    let (Some(starts), Some(indices), Some(values)) = (list("jc")?, list("ir")?, list("data")?)
    else {
        return Ok(Value::COMPLEX);
    };
    let shape = (rows, starts.len().saturating_sub(1));
    binary::compressed(shape, false, [&starts, &indices, &values]).map(Value::Sparse)
}
