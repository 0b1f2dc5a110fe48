//! The large operators: the [`System`] as the user gives it, and the [`Pencil`] as the numerics see it.
//!
//! No code outside this folder and `schedule` reads a stored entry of A or E.

mod balance;
mod cache;
mod check;
mod closed_loop;
mod coefficient;
mod descriptor;
mod dirichlet;
mod feedthrough;
mod formed;
mod heavy_rows;
mod inner_product;
mod interface;
mod invertible_mass;
mod mass_solve;
mod penalty;
mod probes;
mod rates;
mod refinement;
mod resolvents;
mod second_order;
mod setup;
mod shifted_solves;
mod system;
mod uncoupled;

pub use interface::Structure;
pub use second_order::SecondOrder;
pub use system::System;

pub(crate) use cache::ShiftCache;
pub(crate) use closed_loop::{ClosedLoop, Feedback};
pub(crate) use coefficient::{Coefficient, check_stored};
pub(crate) use formed::{Explicit, FormedPencil, Measured, Shares};
pub(crate) use inner_product::InnerProduct;
pub(crate) use interface::{Lift, Neglected, Pencil, PencilOptions};
pub(crate) use mass_solve::ILL_CONDITIONED;
pub(crate) use rates::is_dissipative;
pub(crate) use resolvents::Resolvents;
pub(crate) use setup::{INNER_SHARE, NEGLIGIBLE_SHARE};
