//! The list of commands. The comments on them are the text of `--help`.

use clap::{Parser, Subcommand};

use crate::arguments::{Backend, Design, Regulator};
use crate::commands::{Convert, Demo, Info, Kalman, Lqg, Nonsymmetric, Paper, Simulate};
use crate::matrices::EquationFiles;

const STATUSES: &str = "\
Exit status:
  0  the tolerance is met
  1  any other failure
  2  bad usage or input; nothing is written
  3  the tolerance was missed; the best result is written, with its estimate";

/// Large differential Riccati equations, to a tolerance that holds
#[derive(Parser)]
#[command(name = "dre", version, after_help = STATUSES)]
pub struct Arguments {
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Subcommand)]
pub enum Command {
    /// Design the regulator u = −K(t) x for E ẋ = A x + B u
    ///
    /// It minimises ∫ |C x + D u|² + uᵀR u + xᵀQ x + 2 xᵀN u dt + |Zᵀx(T)|² + x(T)ᵀQF x(T).
    #[command(after_help = STATUSES)]
    Lqr(Regulator),
    /// Design the regulator, and run the full-order closed loop from x(0) = x0
    ///
    /// It prints the cost that the run achieves beside the predicted x0ᵀP(0) x0.
    #[command(after_help = STATUSES)]
    Simulate(Simulate),
    /// Design the Kalman–Bucy filter for E ẋ = A x + G w, y = C x + v
    ///
    /// The filter is E dx̂/dt = A x̂ + E K(t) (y − C x̂), where K = P Cᵀ V⁻¹ and P is the covariance.
    #[command(after_help = STATUSES)]
    Kalman(Kalman),
    /// Design the regulator and the filter, run the plant under both, and export a small controller
    ///
    /// The plant is E ẋ = A x + B u + G w, y = C x + D u + v, with the cost of `lqr`. The exported
    /// controller is ξ̇ = A ξ + B y, u = C ξ + D y. It is checked in closed loop with the full-order plant.
    #[command(after_help = STATUSES)]
    Lqg(Lqg),
    /// Solve Ẋ = A X + X Aᵀ + C Cᵀ − X S X from X(0) = Z Zᵀ
    ///
    /// With a mass matrix it reads E Ẋ Eᵀ = A X Eᵀ + E X Aᵀ + C Cᵀ − E X S X Eᵀ. Without B and S it
    /// is the Lyapunov equation.
    #[command(after_help = STATUSES)]
    Solve(Design<EquationFiles>),
    /// Solve Ẋ = A X + X D + C Gᵀ − X U Wᵀ X from X(0) = Z Yᵀ, for a rectangular X
    ///
    /// Without U and W it is the Sylvester equation. The horizon is finite, and there are no time steps. A
    /// solution that becomes infinite before the horizon ends with status 1, and the message has the time.
    #[command(after_help = STATUSES)]
    SolveNonsymmetric(Nonsymmetric),
    /// Run Koskela and Mena's algorithm on the equation of `solve`, with every choice made by hand
    ///
    /// This is for studying the method. Its estimates are absolute, and are no guarantee.
    Paper(Paper),
    /// Describe a model or a result file
    Info(Info),
    /// Write a result file in the full form, or in the other format
    Convert(Convert),
    /// Control a generated model, and plot the outcome
    Demo(Demo),
}

impl Command {
    pub fn backend(&self) -> Backend {
        match self {
            Self::Lqr(regulator) => regulator.design.job.method.backend,
            Self::Simulate(simulate) => simulate.job.method.backend,
            Self::Kalman(kalman) => kalman.design.job.method.backend,
            Self::Lqg(lqg) => lqg.job.method.backend,
            Self::Solve(design) => design.job.method.backend,
            Self::SolveNonsymmetric(job) => job.method.backend,
            Self::Paper(paper) => paper.backend,
            Self::Demo(demo) => demo.method.backend,
            Self::Info(_) | Self::Convert(_) => Backend::default(),
        }
    }
}
