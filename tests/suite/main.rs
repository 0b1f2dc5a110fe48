//! The integration tests, as one binary with a module for each topic.

#[cfg(feature = "io")]
mod destinations;
#[cfg(feature = "io")]
mod formats;
mod models;
mod plots;
