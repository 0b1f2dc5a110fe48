//! Which variable of a `.mat` or `.npz` file holds which matrix.

use super::binary::Dense;
use crate::{Error, Result, SparseMatrix};

/// Tells by its path whether a variable is to be decoded.
pub(in crate::io) type Wanted<'a> = &'a (dyn Fn(&str) -> bool + Sync);

pub(in crate::io) enum Value {
    Dense(Dense),
    Sparse(SparseMatrix),
    Text(String),
    /// What completes "the variable …" to say why it is of no use.
    Other(&'static str),
}

impl Value {
    /// The value as the matrix `name`. An array with one axis is a column, or the row C.
    pub(super) fn into_matrix(self, name: Option<&str>) -> Result<SparseMatrix> {
        match self {
            Self::Dense(mut dense) => {
                if dense.shape.len() == 1 && name.is_some_and(|name| names(name, "C")) {
                    dense.shape.insert(0, 1);
                }
                dense.to_sparse()
            }
            Self::Sparse(matrix) => Ok(matrix),
            Self::Text(_) => Err(Error::invalid("it is text, not a matrix")),
            Self::Other(fault) => Err(Error::invalid(format!("it {fault}"))),
        }
    }
}

pub(in crate::io) struct Variable {
    /// The name, after those of the structs around it: `sys.A`.
    pub path: String,
    /// Present if the variable was wanted. A fault counts only once the variable is chosen.
    pub value: Option<Result<Value>>,
}

impl Variable {
    pub(super) fn is_decoded(&self) -> bool {
        matches!(self.value, Some(Ok(_)))
    }

    /// The struct around the variable; empty at the top level.
    fn scope(&self) -> &str {
        self.path.rsplit_once('.').map_or("", |(scope, _)| scope)
    }

    fn is_lower_case(&self) -> bool {
        leaf(&self.path).starts_with(char::is_lowercase)
    }

    fn is_text(&self) -> bool {
        matches!(self.value, Some(Ok(Value::Text(_))))
    }

    /// The rows and columns, if the variable was decoded and is a matrix.
    fn shape(&self) -> Option<(usize, usize)> {
        match self.value.as_ref()?.as_ref().ok()? {
            Value::Dense(dense) if dense.shape.len() <= 2 => Some((dense.size(0), dense.size(1))),
            Value::Sparse(matrix) => Some((matrix.rows(), matrix.columns())),
            _ => None,
        }
    }

    fn is_scalar(&self) -> bool {
        self.shape() == Some((1, 1))
    }

    /// MATLAB's `[]`, like NumPy's, stands for a matrix that is not given.
    fn is_placeholder(&self) -> bool {
        matches!(self.shape(), Some((0, 0 | 1)))
    }

    /// Mechanical models come with the matrices of M ẍ + D ẋ + K x + Gᵀ λ = f beside their
    /// first-order form. That D is no feedthrough, and that G no noise input.
    fn is_second_order_part(&self, all: &[Self]) -> bool {
        let sibling = |name| all.iter().find(|v| v.scope() == self.scope() && names(&v.path, name));
        let shape_of = |name| sibling(name).and_then(Self::shape);
        let misfits = || {
            let (rows, columns) = self.shape()?;
            Some(match leaf(&self.path) {
                "D" | "d" => {
                    rows == columns
                        && rows > 1
                        && (rows, columns) != (shape_of("C")?.0, shape_of("B")?.1)
                }
                "G" | "g" => rows != shape_of("A")?.0,
                _ => false,
            })
        };
        sibling("M").is_some() && sibling("K").is_some() && misfits() == Some(true)
    }
}

/// The last name of a path, without the underscore of M-M.E.S.S.'s `eqn.A_`.
fn leaf(path: &str) -> &str {
    let leaf = path.rsplit('.').next().unwrap_or(path);
    leaf.strip_suffix('_').unwrap_or(leaf)
}

/// Whether the variable at `path` has the name of this matrix.
pub(super) fn names(path: &str, matrix: &str) -> bool {
    leaf(path).eq_ignore_ascii_case(matrix)
}

/// The first few names, for a message.
pub(super) fn listing(names: impl Iterator<Item = impl AsRef<str>>) -> String {
    const SHOWN: usize = 12;
    let safe = |name: &str| name.chars().filter(|c| !c.is_control()).take(60).collect();
    let mut names: Vec<String> = names.take(SHOWN + 1).map(|name| safe(name.as_ref())).collect();
    if let Some(more) = names.get_mut(SHOWN) {
        *more = "…".into();
    }
    if names.is_empty() { "nothing".into() } else { names.join(", ") }
}

/// The position of the variable that holds the matrix `name`. Variables that have the name but
/// are passed over go into `ignored`. The parts of a `second_order` model are among them unless
/// that model is sought.
pub(super) fn choose(
    variables: &[Variable],
    (name, second_order): (&str, bool),
    ignored: &mut Vec<String>,
) -> Result<Option<usize>> {
    let models: Vec<_> = variables.iter().filter(|found| names(&found.path, "A")).collect();
    // A struct without an A holds something else, such as options.
    let in_model = |found: &Variable| {
        let scope = found.scope();
        scope.is_empty() || models.is_empty() || models.iter().any(|a| a.scope() == scope)
    };
    let named = |found: &Variable| names(&found.path, name) && !found.is_placeholder();
    let has_capital = variables.iter().any(|v| named(v) && in_model(v) && !v.is_lower_case());
    let has_one_state = !models.is_empty() && models.iter().all(|a| a.is_scalar());
    // A workspace is full of counts and parameters such as `n`, `N` and `g`. Only the matrices
    // without a side of n can be 1 × 1.
    let may_be_scalar = has_one_state || ["D", "R", "V", "W"].iter().any(|s| names(name, s));
    let is_stray = |found: &Variable| match found.is_lower_case() {
        true => found.is_text() || found.is_scalar() && (has_capital || !may_be_scalar),
        false => found.is_scalar() && !may_be_scalar && names(name, "N"),
    };

    let mut chosen: Option<usize> = None;
    for (position, found) in variables.iter().enumerate().filter(|(_, found)| named(found)) {
        if !in_model(found)
            || is_stray(found)
            || (!second_order && found.is_second_order_part(variables))
        {
            ignored.push(found.path.clone());
        } else if let Some(first) = chosen.replace(position) {
            let (first, second) = (&variables[first].path, &found.path);
            return Err(Error::invalid(format!(
                "both {first} and {second} could be {name}; give the file for {name} as \
                 FILE:{first} or FILE:{second}, or save the model by itself"
            )));
        }
    }
    Ok(chosen)
}
