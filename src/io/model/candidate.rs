//! What was found under the name of a matrix, before it is known to fit.

use crate::io::read::Data;

/// How it came by that name.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Naming {
    /// The user named its file.
    Given,
    /// It is a file of the model's folder, or a variable with a capital.
    Found,
    /// It is a lower-case variable, like the rest of its model.
    LowerCase,
    /// It is a lower-case variable in a model with capitals or outside its struct, and may be something else.
    Guessed,
}

pub(super) struct Candidate {
    pub name: String,
    /// The file, followed by `:variable` where it has several.
    pub origin: String,
    /// The name by which `--ignore` passes it over.
    pub spelling: String,
    pub naming: Naming,
    pub data: Data,
}

impl Candidate {
    /// Its name and origin, for a message.
    pub fn label(&self) -> String {
        format!("{} ({})", self.spelling, self.origin)
    }
}
