//! Ranks as threads, and a model spread over them. Collectives that do not match panic.

use std::cell::Cell;
use std::ops::Range;
use std::sync::{Condvar, Mutex, PoisonError};

use krylov_dre::backends::DefaultBackend;
use krylov_dre::{
    Communicator, Complex, DenseKernels, LinearOperator, MatMut, MatRef, Matrix, Orientation,
    Prepared, PreparedSolve, Result, ShiftedSolve, SparseMatrix,
};

use crate::support::Declared;

#[derive(Default)]
struct Table {
    /// What each rank has brought to the present collective, and for which purpose.
    offers: Vec<(usize, &'static str, Vec<f64>)>,
    total: Vec<f64>,
    round: usize,
    /// Whether a rank has returned or panicked, so that no collective can end any more.
    deserted: bool,
}

pub struct Rank<'a> {
    meeting: &'a (Mutex<Table>, Condvar),
    shares: &'a [usize],
    pub index: usize,
    /// The solver's sums so far.
    pub sums: Cell<usize>,
}

/// Runs `work` on a rank for each of `shares`, which are numbers of rows.
pub fn on_ranks<R: Send>(shares: &[usize], work: impl Fn(&Rank<'_>) -> R + Sync) -> Vec<R> {
    let (meeting, work) = (&Default::default(), &work);
    std::thread::scope(|scope| {
        let start =
            |index| scope.spawn(move || work(&Rank { meeting, shares, index, sums: Cell::new(0) }));
        let threads: Vec<_> = (0..shares.len()).map(start).collect();
        threads.into_iter().map(|thread| thread.join().expect("a rank panicked")).collect()
    })
}

impl Rank<'_> {
    pub fn own(&self) -> Range<usize> {
        let start = self.shares[..self.index].iter().sum();
        start..start + self.shares[self.index]
    }

    pub fn rows_of(&self, whole: &Matrix) -> Matrix {
        whole.view().block(self.own(), 0..whole.columns()).to_matrix()
    }

    pub fn columns_of(&self, whole: &Matrix) -> Matrix {
        whole.view().block(0..whole.rows(), self.own()).to_matrix()
    }

    /// The block of `whole` that couples this rank to itself.
    pub fn block_of(&self, whole: &SparseMatrix) -> SparseMatrix {
        (&self.rows_of(&self.columns_of(&whole.to_dense()))).into()
    }

    /// All ranks' rows.
    pub fn gather(&self, part: MatRef<'_, f64>) -> Matrix {
        let mut whole = Matrix::zeros(self.shares.iter().sum(), part.columns());
        whole.view_mut().block(self.own(), 0..part.columns()).copy_from(part);
        self.meet("gather", whole.as_mut_slice());
        whole
    }

    fn meet(&self, purpose: &'static str, values: &mut [f64]) {
        let (table, changed) = self.meeting;
        let mut table = table.lock().unwrap();
        if let Some((_, theirs, offer)) = table.offers.first() {
            assert_eq!((purpose, values.len()), (*theirs, offer.len()), "the collectives differ");
        }
        table.offers.push((self.index, purpose, values.to_vec()));
        let round = table.round;
        if table.offers.len() == self.shares.len() {
            let mut offers = std::mem::take(&mut table.offers);
            offers.sort_by_key(|offer| offer.0);
            table.total = (0..values.len()).map(|i| offers.iter().map(|o| o.2[i]).sum()).collect();
            table.round += 1;
            changed.notify_all();
        }
        let table = changed.wait_while(table, |t| t.round == round && !t.deserted).unwrap();
        assert!(table.round > round, "a rank left while another waits in a {purpose}");
        values.copy_from_slice(&table.total);
    }
}

impl Drop for Rank<'_> {
    fn drop(&mut self) {
        self.meeting.0.lock().unwrap_or_else(PoisonError::into_inner).deserted = true;
        self.meeting.1.notify_all();
    }
}

