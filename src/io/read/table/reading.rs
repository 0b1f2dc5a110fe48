//! The ways in which one table can stand for a matrix.

use crate::SparseMatrix;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(in crate::io) enum Form {
    /// Every number is an entry.
    #[default]
    Plain,
    /// The first row counts the columns, as pandas writes it.
    Header,
    /// The first column counts the rows.
    Index,
    /// What looks like two columns is one, with decimal commas.
    Column,
    /// Each row is `row column value`.
    Triplets,
    /// Each row is `node dof node dof value`.
    Nodes,
}

/// How much a table itself speaks for a reading.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(in crate::io) enum Evidence {
    /// It counts only if another table of the model is clearly of that form.
    Weak,
    /// It is taken if nothing else fits.
    #[default]
    Possible,
    /// It gets a warning if it fits and is not taken.
    Likely,
    /// The heading states it, so it is the only reading.
    Stated,
}

#[derive(Clone, Copy, Debug, Default)]
pub(in crate::io) struct Reading {
    pub form: Form,
    /// For triplets, the least shape.
    pub shape: (usize, usize),
    pub evidence: Evidence,
    /// Whether entries are listed on one side of the diagonal only.
    pub one_triangle: bool,
    /// Whether those are to stand on the other side too.
    pub mirrored: bool,
}

impl Reading {
    /// A row or a column that counts this far hardly does so by chance.
    pub const LONG_COUNT: usize = 3;

    /// How far the header or the index counts, if one is left out.
    pub fn count(&self) -> Option<usize> {
        match self.form {
            Form::Header => Some(self.shape.1),
            Form::Index => Some(self.shape.0),
            _ => None,
        }
    }

    pub fn new(form: Form, shape: (usize, usize), evidence: Evidence) -> Self {
        Self { form, shape, evidence, ..Self::default() }
    }

    pub fn plain(matrix: &SparseMatrix) -> Self {
        Self::new(Form::Plain, (matrix.rows(), matrix.columns()), Evidence::Likely)
    }
}

/// What a table shows of the way in which its author writes numbers.
#[derive(Clone, Copy, PartialEq)]
pub(in crate::io) enum DecimalMark {
    Point,
    Comma,
}
