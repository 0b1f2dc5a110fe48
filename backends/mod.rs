//! The linear algebra libraries that the solver runs on, each behind a Cargo feature.

#[cfg(any(feature = "faer", feature = "nalgebra", feature = "sprs"))]
#[macro_use]
mod convert;
#[cfg(any(feature = "faer", feature = "nalgebra"))]
#[macro_use]
mod kernels;

#[cfg(feature = "faer")]
mod faer;
#[cfg(feature = "mpi")]
mod mpi;
#[cfg(feature = "nalgebra")]
mod nalgebra;
#[cfg(any(feature = "faer", feature = "nalgebra"))]
mod spectra;
#[cfg(feature = "sprs")]
mod sprs;

#[cfg(feature = "faer")]
pub use self::faer::Faer;
#[cfg(feature = "mpi")]
pub use self::mpi::Mpi;
#[cfg(feature = "nalgebra")]
pub use self::nalgebra::Nalgebra;

/// faer where it is enabled, and otherwise nalgebra.
#[cfg(feature = "faer")]
pub type DefaultBackend<T = f64> = Faer<T>;

/// faer where it is enabled, and otherwise nalgebra.
#[cfg(all(feature = "nalgebra", not(feature = "faer")))]
pub type DefaultBackend<T = f64> = Nalgebra<T>;
