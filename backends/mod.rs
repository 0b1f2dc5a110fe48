//! The linear algebra libraries that the solver runs on, each behind a Cargo feature.

#[cfg(feature = "faer")]
mod faer;
#[cfg(any(feature = "faer", feature = "nalgebra"))]
mod spectra;

#[cfg(feature = "faer")]
pub use self::faer::Faer;

/// faer where it is enabled, and otherwise nalgebra.
#[cfg(feature = "faer")]
pub type DefaultBackend<T = f64> = Faer<T>;

#[cfg(any(feature = "faer", feature = "nalgebra"))]
fn zero_pivot(n: usize) -> crate::Error {
    let message = format!("a dense {n} × {n} matrix is singular to working precision");
    crate::Error::new(crate::ErrorKind::Singular, message)
}

#[cfg(any(feature = "faer", feature = "nalgebra"))]
fn not_positive_definite(n: usize) -> crate::Error {
    let message = format!("a dense {n} × {n} matrix is not positive definite");
    crate::Error::new(crate::ErrorKind::Singular, message)
}
