//! Opens a result file of either form.

use std::path::Path;

use super::{FORMAT_VERSION, ResultKind};
use crate::io::read::{Dense, Value, check_matrix, read_variables};
use crate::solution::within_horizon;
use crate::{Complex, Error, ErrorKind, Matrix, Result};

/// A result as a file holds it: gains at the output times, and one low-rank factor.
#[derive(Clone, Debug)]
pub struct SavedResult {
    kind: ResultKind,
    times: Vec<f64>,
    pub(super) gains: Option<Gains>,
    factor: Matrix,
    error_estimate: f64,
    tolerance: f64,
    converged: bool,
    columns: usize,
    feedforward: Option<Matrix>,
    residual: Option<f64>,
    slowest_mode: Option<Complex<f64>>,
    pub(super) two_sided: Option<TwoSided>,
}

/// What a result of the non-symmetric equation holds beside its left factor.
#[derive(Clone, Debug)]
pub(super) struct TwoSided {
    pub right_factor: Matrix,
    /// X is the first, times the coefficients of an output time, times the transpose of the second.
    pub bases: [Matrix; 2],
    pub coefficients: Dense,
}

impl TwoSided {
    /// Takes its keys, which must fit so many `times` and the left `factor`.
    fn new(keys: &mut Keys, times: usize, factor: &Matrix) -> Result<Self> {
        let (right_factor, coefficients) = (keys.matrix("R")?, keys.array("X_coefficients", 3)?);
        let bases = [keys.matrix("X_left_basis")?, keys.matrix("X_right_basis")?];
        if right_factor.columns() != factor.columns()
            || bases.each_ref().map(Matrix::rows) != [factor.rows(), right_factor.rows()]
            || [0, 1, 2].map(|axis| coefficients.size(axis))
                != [times, bases[0].columns(), bases[1].columns()]
        {
            return Err(malformed(
                "X_coefficients",
                "does not fit the shapes of t, L, R and the bases",
            ));
        }
        Ok(Self { right_factor, bases, coefficients })
    }
}

/// `basis` times the matrix of so many `columns` whose entry (k, j) is `weight(k, j)`.
fn combined(basis: &Matrix, columns: usize, weight: impl Fn(usize, usize) -> f64) -> Matrix {
    let mut tall = Matrix::zeros(basis.rows(), columns);
    for (k, j) in (0..basis.columns()).flat_map(|k| (0..columns).map(move |j| (k, j))) {
        let (weight, pairs) = (weight(k, j), tall.column_mut(j).iter_mut().zip(basis.column(k)));
        pairs.for_each(|(sum, entry)| *sum += weight * entry);
    }
    tall
}

#[derive(Clone, Debug)]
pub(super) enum Gains {
    Full(Dense),
    Factored { basis: Matrix, coefficients: Dense },
}

/// Opens a `.npz` or `.mat` result, in the full or the factored form.
///
/// A file of a newer format version is refused.
pub fn load(path: impl AsRef<Path>) -> Result<SavedResult> {
    const KEYS: &str = "format_version kind t K K_basis K_coefficients L error_estimate tolerance converged columns \
        feedforward residual slowest_mode R X_left_basis X_right_basis X_coefficients";
    let path = path.as_ref();
    let values = read_variables(path, &|name| KEYS.split(' ').any(|key| key == name))?;
    SavedResult::new(Keys(values)).map_err(|error| error.within(path.display()))
}

