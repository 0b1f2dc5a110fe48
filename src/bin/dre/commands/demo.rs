//! `dre demo`

use std::f64::consts::PI;
use std::path::PathBuf;

use clap::{Args, ValueEnum};
use krylov_dre::{DenseKernels, Lqr, models};

use super::simulate::Experiment;
use crate::arguments::{Display, Goal, Method};
use crate::console::Bar;
use crate::failure::Failure;
use crate::model::Dynamics;
use crate::run::{self, Run};
use crate::values::{self, MANY};

const GOAL: Goal = Goal { horizon: 1.0, tol: 1e-8, outputs: 16, times: None };

#[derive(Args)]
pub struct Demo {
    /// A heated plate, transport in a wind, an incompressible flow, or a vibrating membrane
    #[arg(value_enum, default_value = "heat")]
    model: Generated,
    /// The nodes along each side of the square; there are N² states, 3 N² in the flow and 2 N² in the structure
    #[arg(long, value_name = "N", default_value = "50")]
    #[arg(value_parser = values::count::<MANY>, allow_hyphen_values = true)]
    side: usize,
    #[command(flatten)]
    pub method: Method,
    /// The plot
    #[arg(long, value_name = "FILE", default_value = "demo.svg")]
    #[arg(value_parser = values::svg, help_heading = "Output")]
    plot: PathBuf,
    #[command(flatten)]
    display: Display,
}

#[derive(Clone, Copy, ValueEnum)]
enum Generated {
    Heat,
    Convection,
    Flow,
    Structure,
}

pub fn demo<B: DenseKernels<Scalar = f64>>(demo: &Demo) -> Result<(), Failure> {
    let bar = Bar::new(demo.display.quiet);
    let mut run = Run::new(&bar, demo.display, demo.method.threads, "assembling");
    run.will_write(Some(&demo.plot))?;
    let (model, name) = match demo.model {
        Generated::Heat => (models::heat(demo.side)?, "a hot plate"),
        Generated::Convection => (models::convection_diffusion(demo.side)?, "a plume in a wind"),
        Generated::Flow => (models::flow(demo.side)?, "a vortex in a box"),
        Generated::Structure => (models::membrane(demo.side)?, "a plucked membrane"),
    };
    let (n, b, c) = (model.states(), model.b(), model.c());
    run.summary.model(&[("state", n), ("input", b.columns()), ("output", c.rows())], name);
    let dynamics = Dynamics { a: model.a().clone(), mass: model.mass().cloned() };
    let problem = Lqr::new(dynamics.system(), b, c);

    let mut x0 =
        if matches!(demo.model, Generated::Flow) { vortex(demo.side) } else { bump(demo.side) };
    x0.resize(n, 0.0);
    let solver = run::solver::<B>(&GOAL, &demo.method, &bar);
    let experiment = Experiment::new(solver, &problem, GOAL.horizon, &x0, &mut run)?;
    experiment.plot(
        &demo.plot,
        &format!("Optimal control of {name}, with {n} states"),
        &mut run,
    )?;
    run.finish()
}

/// Values at the nodes that are highest in the middle, and zero at the boundary.
fn bump(side: usize) -> Vec<f64> {
    let arch = |node: usize| (PI * (node + 1) as f64 / (side + 1) as f64).sin();
    (0..side * side).map(|i| arch(i % side) * arch(i / side)).collect()
}

/// The velocities of a stream function on the corners of the cells, which have no divergence.
fn vortex(side: usize) -> Vec<f64> {
    let arch = |corner: usize| (PI * corner as f64 / side as f64).sin().powi(2);
    let across = (0..side * (side - 1)).map(|k| {
        let (normal, along) = (k % (side - 1) + 1, k / (side - 1));
        arch(normal) * (arch(along + 1) - arch(along)) * side as f64
    });
    across.clone().chain(across.map(|it| -it)).collect()
}
