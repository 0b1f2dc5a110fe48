//! Generated control problems of any size, for examples, tests and benchmarks.
//!
//! Each is a partial differential equation on the unit square with zero boundary values, on a grid
//! of `side` × `side` inner nodes. Node (x, y) is state `x + side * y`. Inputs and outputs act on
//! fixed rectangles, so the models converge as the grid is refined. A horizon of 1 suits both.

mod grid;

use grid::{Grid, Patch};

use crate::{Matrix, Result, Scalar, SparseMatrix, System};

/// The system E ẋ = A x + B u, y = C x.
#[derive(Clone, Debug)]
pub struct Model<T = f64> {
    a: SparseMatrix<T>,
    mass: Option<SparseMatrix<T>>,
    b: Matrix<T>,
    c: Matrix<T>,
}

impl<T: Scalar> Model<T> {
    /// The number of states, n.
    pub fn states(&self) -> usize {
        self.a.rows()
    }

    /// A together with E, as a problem takes them.
    pub fn system(&self) -> System<'_, T> {
        let system = System::new(&self.a);
        self.mass.as_ref().map_or(system, |mass| system.mass(mass))
    }

    /// A, n × n.
    pub fn a(&self) -> &SparseMatrix<T> {
        &self.a
    }

    /// E, n × n, unless it is the identity.
    pub fn mass(&self) -> Option<&SparseMatrix<T>> {
        self.mass.as_ref()
    }

    /// B, n × inputs.
    pub fn b(&self) -> &Matrix<T> {
        &self.b
    }

    /// C, outputs × n.
    pub fn c(&self) -> &Matrix<T> {
        &self.c
    }
}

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