impl SavedResult {
    fn new(mut keys: Keys) -> Result<Self> {
        let version = keys.scalar("format_version")?;
        if version != FORMAT_VERSION as f64 {
            return Err(Error::invalid(format!(
                "the result has format version {version}, but this release reads only version \
                 {FORMAT_VERSION}; update krylov-dre"
            )));
        }
        let kind = match keys.take("kind")? {
            Value::Text(name) => ResultKind::named(&name),
            _ => None,
        };
        let kind =
            kind.ok_or_else(|| malformed("kind", "is not lqr, kalman, solve or nonsymmetric"))?;
        let times = keys.array("t", 2)?.values;
        if times.is_empty() || !times.is_sorted() {
            return Err(malformed("t", "must hold rising times"));
        }
        let factor = keys.matrix("L")?;
        let n = factor.rows();
        let (gains, length) = if keys.has("K_basis") {
            let basis = keys.matrix("K_basis")?;
            let coefficients = keys.array("K_coefficients", 3)?;
            let length = (coefficients.size(2) == basis.columns()).then_some(basis.rows());
            (Some(Gains::Factored { basis, coefficients }), length)
        } else if keys.has("K") || [ResultKind::Lqr, ResultKind::Kalman].contains(&kind) {
            let gains = keys.array("K", 3)?;
            let length = gains.size(kind.state_axis());
            (Some(Gains::Full(gains)), Some(length))
        } else {
            (None, Some(n))
        };
        let two_sided = (kind == ResultKind::Nonsymmetric)
            .then(|| TwoSided::new(&mut keys, times.len(), &factor))
            .transpose()?;
        let result = Self {
            two_sided,
            kind,
            times,
            gains,
            factor,
            error_estimate: keys.scalar("error_estimate")?,
            tolerance: keys.scalar("tolerance")?,
            converged: keys.scalar("converged")? == 1.0,
            columns: keys.scalar("columns")? as usize,
            feedforward: keys.has("feedforward").then(|| keys.matrix("feedforward")).transpose()?,
            residual: keys.has("residual").then(|| keys.scalar("residual")).transpose()?,
            slowest_mode: keys
                .has("slowest_mode")
                .then(|| keys.complex("slowest_mode"))
                .transpose()?,
        };
        if let Some(Gains::Full(array) | Gains::Factored { coefficients: array, .. }) =
            &result.gains
            && (length != Some(n) || array.size(0) != result.times.len())
        {
            return Err(malformed("K", "does not fit the shapes of t and L"));
        }
        let shape = (result.times.len(), result.channels());
        if result.feedforward.as_ref().is_some_and(|it| (it.rows(), it.columns()) != shape) {
            return Err(malformed("feedforward", "does not fit the shapes of t and K"));
        }
        check_matrix(result.channels(), n, result.channels().saturating_mul(n))?;
        Ok(result)
    }

    /// The problem that was solved.
    pub fn kind(&self) -> ResultKind {
        self.kind
    }

    /// The output times, rising.
    pub fn times(&self) -> &[f64] {
        &self.times
    }

    /// The number of states, n.
    pub fn states(&self) -> usize {
        self.factor.rows()
    }

    /// The inputs of a regulator or the outputs of a filter; 0 if the result has no gains.
    pub fn channels(&self) -> usize {
        match &self.gains {
            Some(Gains::Full(gains)) => gains.size(3 - self.kind.state_axis()),
            Some(Gains::Factored { coefficients, .. }) => coefficients.size(1),
            None => 0,
        }
    }

    /// Whether the file holds its gains in the factored form.
    pub fn is_factored(&self) -> bool {
        matches!(self.gains, Some(Gains::Factored { .. }))
    }

    /// L, n × r. [`ResultKind`] tells which matrix L Lᵀ is.
    pub fn factor(&self) -> &Matrix {
        &self.factor
    }

    /// The estimate of the relative error at the output times.
    pub fn error_estimate(&self) -> f64 {
        self.error_estimate
    }

    /// The tolerance that was asked for.
    pub fn tolerance(&self) -> f64 {
        self.tolerance
    }

    /// Whether the tolerance was met.
    pub fn converged(&self) -> bool {
        self.converged
    }

    /// The columns of the largest basis that the solver used.
    pub fn columns(&self) -> usize {
        self.columns
    }

    /// The feedforward of a regulator that tracks a reference, with a row for each time.
    pub fn feedforward(&self) -> Option<&Matrix> {
        self.feedforward.as_ref()
    }

    /// See [`Report::residual`](crate::Report::residual).
    pub fn residual(&self) -> Option<f64> {
        self.residual
    }

    /// See [`Report::slowest_mode`](crate::Report::slowest_mode).
    pub fn slowest_mode(&self) -> Option<Complex<f64>> {
        self.slowest_mode
    }

    /// The gain at `time`: inputs × n, or n × outputs for a filter.
    ///
    /// At an output time this is the stored gain. Between two it is interpolated linearly, and the
    /// tolerance does not cover that error. The one gain of an infinite horizon holds at every time.
    pub fn gain(&self, time: f64) -> Result<Matrix> {
        let Some(gains) = &self.gains else {
            return Err(Error::new(ErrorKind::Unavailable, "this result holds no gains"));
        };
        let blend = self.interpolation(time)?;
        Ok(match gains {
            Gains::Full(full) => {
                Matrix::from_fn(full.size(1), full.size(2), |i, j| blend(full, i, j))
            }
            Gains::Factored { basis, coefficients } => {
                let tall = combined(basis, self.channels(), |k, j| blend(coefficients, j, k));
                if self.kind.state_axis() == 1 { tall } else { tall.transpose() }
            }
        })
    }

