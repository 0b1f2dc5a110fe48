//! The matrices of a second-order model: one with M and K, and no A.

use std::path::PathBuf;

use krylov_dre::io::Matrices;
use krylov_dre::{LinearOperator, Matrix, SecondOrder};

use crate::failure::Failure;
use crate::matrices::StructureFiles;

/// The matrices that take the place of A and E.
pub const NAMES: [&str; 5] = ["M", "damping", "K", "Cp", "Cv"];

pub struct Structure {
    pub model: SecondOrder,
}

impl StructureFiles {
    pub fn each(&self) -> [(&'static str, Option<&PathBuf>); 4] {
        let Self { m, k, damping, cv } = self;
        [("M", m), ("K", k), ("damping", damping), ("Cv", cv)]
            .map(|(name, file)| (name, file.as_ref()))
    }

    /// Refuses any of these flags, for a model that has an A.
    pub fn refuse(&self) -> Result<(), Failure> {
        self.each().iter().find(|it| it.1.is_some()).map_or(Ok(()), |(name, _)| {
            Err(Failure::refused(format_args!(
                "--{name} is for a second-order model, but there is an A; a mass matrix beside A is --E"
            )))
        })
    }
}

impl Structure {
    /// The structure that the `matrices` make, if they have an M or a K.
    pub fn of(matrices: &Matrices) -> Result<Option<Self>, Failure> {
        if matrices.get("M").or(matrices.get("K")).is_none() {
            return Ok(None);
        }
        let damping = matrices.get("damping").map(|it| it as &dyn LinearOperator);
        Ok(Some(Self {
            model: SecondOrder::new(matrices.require("M")?, damping, matrices.require("K")?)?,
        }))
    }

    pub fn degrees_of_freedom(&self) -> usize {
        self.model.a().rows() / 2
    }

    /// [0; B] for the forces B that are `given`, or that matrix itself.
    pub fn inputs(&self, given: Matrix) -> Result<Matrix, Failure> {
        let is_whole = given.rows() == 2 * self.degrees_of_freedom();
        Ok(if is_whole { given } else { self.model.input(&given)? })
    }

    /// The outputs of all states.
    pub fn outputs(&self, matrices: &Matrices) -> Result<Matrix, Failure> {
        match (matrices.dense("C")?.or(matrices.dense("Cp")?), matrices.dense("Cv")?) {
            (Some(c), None) if c.columns() == 2 * self.degrees_of_freedom() => Ok(c),
            (c, cv) => Ok(self.model.output(c.as_ref(), cv.as_ref())?),
        }
    }
}
