//! Readers. A file's content decides its format, and no size in a file is trusted.

mod binary;
mod boeing;
mod content;
mod file;
mod input;
mod limits;
mod market;
mod mat;
mod mat4;
mod mat73;
mod numpy;
mod octave;
mod stored;
mod table;
mod text;
mod triplets;
mod variables;

pub use file::{read_headed_table, read_matrix, read_named_table, read_table};

pub(super) use binary::Dense;
pub(super) use content::{Container, Content};
pub(super) use file::{Data, read_named, read_variables, starts_with_banner};
pub(super) use limits::check_matrix;
pub(super) use stored::Opener;
pub(super) use table::{DecimalMark, Evidence, Form, Reading};
pub(super) use variables::{Search, Value, Variable, leaf, listing, names};
