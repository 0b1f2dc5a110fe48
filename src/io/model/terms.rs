//! The further matrices of a model, which a schedule adds to its own.

use super::matrices::{Found, Matrices};
use super::problem::Request;
use crate::io::read::{Evidence, Form, Reading};
use crate::{Error, Result};

/// A term's name, and the shapes that it may have.
pub(super) type Sought<'a> = (&'a str, &'a [(usize, usize)]);

/// Reads each term in the way that gives it one of its shapes.
pub(super) fn read(
    request: &mut Request<'_>,
    terms: &[Sought<'_>],
    matrices: &mut Matrices,
) -> Result<()> {
    let mut candidates = request.candidates(&Vec::from_iter(terms.iter().map(|it| it.0)))?;
    for &(name, shapes) in terms {
        let Some(at) = candidates.iter().position(|it| it.name == name) else {
            let held = matrices
                .model
                .as_ref()
                .map_or(String::new(), |it| format!(", which holds {}", it.1));
            return Err(Error::invalid(format!(
                "the schedule needs the matrix {name}, but it is not in the model{held}"
            )));
        };
        let (candidate, needed) = (candidates.swap_remove(at), shapes[0]);
        let fitted = |reading: &Reading| {
            let (rows, columns) = reading.shape;
            let is_listed = matches!(reading.form, Form::Triplets | Form::Nodes);
            let fits = |it: &&(usize, usize)| {
                **it == reading.shape || (is_listed && rows <= it.0 && columns <= it.1)
            };
            shapes.iter().find(fits).map(|&shape| Reading { shape, ..*reading })
        };
        let readings = candidate.data.readings();
        let reading = readings.iter().filter(|it| it.evidence != Evidence::Weak).find_map(fitted);
        if let (None, Some(Reading { shape: (rows, columns), .. })) = (reading, readings.first()) {
            return Err(Error::invalid(format!(
                "{name} ({}) is {rows} × {columns}, but must be {} × {}, as the matrix that it adds to is",
                candidate.origin, needed.0, needed.1
            )));
        }
        if reading.is_some_and(|it| it.one_triangle && !it.mirrored && needed.0 == needed.1) {
            matrices.warnings.push(format!(
                "{name} lists entries on one side of its diagonal only, and is taken as it stands"
            ));
        }
        if reading.is_some_and(|it| it.count().is_some() && it.evidence != Evidence::Stated) {
            let guess = "is read with its first row or column as a count, since it fits only so";
            matrices.warnings.push(format!("{name} ({}) {guess}", candidate.origin));
        }
        matrices.found.push(Found::of(candidate, reading)?);
    }
    Ok(())
}
