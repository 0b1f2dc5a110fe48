//! The running record of one call.

use std::cell::{Cell, RefCell};
use std::time::Instant;

use super::{Observer, Phase, Progress, Shortfall, Timings};
use crate::Result;
use crate::linalg::Rows;

/// Tells the observer of progress, remembers whether it has cancelled, and keeps the time.
pub(crate) struct Monitor<'a> {
    observer: Option<&'a dyn Observer>,
    rows: &'a Rows<'a>,
    progress: Cell<Progress>,
    history: RefCell<Vec<Progress>>,
    cancelled: Cell<bool>,
    timings: RefCell<Timings>,
    /// The phase that the time since then belongs to.
    running: Cell<(Option<Phase>, Instant)>,
}

impl<'a> Monitor<'a> {
    pub fn new(observer: Option<&'a dyn Observer>, rows: &'a Rows<'a>) -> Self {
        let progress = Progress { columns: 0, estimate: f64::INFINITY, target: 0.0, covered: 0.0 };
        Self {
            observer,
            rows,
            progress: Cell::new(progress),
            history: RefCell::default(),
            cancelled: Cell::new(false),
            timings: RefCell::default(),
            running: Cell::new((None, Instant::now())),
        }
    }

    /// Starts on a part of the horizon with this `target`, after the share that is `covered`.
    pub fn begin(&self, target: f64, covered: f64) {
        self.progress.set(Progress { columns: 0, estimate: f64::INFINITY, target, covered });
    }

    /// Tells the observer the size of the basis, and notes whether it cancels on any rank.
    pub fn announce(&self, columns: usize) -> Result<()> {
        let progress = Progress { columns, ..self.progress.get() };
        let stop = self.observer.is_some_and(|observer| observer.observe(&progress).is_break());
        if !self.rows.all(!stop)? {
            self.cancelled.set(true);
        }
        Ok(())
    }

    /// The same with a new `estimate`, which joins the history.
    pub fn report(&self, columns: usize, estimate: f64) -> Result<()> {
        self.progress.update(|progress| Progress { columns, estimate, ..progress });
        self.history.borrow_mut().push(self.progress.get());
        self.announce(columns)
    }

    pub fn is_cancelled(&self) -> bool {
        self.cancelled.get()
    }

    /// The reason to stop, if the observer has given one.
    pub fn stop(&self) -> Option<Shortfall> {
        self.is_cancelled().then_some(Shortfall::Cancelled)
    }

    /// Runs `work`, and adds its time to `phase`, less that of any phase within it.
    pub fn time<R>(&self, phase: Phase, work: impl FnOnce() -> R) -> R {
        let outer = self.switch(Some(phase));
        let result = work();
        self.switch(outer);
        result
    }

    fn switch(&self, phase: Option<Phase>) -> Option<Phase> {
        let (ended, since) = self.running.replace((phase, Instant::now()));
        ended.inspect(|&ended| self.timings.borrow_mut().add(ended, since.elapsed().as_secs_f64()))
    }

    /// The timings, and the state at each estimate.
    pub fn finish(self) -> (Timings, Vec<Progress>) {
        (self.timings.into_inner(), self.history.into_inner())
    }
}
