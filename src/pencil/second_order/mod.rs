//! Structures M q̈ + D q̇ + K q = f, in the states x = [q; q̇].
//!
//! [`SecondOrder`] writes them in first order, and [`blocks`] finds that form again, whoever wrote it.
//! [`shifts`] then factorises at the size of M, and [`energy`] is the pencil.

mod blocks;
mod energy;
mod model;
mod shifts;
mod stiffness;

pub(super) use blocks::Blocks;
pub(super) use energy::with_energy;
pub use model::SecondOrder;
pub(super) use shifts::QuadraticShifts;
