//! The projected equation with coefficients that vary in time, and its integration.

mod by_collocation;
mod by_explicit_steps;
mod by_maps;
mod effort;
mod integration;
mod mesh;
mod model;
mod modes;
mod pace;
mod solution;
mod variation;

pub(crate) use effort::Effort;
pub(crate) use integration::{Event, Moment};
pub(crate) use mesh::Mesh;
pub(crate) use model::{AtTime, CANCELLED, VaryingModel};
pub(crate) use solution::{VaryingSolution, compared_outputs};
pub(crate) use variation::{Forcing, Variation};
