//! Control problems, stated as their users know them. Transposes and the reversal of time live here.

mod controller;
mod design;
mod equation;
mod factor;
mod filter_design;
mod kalman;
mod lqg;
mod lqr;
mod running_cost;
mod scheduled;
mod scheduled_regulator;
mod simulation;
mod square;
mod weights;

pub use controller::Controller;
pub use kalman::{Filter, Kalman};
pub use lqg::{
    Compensator, ControllerMatrices, Lqg, NoisyRuns, ReducedController, Reduction, RunSettings,
};
pub use lqr::Lqr;
pub use simulation::{Estimates, Simulation};
