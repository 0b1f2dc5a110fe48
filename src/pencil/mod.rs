//! The large operators: the [`System`] as the user gives it, and the [`Pencil`] as the numerics see it.
//!
//! No code outside this folder reads a stored entry of A or E.

mod balance;
mod cache;
mod check;
mod coefficient;
mod dirichlet;
mod heavy_rows;
mod inner_product;
mod interface;
mod invertible_mass;
mod mass_solve;
mod penalty;
mod rates;
mod refinement;
mod resolvents;
mod setup;
mod shifted_solves;
mod system;

pub use system::System;

pub(crate) use cache::ShiftCache;
pub(crate) use coefficient::Coefficient;
pub(crate) use inner_product::InnerProduct;
pub(crate) use interface::{Lift, Neglected, Pencil, PencilOptions};
pub(crate) use resolvents::Resolvents;
pub(crate) use setup::INNER_SHARE;
