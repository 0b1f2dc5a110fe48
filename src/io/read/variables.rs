//! Which variable of a file holds which matrix.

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
    pub(super) const COMPLEX: Self = Self::Other("is complex, and must be real");

    /// The value as the matrix `name`. An array with one axis is a column, or a row of outputs.
    pub(super) fn to_matrix(&self, name: Option<&str>) -> Result<SparseMatrix> {
        let is_row = name.is_some_and(|name| ["C", "Cp", "Cv"].iter().any(|it| names(name, it)));
        match self {
            Self::Dense(dense) if dense.shape.len() == 1 && is_row => {
                Ok(dense.to_sparse()?.transpose())
            }
            Self::Dense(dense) => dense.to_sparse(),
            Self::Sparse(matrix) => Ok(matrix.clone()),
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

    /// The value, if it was wanted, as the matrix `name`.
    pub fn to_matrix(&self, name: Option<&str>) -> Result<SparseMatrix> {
        match &self.value {
            Some(Ok(value)) => value.to_matrix(name),
            Some(Err(error)) => Err(Error::new(error.kind(), error.to_string())),
            None => Err(Error::invalid("it was not read")),
        }
    }

    /// The struct around the variable; empty at the top level.
    pub fn scope(&self) -> &str {
        self.path.rsplit_once('.').map_or("", |(scope, _)| scope)
    }

    /// Its own name, without the underscore of M-M.E.S.S.'s `eqn.A_`.
    pub fn name(&self) -> &str {
        leaf(&self.path)
    }

    pub fn is_lower_case(&self) -> bool {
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

    pub fn is_scalar(&self) -> bool {
        self.shape() == Some((1, 1))
    }

    fn is_vector(&self) -> bool {
        self.shape().is_some_and(|(rows, columns)| rows == 1 || columns == 1)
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

pub(in crate::io) fn leaf(path: &str) -> &str {
    let leaf = path.rsplit('.').next().unwrap_or(path);
    leaf.strip_suffix('_').unwrap_or(leaf)
}

/// Whether the variable at `path` has the name of this matrix.
pub(in crate::io) fn names(path: &str, matrix: &str) -> bool {
    leaf(path).eq_ignore_ascii_case(matrix)
}

/// The first few names, for a message.
pub(in crate::io) fn listing(names: impl Iterator<Item = impl AsRef<str>>) -> String {
    const SHOWN: usize = 12;
    let safe = |name: &str| name.chars().filter(|c| !c.is_control()).take(60).collect();
    let mut names: Vec<String> = names.take(SHOWN + 1).map(|name| safe(name.as_ref())).collect();
    if let Some(more) = names.get_mut(SHOWN) {
        *more = "…".into();
    }
    if names.is_empty() { "nothing".into() } else { names.join(", ") }
}

/// The search for the matrices of one model among the variables of a file.
pub(in crate::io) struct Search<'a> {
    variables: &'a [Variable],
    /// The variables called A.
    models: Vec<&'a Variable>,
    /// Whether the model is sought as M, D and K.
    second_order: bool,
    /// Whether the fields of SuiteSparse's `Problem.aux` count as those of `Problem`.
    pub joins_aux: bool,
}

impl<'a> Search<'a> {
    /// The search for the `sought` matrices. It joins `aux` only if B or C is nowhere else.
    pub fn new(variables: &'a [Variable], sought: &[&str], second_order: bool) -> Self {
        // Beside the stiffness matrix of a structure, a scalar `a` is a length or a coefficient.
        let has_stiffness =
            variables.iter().any(|it| it.name() == "K" && !it.is_vector() && it.shape().is_some());
        let is_stray = |it: &Variable| has_stiffness && it.is_lower_case() && it.is_scalar();
        let models = variables.iter().filter(|it| names(&it.path, "A") && !is_stray(it)).collect();
        let mut search = Self { variables, models, second_order, joins_aux: false };
        let mut count = |joins_aux: bool| {
            search.joins_aux = joins_aux;
            let needed = sought.iter().filter(|name| names(name, "B") || names(name, "C"));
            needed.filter(|name| !matches!(search.choose(name, &mut Vec::new()), Ok(None))).count()
        };
        search.joins_aux = count(true) > count(false);
        search
    }

    pub fn is_without_a(&self) -> bool {
        self.models.is_empty()
    }

    /// A struct without an A holds something else, such as options.
    pub fn is_in_model(&self, found: &Variable) -> bool {
        let scope = found.scope();
        let joined = scope.strip_suffix(".aux").filter(|_| self.joins_aux).unwrap_or(scope);
        scope.is_empty()
            || self.models.is_empty()
            || self.models.iter().any(|a| [scope, joined].contains(&a.scope()))
    }

    /// The position of the variable that holds the matrix `name`. Variables that have the name but
    /// are passed over go into `ignored`.
    pub fn choose(&self, name: &str, ignored: &mut Vec<String>) -> Result<Option<usize>> {
        let Self { variables, models, .. } = self;
        let named = |found: &Variable| names(&found.path, name) && !found.is_placeholder();
        let has_capital =
            variables.iter().any(|it| named(it) && self.is_in_model(it) && !it.is_lower_case());
        let has_one_state = !models.is_empty() && models.iter().all(|a| a.is_scalar());
        // A workspace is full of counts and parameters such as `n`, `N` and `g`. Only the matrices
        // without a side of n can be 1 × 1.
        let may_be_scalar = has_one_state || ["D", "R", "V", "W"].iter().any(|it| names(name, it));
        let is_stray = |found: &Variable| match found.is_lower_case() {
            true if has_capital => found.is_text() || found.is_vector(),
            true => found.is_text() || (found.is_scalar() && !may_be_scalar),
            false => found.is_scalar() && !may_be_scalar && names(name, "N"),
        };

        let mut chosen: Option<usize> = None;
        for (position, found) in variables.iter().enumerate().filter(|(_, found)| named(found)) {
            if !self.is_in_model(found)
                || is_stray(found)
                || (!self.second_order && found.is_second_order_part(variables))
            {
                ignored.push(found.path.clone());
            } else if let Some(first) = chosen.replace(position) {
                let (first, second) = (&variables[first].path, &found.path);
                return Err(Error::invalid(format!(
                    "both {first} and {second} could be {name}; give the file for {name} as \
                     FILE:{first} or FILE:{second}, or pass one over, as with --ignore {second}"
                )));
            }
        }
        Ok(chosen)
    }
}
