//! Sums over the ranks of an MPI communicator.

use std::fmt;

use ::mpi::collective::SystemOperation;
use ::mpi::traits::{Communicator as MpiCommunicator, CommunicatorCollectives};

use crate::Communicator;

/// An intracommunicator of the `mpi` crate, for [`System::distributed`](crate::System::distributed).
///
/// Each sum is one `MPI_Allreduce`, made on the thread that called the solver, so
/// `Threading::Funneled` is enough for any number of threads.
///
/// ```no_run
/// use krylov_dre::backends::Mpi;
///
/// let universe = mpi::initialize().expect("MPI starts once");
/// let world = universe.world();
/// let ranks = Mpi::new(&world);
/// # let a = krylov_dre::SparseMatrix::<f64>::identity(1);
/// let system = krylov_dre::System::new(&a).distributed(&ranks);
/// ```
pub struct Mpi<'a, C: ?Sized>(&'a C);

impl<C: ?Sized> fmt::Debug for Mpi<'_, C> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Mpi").finish_non_exhaustive()
    }
}

impl<'a, C: MpiCommunicator + ?Sized> Mpi<'a, C> {
    /// Sums over the ranks of `communicator`.
    pub fn new(communicator: &'a C) -> Self {
        Self(communicator)
    }
}

impl<C: MpiCommunicator + ?Sized> Communicator for Mpi<'_, C> {
    fn rank(&self) -> usize {
        self.0.rank() as usize
    }

    fn ranks(&self) -> usize {
        self.0.size() as usize
    }

    fn sum(&self, values: &mut [f64]) {
        // MPI counts in 32 bits.
        for part in values.chunks_mut(i32::MAX as usize) {
            let own = part.to_vec();
            self.0.all_reduce_into(&own[..], part, SystemOperation::sum());
        }
    }
}
