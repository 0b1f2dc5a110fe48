//! The integration tests, as one binary with a module for each topic.

#[cfg(any(feature = "faer", feature = "nalgebra"))]
mod api;
#[cfg(any(feature = "faer", feature = "nalgebra"))]
mod attempts;
#[cfg(any(feature = "faer", feature = "nalgebra"))]
mod boundaries;
#[cfg(any(feature = "faer", feature = "nalgebra"))]
mod bounds;
#[cfg(any(feature = "faer", feature = "nalgebra"))]
mod campaign;
#[cfg(feature = "cli")]
mod cli;
#[cfg(any(feature = "faer", feature = "nalgebra"))]
mod conformance;
#[cfg(any(feature = "faer", feature = "nalgebra"))]
mod contrasts;
mod decay;
#[cfg(any(feature = "faer", feature = "nalgebra"))]
mod descriptor;
#[cfg(feature = "io")]
mod destinations;
#[cfg(any(feature = "faer", feature = "nalgebra"))]
mod distributed;
#[cfg(any(feature = "faer", feature = "nalgebra"))]
mod exact;
#[cfg(any(feature = "faer", feature = "nalgebra"))]
mod factorisations;
#[cfg(any(feature = "faer", feature = "nalgebra"))]
mod flutter;
#[cfg(feature = "io")]
mod formats;
#[cfg(any(feature = "faer", feature = "nalgebra"))]
mod generators;
#[cfg(any(feature = "faer", feature = "nalgebra"))]
mod matrix_free;
mod models;
#[cfg(any(feature = "faer", feature = "nalgebra"))]
mod multigrid;
#[cfg(any(feature = "faer", feature = "nalgebra"))]
mod nonsymmetric;
#[cfg(any(feature = "faer", feature = "nalgebra"))]
mod output_feedback;
#[cfg(any(feature = "faer", feature = "nalgebra"))]
mod paper;
mod plots;
#[cfg(any(feature = "faer", feature = "nalgebra"))]
mod precision;
#[cfg(any(feature = "faer", feature = "nalgebra"))]
mod properties;
#[cfg(any(feature = "faer", feature = "nalgebra"))]
mod refusals;
#[cfg(all(feature = "io", any(feature = "faer", feature = "nalgebra")))]
mod results;
#[cfg(any(feature = "faer", feature = "nalgebra"))]
mod schedule;
#[cfg(any(feature = "faer", feature = "nalgebra"))]
mod second_order;
#[cfg(any(feature = "faer", feature = "nalgebra"))]
mod simulation;
#[cfg(any(feature = "faer", feature = "nalgebra"))]
mod steady;
#[cfg(any(feature = "faer", feature = "nalgebra"))]
mod stencil;
#[cfg(any(feature = "faer", feature = "nalgebra"))]
mod stiff;
#[cfg(any(feature = "faer", feature = "nalgebra"))]
mod support;
#[cfg(any(feature = "faer", feature = "nalgebra"))]
mod tolerance;
#[cfg(any(feature = "faer", feature = "nalgebra"))]
mod tracking;
#[cfg(all(feature = "io", any(feature = "faer", feature = "nalgebra")))]
mod weights;
