//! The projected equation with coefficients that vary in time, and its integration.

mod integration;
mod mesh;
mod model;
mod solution;
mod variation;

pub(crate) use integration::{Effort, Event, Moment};
pub(crate) use mesh::Mesh;
pub(crate) use model::{AtTime, VaryingModel};
pub(crate) use solution::{VaryingSolution, compared_outputs};
pub(crate) use variation::{Forcing, Variation};
