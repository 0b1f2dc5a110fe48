//! Matrices as plain text or CSV, a row to a line.

mod cells;
mod layout;
mod reading;
mod rows;
mod whole;

pub(in crate::io) use reading::{DecimalMark, Evidence, Form, Reading};
pub(in crate::io) use whole::Table;
