//! Generated control problems of any size, for examples, tests and benchmarks.
//!
//! Each is a partial differential equation on the unit square with zero boundary values. But for the
//! [`flow`], it has a grid of `side` × `side` inner nodes, and node (x, y) is state `x + side * y`. Inputs
//! and outputs act on fixed rectangles, so the models converge as the grid is refined. A horizon of 1
//! suits all.

mod flow;
mod grid;
mod model;

pub use flow::flow;
use grid::{Grid, Patch};
pub use model::Model;

use crate::{Result, Scalar, SecondOrder};

/// Heat conduction θ̇ = 0.05 Δθ + heating, by linear finite elements on right triangles.
///
/// Each of four inputs heats one rectangle at the rate 40 u, and each of three outputs is the mean
/// temperature of another. A is symmetric and negative definite, and E is positive definite. Left
/// alone, the slowest mode decays as about exp(−t).
///
/// ```
/// let plate = krylov_dre::models::heat::<f64>(30)?;
/// assert_eq!((plate.states(), plate.b().columns(), plate.c().rows()), (900, 4, 3));
/// # Ok::<(), krylov_dre::Error>(())
/// ```
pub fn heat<T: Scalar>(side: usize) -> Result<Model<T>> {
    const CONDUCTIVITY: f64 = 0.05;
    const POWER: f64 = 40.0;
    const HEATERS: [Patch; 4] = [
        [0.10..0.35, 0.15..0.35],
        [0.60..0.85, 0.10..0.30],
        [0.65..0.90, 0.55..0.80],
        [0.20..0.45, 0.65..0.85],
    ];
    const SENSORS: [Patch; 3] =
        [[0.30..0.50, 0.35..0.50], [0.55..0.75, 0.30..0.45], [0.45..0.60, 0.60..0.80]];

    let grid = Grid::new(side)?;
    let (k, m) = (CONDUCTIVITY, grid.spacing().powi(2) / 12.0);
    // Each cell is cut along its rising diagonal, whose ends share mass but no stiffness.
    Ok(Model {
        a: grid.stencil([[0.0, k, 0.0], [k, -4.0 * k, k], [0.0, k, 0.0]]),
        mass: Some(grid.stencil([[m, m, 0.0], [m, 6.0 * m, m], [0.0, m, m]])),
        b: grid.integrals(&HEATERS, |_| POWER),
        c: grid.integrals(&SENSORS, |area| 1.0 / area).transpose(),
    })
}

/// Transport ċ = 0.02 Δc − v · ∇c + sources in the wind v = (1, 0.4), by upwind differences.
///
/// Each of two inputs feeds a rectangle upwind at the rate 40 u, and each of two outputs is the
/// mean of c over one downwind. A is stable, not symmetric and far from normal. There is no E.
pub fn convection_diffusion<T: Scalar>(side: usize) -> Result<Model<T>> {
    const DIFFUSIVITY: f64 = 0.02;
    const WIND: [f64; 2] = [1.0, 0.4];
    const RATE: f64 = 40.0;
    const SOURCES: [Patch; 2] = [[0.10..0.30, 0.15..0.35], [0.15..0.35, 0.50..0.70]];
    const SENSORS: [Patch; 2] = [[0.55..0.75, 0.30..0.50], [0.60..0.80, 0.65..0.85]];

    let grid = Grid::new(side)?;
    let h = grid.spacing();
    let (d, [x, y]) = (DIFFUSIVITY / (h * h), WIND.map(|speed| speed / h));
    Ok(Model {
        a: grid.stencil([[0.0, d + y, 0.0], [d + x, -4.0 * d - x - y, d], [0.0, d, 0.0]]),
        mass: None,
        b: grid.integrals(&SOURCES, |_| RATE / (h * h)),
        c: grid.integrals(&SENSORS, |area| 1.0 / area).transpose(),
    })
}

/// A membrane q̈ = 4 Δq − 0.2 q̇ + 0.02 Δq̇ + forces, by linear finite elements, in [first order](SecondOrder).
///
/// The displacements of the nodes come first among the 2 side² states, and their velocities follow. Each
/// of two inputs pushes on a rectangle with the force 400 u, and each of two outputs is the mean
/// displacement of another. The lowest mode has about 1.4 periods in unit time, and 3% of critical damping.
pub fn membrane<T: Scalar>(side: usize) -> Result<Model<T>> {
    const TENSION: f64 = 4.0;
    const RAYLEIGH: [f64; 2] = [0.2, 0.005];
    const FORCE: f64 = 400.0;
    const PUSHERS: [Patch; 2] = [[0.10..0.35, 0.15..0.35], [0.60..0.85, 0.50..0.80]];
    const SENSORS: [Patch; 2] = [[0.30..0.50, 0.55..0.75], [0.55..0.75, 0.20..0.45]];

    Grid::new(side.saturating_mul(2))?;
    let grid = Grid::new(side)?;
    let sum = |[of_mass, of_stiffness]: [f64; 2]| {
        let (m, k) = (of_mass * grid.spacing().powi(2) / 12.0, of_stiffness * TENSION);
        grid.stencil::<T>([[m, m - k, 0.0], [m - k, 6.0 * m + 4.0 * k, m - k], [0.0, m - k, m]])
    };
    let structure = SecondOrder::new(&sum([1.0, 0.0]), Some(&sum(RAYLEIGH)), &sum([0.0, 1.0]))?;
    Ok(Model {
        a: structure.a().clone(),
        mass: Some(structure.mass().clone()),
        b: structure.input(&grid.integrals(&PUSHERS, |_| FORCE))?,
        c: structure
            .output(Some(&grid.integrals(&SENSORS, |area| 1.0 / area).transpose()), None)?,
    })
}
