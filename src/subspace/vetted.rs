//! A user's generator, whose blocks are checked before the basis takes them.

use super::{Expansion, SpaceProperties, SubspaceGenerator};
use crate::linalg::validate::vet;
use crate::linalg::{Matrix, Scalar};
use crate::{Error, ErrorKind, Result};

/// Refuses a block that has the wrong shape or is not finite, and makes a failure on one rank one
/// on all. A built-in generator needs neither.
pub(crate) struct Vetted<'g, T> {
    generator: &'g mut dyn SubspaceGenerator<T>,
    multiplied: bool,
    solved: bool,
}

impl<'g, T: Scalar> Vetted<'g, T> {
    pub fn new(generator: &'g mut dyn SubspaceGenerator<T>) -> Self {
        Self { generator, multiplied: false, solved: false }
    }
}

impl<T: Scalar> SubspaceGenerator<T> for Vetted<'_, T> {
    fn next_block(&mut self, expansion: &mut Expansion<'_, '_, T>) -> Result<Matrix<T>> {
        let (pencil, refusal) =
            (expansion.basis.pencil, |text| Error::new(ErrorKind::Operator, text));
        let (rows, n) = (pencil.rows(), pencil.size());
        let block = self.generator.next_block(expansion).and_then(|block| match block.rows() {
            given if given == n => Ok(block),
            given => Err(refusal(format!(
                "the generator's block has {given} rows, but there are {n} states"
            ))),
        });
        self.multiplied |= expansion.multiplied.get();
        self.solved = expansion.resolvents.prepared.get() > 0;
        let mut block = rows.settle(block)?;
        vet(rows, "the generator", Ok(()), block.view_mut())?;
        if rows.same([block.columns() as f64, f64::from(self.space_properties().polynomial)])? {
            return Ok(block);
        }
        Err(refusal("the generator's block differs in width or in kind between ranks".into()))
    }

    fn space_properties(&self) -> SpaceProperties {
        let declared = self.generator.space_properties();
        if self.multiplied && !self.solved { declared.polynomial() } else { declared }
    }
}
