//! From files to the matrices of a problem: which are there, how each is read, and what to warn of.

mod candidate;
mod contents;
mod files;
mod fit;
mod folder;
mod lookalikes;
mod matrices;
mod mess;
mod problem;
mod purpose;
mod readings;
mod remarks;
mod review;
mod shapes;
mod terms;

pub use files::ModelFiles;
pub use matrices::Matrices;
pub use purpose::Purpose;
