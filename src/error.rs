//! The one error type of the library.

use std::fmt;

/// A result whose error is this library's [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What went wrong, for programs to match on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// A shape, entry, option or file is not valid.
    InvalidInput,
    /// The problem passes a stated limit, or the memory of the machine.
    TooLarge,
    /// A matrix that must be invertible is singular to working precision, or the pencil s E − A is.
    Singular,
    /// A user's operator, shifted solve or generator failed.
    Operator,
    /// A user's operator returned NaN or infinity.
    NotFinite,
    /// An iterative inner solve did not converge.
    InnerSolve,
    /// The solution passes the largest number of the scalar type.
    Overflow,
    /// A dense kernel failed.
    Numerical,
    /// A result that missed its tolerance was asked for as a converged one.
    NotConverged,
    /// An observer cancelled before there was any result.
    Cancelled,
    /// The solution does not hold what was asked of it.
    Unavailable,
    /// The operating system refused a read or a write.
    Io,
    /// An infinite horizon has no stabilising solution, or a controller does not stabilise its plant.
    Unstabilizable,
    /// The solution of a non-symmetric equation becomes infinite before the horizon. See [`Error::escape_time`].
    FiniteEscape,
}

impl ErrorKind {
    /// Every kind, so that one can be sent between ranks as an index.
    pub(crate) const ALL: [Self; 14] = [
        Self::InvalidInput,
        Self::TooLarge,
        Self::Singular,
        Self::Operator,
        Self::NotFinite,
        Self::InnerSolve,
        Self::Overflow,
        Self::Numerical,
        Self::NotConverged,
        Self::Cancelled,
        Self::Unavailable,
        Self::Io,
        Self::Unstabilizable,
        Self::FiniteEscape,
    ];
}

/// A failure, with a message that names the thing, the cause and the mend.
#[derive(Debug)]
pub struct Error {
    kind: ErrorKind,
    message: String,
    source: Option<Box<dyn std::error::Error + Send + Sync>>,
    /// Whether the user's own code returned it, whatever its kind.
    users: bool,
    escape_time: Option<f64>,
}

impl Error {
    /// An error of the given kind.
    pub fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        Self { kind, message: message.into(), source: None, users: false, escape_time: None }
    }

    /// Wraps the failure of a user's operator, which comes back as this error's `source()`.
    pub fn operator(source: impl Into<Box<dyn std::error::Error + Send + Sync>>) -> Self {
        let source = source.into();
        Self {
            kind: ErrorKind::Operator,
            message: source.to_string(),
            source: Some(source),
            users: true,
            escape_time: None,
        }
    }

    /// What went wrong.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// The time at which the solution becomes infinite, if the solver has found a [`FiniteEscape`](ErrorKind::FiniteEscape).
    pub fn escape_time(&self) -> Option<f64> {
        self.escape_time
    }

    /// An escape at `time`, which is known to within `error`.
    pub(crate) fn escape(time: f64, error: f64) -> Self {
        let digits = (time / error).log10().clamp(1.0, 15.0) as usize;
        let message = format!(
            "the solution escapes to infinity at t = {time:.digits$e}, give or take {error:.0e}; choose a shorter \
             horizon, or check the sign of the quadratic term"
        );
        Self { escape_time: Some(time), ..Self::new(ErrorKind::FiniteEscape, message) }
    }

    pub(crate) fn invalid(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::InvalidInput, message)
    }

    /// Marks an error that the user's own code returned, which no other method may make up for.
    pub(crate) fn users(self) -> Self {
        Self { users: true, ..self }
    }

    pub(crate) fn is_users(&self) -> bool {
        self.users
    }

    /// Whether it is of one of these `kinds`, and the library's own, so that another method may serve.
    pub(crate) fn is_own(&self, kinds: &[ErrorKind]) -> bool {
        !self.users && kinds.contains(&self.kind)
    }

    /// Whether a dense computation has broken down, which it may not do on other data.
    pub(crate) fn is_breakdown(&self) -> bool {
        self.is_own(&[ErrorKind::Numerical, ErrorKind::Overflow, ErrorKind::Singular])
    }

    /// Puts `advice` after the message.
    pub(crate) fn followed_by(mut self, advice: &str) -> Self {
        self.message = format!("{}; {advice}", self.message);
        self
    }

    /// Puts `context` in front of the message.
    pub(crate) fn within(mut self, context: impl fmt::Display) -> Self {
        self.message = format!("{context}: {}", self.message);
        self
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for Error {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        self.source.as_deref().map(|source| source as _)
    }
}
