//! The initial value as a step of no length, for a pencil that neglects a part of it.

use crate::Result;
use crate::linalg::Scalar;
use crate::pencil::Pencil;
use crate::riccati::{Equation, ExplicitEquation, Projection};
use crate::solution::{Dynamics, Segment};
use crate::subspace::Basis;

/// Lets the `segments` start with the initial value on the `unreduced` pencil, which takes over the
/// first output time.
pub(crate) fn prepend_initial<T: Scalar>(
    segments: &mut Vec<Segment<T>>,
    unreduced: &dyn Pencil<T>,
    equation: &Equation<'_, T>,
) -> Result<()> {
    let (explicit, mut basis) =
        (ExplicitEquation::new(unreduced, equation)?, Basis::new(unreduced));
    let k = basis.extend(explicit.initial.clone(), usize::MAX)?;
    let reduced = Projection::new(&explicit, &basis, &explicit.initial)?.reduced(&basis, k)?;
    let sample = reduced.sample(0.0, reduced.dense.outer(&reduced.equation.z));
    let initial = Segment {
        start: 0.0,
        end: 0.0,
        basis: basis.into_lifted(k)?,
        first_output: 0,
        gains: vec![sample.gain.clone()],
        dynamics: Some(Dynamics { reduced, samples: vec![sample] }),
    };
    segments[0].gains.remove(0);
    segments[0].first_output = 1;
    segments.insert(0, initial);
    Ok(())
}
