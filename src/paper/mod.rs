//! The method of Koskela and Mena, *Analysis of Krylov subspace approximation to large scale
//! differential Riccati equations*, with every choice left to the caller.
//!
//! Use it to study the method. Its estimates are absolute and heuristic; for a tolerance that
//! holds, use the [`Solver`](crate::Solver). Everything here runs on the calling thread.
//! `docs/paper.md` maps the paper to this module, and lists where the two differ.
//!
//! ```
//! # #[cfg(any(feature = "faer", feature = "nalgebra"))] {
//! use krylov_dre::backends::DefaultBackend;
//! use krylov_dre::paper::{Algorithm, Bounds};
//! use krylov_dre::{Equation, models};
//!
//! let model = models::convection_diffusion::<f64>(12)?;
//! let equation = Equation::new(model.a(), model.c().transpose());
//!
//! let x = Algorithm::<DefaultBackend>::new(30).tolerance(1e-9).solve(&equation, 0.05)?;
//! assert_eq!(x.tolerance_met(), Some(true));
//!
//! let a_priori = Bounds::estimate::<DefaultBackend>(&equation)?.lyapunov(x.blocks(), 0.05)?;
//! println!("estimate {:.1e}, bound {:.1e}", x.estimate(), a_priori.value());
//! # }
//! # Ok::<(), krylov_dre::Error>(())
//! ```

mod algorithm;
mod approximation;
mod arnoldi;
mod bounds;
mod checks;
mod norms;
mod projected;
mod standard_form;

pub use algorithm::Algorithm;
pub use approximation::{Approximation, Cut};
pub use arnoldi::Arnoldi;
pub use bounds::{Bound, Bounds};
pub use standard_form::StandardForm;
