//! The commands, each with the flags that are its own.

mod convert;
mod demo;
mod equation;
mod filter;
mod info;
mod lqg;
mod nonsymmetric;
mod paper;
mod regulator;
mod simulate;
mod time_scales;

pub use convert::{Convert, convert};
pub use demo::{Demo, demo};
pub use equation::solve;
pub use filter::{Kalman, kalman};
pub use info::{Info, info};
pub use lqg::{Lqg, lqg};
pub use nonsymmetric::{Nonsymmetric, solve_nonsymmetric};
pub use paper::{Paper, paper};
pub use regulator::lqr;
pub use simulate::{Simulate, simulate};