impl Communicator for Rank<'_> {
    fn rank(&self) -> usize {
        self.index
    }

    fn ranks(&self) -> usize {
        self.shares.len()
    }

    fn sum(&self, values: &mut [f64]) {
        self.sums.update(|sums| sums + 1);
        self.meet("sum", values);
    }
}

/// Runs after each product or solve, and may spoil it.
pub type Hook<'a> = &'a dyn Fn(MatMut<'_, f64>) -> Result<()>;

/// A rank's rows of a matrix.
pub struct Spread<'a> {
    pub rank: &'a Rank<'a>,
    pub whole: &'a SparseMatrix,
    pub hook: Hook<'a>,
}

impl Spread<'_> {
    fn product(
        &self,
        with: &SparseMatrix,
        x: MatRef<'_, f64>,
        mut y: MatMut<'_, f64>,
    ) -> Result<()> {
        let mut product = Matrix::zeros(with.rows(), x.columns());
        with.apply(self.rank.gather(x).view(), product.view_mut())?;
        y.copy_from(self.rank.rows_of(&product).view());
        (self.hook)(y)
    }
}

impl LinearOperator for Spread<'_> {
    fn size(&self) -> usize {
        self.rank.own().len()
    }

    fn apply(&self, x: MatRef<'_, f64>, y: MatMut<'_, f64>) -> Result<()> {
        self.product(self.whole, x, y)
    }

    fn apply_transpose(&self, x: MatRef<'_, f64>, y: MatMut<'_, f64>) -> Result<()> {
        self.product(&self.whole.transpose(), x, y)
    }

    fn is_symmetric(&self) -> bool {
        self.whole.is_symmetric()
    }
}

/// A user's distributed solver, which gathers, solves and takes its own rows.
pub struct Gathering<'a, S> {
    rank: &'a Rank<'a>,
    whole: S,
    hook: Hook<'a>,
}

impl<'a> Gathering<'a, Box<dyn ShiftedSolve>> {
    pub fn new(
        rank: &'a Rank<'a>,
        a: &SparseMatrix,
        e: Option<&SparseMatrix>,
        hook: Hook<'a>,
    ) -> Self {
        Self { rank, whole: <DefaultBackend>::sparse_solver(a.clone(), e.cloned()).unwrap(), hook }
    }
}

impl ShiftedSolve for Gathering<'_, Box<dyn ShiftedSolve>> {
    fn prepare(&self, shift: Complex<f64>, orientation: Orientation) -> Result<Prepared<'_>> {
        (self.hook)(Matrix::zeros(0, 0).view_mut())?;
        let whole = self.whole.prepare(shift, orientation)?;
        Ok(Box::new(Gathering { rank: self.rank, whole, hook: self.hook }))
    }

    fn takes_complex_shifts(&self) -> bool {
        true
    }

    fn prepare_mass(&self, orientation: Orientation) -> Result<Option<Prepared<'_>>> {
        Ok(self.whole.prepare_mass(orientation)?.map(|whole| {
            let definite = whole.is_positive_definite();
            Box::new(Declared(Gathering { rank: self.rank, whole, hook: self.hook }, definite)) as _
        }))
    }
}

impl PreparedSolve for Gathering<'_, Prepared<'_>> {
    fn solve(&self, mut real: MatMut<'_, f64>, imaginary: Option<MatMut<'_, f64>>) -> Result<()> {
        let mut first = self.rank.gather(real.view());
        let mut second = imaginary.as_ref().map(|part| self.rank.gather(part.view()));
        self.whole.solve(first.view_mut(), second.as_mut().map(Matrix::view_mut))?;
        real.copy_from(self.rank.rows_of(&first).view());
        if let Some((mut part, whole)) = imaginary.zip(second) {
            part.copy_from(self.rank.rows_of(&whole).view());
        }
        (self.hook)(real)
    }
}
