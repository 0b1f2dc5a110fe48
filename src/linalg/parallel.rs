//! Independent work side by side.
//!
//! The solver runs on its caller's thread, because a user's operator need not be `Sync`. It lends
//! work to helper threads through the functions here. Work is split by its size and the thread
//! count, never by timing, so a run is repeatable. Inside a task, all is serial.

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, LazyLock, Mutex, PoisonError};
use std::time::{Duration, Instant};

use rayon::{ThreadPool, ThreadPoolBuilder};

type Helpers = Option<Arc<ThreadPool>>;

thread_local! {
    static HELPERS: RefCell<Helpers> = const { RefCell::new(None) };
}

/// Puts the earlier helpers back, also when a task unwinds.
struct Restore(Helpers);

impl Drop for Restore {
    fn drop(&mut self) {
        HELPERS.set(self.0.take());
    }
}

/// The most threads of one solve.
pub(crate) const MAX_THREADS: usize = 1024;

/// The number of threads that the environment asks for, or else that the machine runs at once.
pub(crate) fn available() -> usize {
    static COUNT: LazyLock<usize> =
        LazyLock::new(|| std::thread::available_parallelism().map_or(1, usize::from));
    let asked = |name: &str| -> Option<usize> {
        // OpenMP's variable may list a count for each level of nesting.
        let first = std::env::var(name).ok()?.split(',').next()?.trim().parse().ok();
        first.filter(|&count| count > 0)
    };
    asked("RAYON_NUM_THREADS").or(asked("OMP_NUM_THREADS")).unwrap_or(*COUNT).min(MAX_THREADS)
}

/// The helpers of one calling thread, by their number and the process that started them.
#[derive(Default)]
struct Pools(HashMap<(usize, u32), Helpers>);

impl Drop for Pools {
    /// A forked child inherits the pools without their threads, and could wait for their locks for good.
    fn drop(&mut self) {
        self.0.extract_if(|key, _| key.1 != std::process::id()).for_each(std::mem::forget);
    }
}

/// Runs `work` with `threads` threads at its disposal, the caller's among them.
pub(crate) fn with_threads<R>(threads: usize, work: impl FnOnce() -> R) -> R {
    thread_local! {
        // Each calling thread has its own helpers, so that two solves never wait for each other.
        static POOLS: RefCell<Pools> = RefCell::default();
    }
    // If the system refuses new threads, the work runs serially.
    let build = || ThreadPoolBuilder::new().num_threads(threads - 1).build().ok().map(Arc::new);
    let helpers = match threads {
        0 | 1 => None,
        _ => POOLS.with_borrow_mut(|pools| {
            pools.0.entry((threads, std::process::id())).or_insert_with(build).clone()
        }),
    };
    let _restore = Restore(HELPERS.replace(helpers));
    work()
}

/// The number of threads at the disposal of the running code.
pub(crate) fn threads() -> usize {
    HELPERS.with_borrow(|helpers| helpers.as_ref().map_or(1, |pool| pool.current_num_threads() + 1))
}

/// Speed only: a thread stays awake this long for more work, as waking it costs a small task.
const AWAKE: Duration = Duration::from_micros(500);

/// Counts a helper's task as done, and keeps the helper awake for the next one.
fn finish(running: &AtomicUsize) {
    thread_local! {
        static LINGERING: Cell<bool> = const { Cell::new(false) };
    }
    running.fetch_sub(1, Ordering::Release);
    if LINGERING.get() {
        return;
    }
    rayon::spawn(|| {
        let (nested, mut since) = (LINGERING.replace(true), Instant::now());
        while !nested && since.elapsed() < AWAKE {
            match rayon::yield_now() {
                Some(rayon::Yield::Executed) => since = Instant::now(),
                _ => std::thread::yield_now(),
            }
        }
        LINGERING.set(nested);
    });
}

/// Waits for the helpers without going to sleep, unless they take long.
fn await_briefly(running: &AtomicUsize) {
    let since = Instant::now();
    while running.load(Ordering::Acquire) > 0 && since.elapsed() < AWAKE {
        std::thread::yield_now();
    }
}

/// Runs `here` on this thread and `there` beside it.
pub(crate) fn join<A, B: Send>(
    here: impl FnOnce() -> A,
    there: impl FnOnce() -> B + Send,
) -> (A, B) {
    let restore = Restore(HELPERS.take());
    let Some(pool) = &restore.0 else { return (here(), there()) };
    let (mut second, running) = (None, AtomicUsize::new(1));
    let first = pool.in_place_scope(|scope| {
        scope.spawn(|_| {
            second = Some(there());
            finish(&running);
        });
        let first = here();
        await_briefly(&running);
        first
    });
    (first, second.expect("the scope waits for its task"))
}

/// `task` of each item, in the items' order.
pub(crate) fn map<I: Send, R: Send>(items: Vec<I>, task: impl Fn(I) -> R + Sync) -> Vec<R> {
    let helpers = threads().min(items.len()).saturating_sub(1);
    if helpers == 0 {
        return items.into_iter().map(task).collect();
    }
    let mut results: Vec<Option<R>> = items.iter().map(|_| None).collect();
    let queue = Mutex::new(items.into_iter().zip(&mut results));
    let next = || queue.lock().unwrap_or_else(PoisonError::into_inner).next();
    let drain = || {
        while let Some((item, result)) = next() {
            *result = Some(task(item));
        }
    };
    let (restore, running) = (Restore(HELPERS.take()), AtomicUsize::new(helpers));
    restore.0.as_ref().expect("there are helpers").in_place_scope(|scope| {
        for _ in 0..helpers {
            scope.spawn(|_| {
                drain();
                finish(&running);
            });
        }
        drain();
        await_briefly(&running);
    });
    drop(queue);
    results.into_iter().flatten().collect()
}

/// Like [`map`], but serial where `work`, in multiplications, does not pay for waking a thread.
pub(crate) fn map_if_large<I: Send, R: Send>(
    work: usize,
    items: Vec<I>,
    task: impl Fn(I) -> R + Sync,
) -> Vec<R> {
    if work < WORTH_A_THREAD { items.into_iter().map(task).collect() } else { map(items, task) }
}

/// Speed only: this many dense multiplications take several times as long as their handover.
pub(crate) const WORTH_A_THREAD: usize = 1_000_000;

/// Speed only: rows are split into a multiple of this many parts, which two threads share evenly.
pub(crate) const EVEN_PARTS: usize = 2;

/// The height, at most `most`, of panels that split `rows` evenly.
pub(crate) fn panel_height(rows: usize, most: usize) -> usize {
    rows.div_ceil(EVEN_PARTS * rows.div_ceil(EVEN_PARTS * most).max(1)).max(1)
}