    /// For the non-symmetric equation, the m × r matrix R with X = L Rᵀ at the horizon.
    pub fn right_factor(&self) -> Option<&Matrix> {
        self.two_sided.as_ref().map(|it| &it.right_factor)
    }

    /// For the non-symmetric equation, two matrices with X(`time`) = left · rightᵀ. Between two output times they are
    /// interpolated as a [`gain`](Self::gain) is.
    pub fn factors(&self, time: f64) -> Result<(Matrix, Matrix)> {
        let Some(TwoSided { bases: [left, right], coefficients, .. }) = &self.two_sided else {
            return Err(Error::new(
                ErrorKind::Unavailable,
                "only a result of the non-symmetric equation holds two factors",
            ));
        };
        let blend = self.interpolation(time)?;
        Ok((left.clone(), combined(right, left.columns(), |k, j| blend(coefficients, j, k))))
    }

    /// Gives the entry (i, j) at `time` of an array whose first axis runs over the output times.
    fn interpolation(&self, time: f64) -> Result<impl Fn(&Dense, usize, usize) -> f64> {
        let (first, last) = (self.times[0], self.times[self.times.len() - 1]);
        let span = if self.times == [0.0] { f64::INFINITY } else { last - first };
        if within_horizon(time - first, span).is_none() {
            return Err(Error::invalid(format!(
                "time {time} lies outside the stored times, which run from {first} to {last}"
            )));
        }
        let time = time.clamp(first, last);
        let after = self.times.partition_point(|&t| t < time);
        let before = if self.times[after] == time { after } else { after - 1 };
        let share = match before == after {
            true => 0.0,
            false => (time - self.times[before]) / (self.times[after] - self.times[before]),
        };
        Ok(move |array: &Dense, i: usize, j: usize| {
            (1.0 - share) * array.get([before, i, j]) + share * array.get([after, i, j])
        })
    }
}

fn malformed(key: &str, fault: &str) -> Error {
    Error::invalid(format!("this is not a result file: `{key}` {fault}"))
}

/// The values of a file. A fault in one counts only when it is taken, so that the version is
/// judged first.
struct Keys(Vec<(String, Result<Value>)>);

impl Keys {
    fn has(&self, key: &str) -> bool {
        self.0.iter().any(|(name, _)| name == key)
    }

    fn take(&mut self, key: &str) -> Result<Value> {
        let at = self.0.iter().position(|(name, _)| name == key);
        let (_, value) = self.0.swap_remove(at.ok_or_else(|| malformed(key, "is missing"))?);
        value.map_err(|error| error.within(key))
    }

    fn scalar(&mut self, key: &str) -> Result<f64> {
        match self.take(key)? {
            Value::Dense(array) if array.values.len() == 1 => Ok(array.values[0]),
            _ => Err(malformed(key, "is not one number")),
        }
    }

    fn complex(&mut self, key: &str) -> Result<Complex<f64>> {
        match self.array(key, 2)?.values[..] {
            [re, im] => Ok(Complex::new(re, im)),
            _ => Err(malformed(key, "is not a real and an imaginary part")),
        }
    }

    /// A finite array of at most this many axes.
    fn array(&mut self, key: &str, axes: usize) -> Result<Dense> {
        match self.take(key)? {
            Value::Dense(array) if array.values.iter().any(|value| !value.is_finite()) => {
                Err(malformed(key, "holds NaN or infinity"))
            }
            Value::Dense(array) if array.shape.len() <= axes => Ok(array),
            _ => Err(malformed(key, "is not an array of the right shape")),
        }
    }

    fn matrix(&mut self, key: &str) -> Result<Matrix> {
        let array = self.array(key, 2)?;
        let (rows, columns) = (array.size(0), array.size(1));
        check_matrix(rows, columns, 0)?;
        Ok(match array.first_fastest {
            true => Matrix::from_vec(rows, columns, array.values),
            false => Matrix::from_vec(columns, rows, array.values).transpose(),
        })
    }
}
