//! What the user should know of the way in which a matrix was read.

use super::candidate::{Candidate, Naming};
use super::shapes::Role;
use crate::io::read::{Evidence, Form, Reading};

const MARKET: &str = "save it in Matrix Market form";

fn meaning(form: Form) -> &'static str {
    match form {
        Form::Plain => "a plain table",
        Form::Header => "a table under a header of column numbers",
        Form::Index => "a table beside an index of row numbers",
        Form::Column => "one column with decimal commas",
        Form::Triplets => "a list of `row column value`",
        Form::Nodes => "a list of `node dof node dof value`",
    }
}

/// The reading that a candidate got for its role.
pub(super) struct Choice<'a> {
    pub role: Role,
    pub candidate: &'a Candidate,
    pub reading: Reading,
}

impl Choice<'_> {
    /// The warnings, where these were the `readings` that fit. A model is `labelled` if one of its tables
    /// has a long header or index.
    pub fn remarks(&self, readings: &[Reading], labelled: bool) -> impl Iterator<Item = String> {
        let remarks = [self.of_form(readings, labelled), self.of_triangle(), self.of_name()];
        let label = self.candidate.label();
        remarks.into_iter().flatten().map(move |remark| format!("{label} {remark}"))
    }

    fn of_form(&self, readings: &[Reading], labelled: bool) -> Option<String> {
        let Reading { form, shape: (rows, columns), evidence, .. } = self.reading;
        let read = format!("is read as {}, {rows} × {columns}", meaning(form));
        let rivals =
            readings.iter().filter(|it| it.form != form && it.evidence == Evidence::Likely);
        let rivals: Vec<_> = rivals.collect();
        let is_doubtful = match form {
            Form::Header | Form::Index => !labelled,
            Form::Triplets | Form::Column => !self.role.is_square(),
            Form::Plain | Form::Nodes => false,
        };
        match rivals.last() {
            Some(last) => {
                let mend =
                    if last.count().is_some() { "save it without those numbers" } else { MARKET };
                let others = Vec::from_iter(rivals.iter().map(|it| meaning(it.form))).join(" or ");
                Some(format!("{read}, but may be {others}; if it is, {mend}"))
            }
            None if form == Form::Nodes => {
                Some(format!("{read}; the other matrices must be in the order of node, then dof"))
            }
            None => (is_doubtful && evidence != Evidence::Stated).then(|| {
                format!("{read}, since nothing else fits; if that is wrong, check its size")
            }),
        }
    }

    fn of_triangle(&self) -> Option<String> {
        let Reading { form, one_triangle, mirrored, .. } = self.reading;
        let taken = if mirrored { "symmetric" } else { "triangular" };
        (one_triangle && form != Form::Nodes && self.role.is_square()).then(|| {
            format!("lists one triangle only, and is taken to be {taken}; if it is not, {MARKET}")
        })
    }

    fn of_name(&self) -> Option<String> {
        let (name, spelling) = (self.role.name, &self.candidate.spelling);
        (self.candidate.naming == Naming::Guessed).then(|| {
            format!("is taken for {name}; if it is something else, add --ignore {spelling}")
        })
    }
}
