//! The matrices of a second-order model: one with M and K, and no A.

use std::path::PathBuf;

use krylov_dre::io::{Matrices, ModelFiles};
use krylov_dre::{LinearOperator, Matrix, SecondOrder};

use crate::failure::Failure;
use crate::matrices::StructureFiles;

/// A structure, and what is known of its files.
pub struct Structure {
    pub model: SecondOrder,
    /// The name and the origin of each matrix that it is made of.
    pub parts: Vec<(&'static str, String)>,
    pub warnings: Vec<String>,
    matrices: Matrices,
}

impl StructureFiles {
    fn each(&self) -> [(&'static str, Option<&PathBuf>); 4] {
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
    /// The structure in `files`, if there is an M or a K. Its D must not come from the flag `--D`, which
    /// is the feedthrough.
    pub fn read(mut files: ModelFiles, flags: &StructureFiles) -> Result<Option<Self>, Failure> {
        for (name, file) in flags.each() {
            files = file.into_iter().fold(files, |files, file| files.with_file(name, file));
        }
        let dampers: &[&str] = if flags.damping.is_some() { &["damping"] } else { &["D", "E"] };
        let names = [&["M", "K", "Cp", "Cv"], dampers].concat();
        let matrices = files.read(&names).map_err(Failure::refused)?;
        if matrices.get("M").or(matrices.get("K")).is_none() {
            return Ok(None);
        }
        let (m, k, mut warnings) = (matrices.require("M")?, matrices.require("K")?, Vec::new());
        let origin = |name| matrices.origin(name).unwrap_or_default();
        let mut found: Vec<_> =
            dampers.iter().filter_map(|&name| Some((name, matrices.get(name)?))).collect();
        // A D of another size is the feedthrough of the model's author, unless it is square and large.
        if let Some(&("D", d)) = found.first()
            && (d.rows(), d.columns()) != (m.rows(), m.rows())
            && (d.rows() != d.columns() || 2 * d.rows() <= m.rows())
        {
            warnings.push(format!(
                "D ({}) is not used, as it has not the size of M; if it is the feedthrough, give it as --D",
                origin("D")
            ));
            found.remove(0);
        }
        if found.len() > 1 {
            return Err(Failure::refused(format_args!(
                "both {} and {} could be the damping; name one of them with --damping",
                origin("D"),
                origin("E")
            )));
        }
        let damping = found.first().map(|it| it.1 as &dyn LinearOperator);
        let model = SecondOrder::new(m, damping, k)?;
        let used = ["M"].into_iter().chain(found.first().map(|it| it.0)).chain(["K", "Cp", "Cv"]);
        let label = |name| if dampers.contains(&name) { "damping" } else { name };
        let parts =
            used.filter_map(|name| Some((label(name), matrices.origin(name)?.into()))).collect();
        Ok(Some(Self { model, parts, warnings, matrices }))
    }

    pub fn degrees_of_freedom(&self) -> usize {
        self.model.a().rows() / 2
    }

    /// [0; B] for the forces B that are `given`, or for that matrix itself.
    pub fn inputs(&self, name: &str, given: Matrix) -> Result<Matrix, Failure> {
        let n = self.degrees_of_freedom();
        if given.rows() != 2 * n {
            return Ok(self.model.input(&given)?);
        }
        // Other first-order forms have their forces in the upper half.
        if (0..given.columns()).all(|j| given.column(j)[..n].iter().all(|&it| it == 0.0)) {
            return Ok(given);
        }
        Err(Failure::refused(format_args!(
            "{name} has {} rows, and belongs to another first-order form than ours; give only its {n} \
             rows of forces",
            2 * n
        )))
    }

    pub fn has_outputs(&self) -> bool {
        ["Cp", "Cv"].iter().any(|name| self.matrices.get(name).is_some())
    }

    /// The outputs of all states, where `c` is the model's C.
    pub fn outputs(&self, c: Option<Matrix>) -> Result<Matrix, Failure> {
        let (cp, cv) = (self.matrices.dense("Cp")?, self.matrices.dense("Cv")?);
        match (c, cp) {
            (Some(c), Some(cp)) if c != cp => Err(Failure::refused(
                "both C and Cp give the outputs of the positions; keep one of them",
            )),
            (Some(c), None) if cv.is_none() && c.columns() == 2 * self.degrees_of_freedom() => {
                Ok(c)
            }
            (c, cp) => Ok(self.model.output(c.or(cp).as_ref(), cv.as_ref())?),
        }
    }
}
