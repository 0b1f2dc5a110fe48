//! The shape that each matrix must have, in terms of the sizes of the model.

use super::candidate::Naming;
use crate::io::read::{Form, Reading};

/// What a side of a matrix runs over.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Side {
    States,
    /// The degrees of freedom of a structure, which are half its states.
    Freedoms,
    /// Either of those.
    Forces,
    /// The states of D in the non-symmetric equation.
    RightStates,
    /// The inputs of a regulator, or the noises of a filter.
    Inputs,
    Outputs,
    /// The short side of a vector, which may be a row or a column.
    One,
    Any,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Kind {
    /// The problem itself says what is wrong if this does not fit.
    Required,
    Optional,
    /// Optional, and may be a scalar or the vector of its diagonal.
    Weight,
}

/// The place of a matrix in a problem.
#[derive(Clone, Copy)]
pub(super) struct Role {
    pub name: &'static str,
    pub sides: [Side; 2],
    pub kind: Kind,
}

impl Role {
    pub const fn required(name: &'static str, rows: Side, columns: Side) -> Self {
        Self { name, sides: [rows, columns], kind: Kind::Required }
    }

    pub const fn optional(name: &'static str, rows: Side, columns: Side) -> Self {
        Self { name, sides: [rows, columns], kind: Kind::Optional }
    }

    pub const fn weight(name: &'static str, side: Side) -> Self {
        Self { name, sides: [side; 2], kind: Kind::Weight }
    }

    pub fn is_symmetric(&self) -> bool {
        self.sides == [Side::Freedoms; 2] || self.kind == Kind::Weight
    }

    pub fn is_square(&self) -> bool {
        self.sides[0] == self.sides[1] && self.sides[0] != Side::Any
    }
}

/// The sizes that the matrices so far have fixed.
#[derive(Clone, Copy, Default)]
pub(super) struct Sizes {
    states: Option<usize>,
    freedoms: Option<usize>,
    right_states: Option<usize>,
    inputs: Option<usize>,
    outputs: Option<usize>,
}

impl Sizes {
    /// The length of a side, if it is fixed.
    pub fn of(&self, side: Side) -> Option<usize> {
        match side {
            Side::States => self.states,
            Side::Freedoms => self.freedoms,
            Side::Forces => self.freedoms.or(self.states),
            Side::RightStates => self.right_states,
            Side::Inputs => self.inputs,
            Side::Outputs => self.outputs,
            Side::One => Some(1),
            Side::Any => None,
        }
    }

    /// The length of a side that was found to be `length`, or `at_least` that. It is fixed from now on.
    fn fix(&mut self, side: Side, length: usize, at_least: bool) -> Option<usize> {
        let fits = |known: &usize| length == *known || (at_least && length < *known);
        match side {
            Side::Forces if self.states.is_some() => {
                return [self.freedoms, self.states].into_iter().flatten().find(fits);
            }
            _ if self.of(side).is_some() => return self.of(side).filter(fits),
            Side::States => self.states = Some(length),
            Side::Freedoms => (self.freedoms, self.states) = (Some(length), Some(2 * length)),
            Side::RightStates => self.right_states = Some(length),
            Side::Inputs => self.inputs = Some(length),
            Side::Outputs => self.outputs = Some(length),
            Side::Forces | Side::One | Side::Any => {}
        }
        Some(length)
    }

    /// If a reading fits its role: the same with its final shape, and the sizes from then on.
    pub fn with(self, role: Role, naming: Naming, reading: Reading) -> Option<(Reading, Self)> {
        let ((rows, columns), listed) =
            (reading.shape, matches!(reading.form, Form::Triplets | Form::Nodes));
        let fit = |rows: usize, columns: usize| {
            let mut sizes = self;
            let shape = (
                sizes.fix(role.sides[0], rows, listed)?,
                sizes.fix(role.sides[1], columns, listed)?,
            );
            Some((Reading { shape, ..reading }, sizes))
        };
        let longer = rows.max(columns);
        let is_vector = !listed && rows.min(columns) == 1;
        let as_it_is = |(_, sizes)| (reading, sizes);
        match role.kind {
            _ if listed && role.is_square() => fit(longer, longer),
            _ if is_vector && role.sides[1] == Side::One => fit(longer, 1).map(as_it_is),
            Kind::Weight if is_vector && [Naming::Given, Naming::Found].contains(&naming) => {
                match longer {
                    1 => Some((reading, self)),
                    _ => fit(longer, longer).map(as_it_is),
                }
            }
            _ => fit(rows, columns),
        }
    }
}
