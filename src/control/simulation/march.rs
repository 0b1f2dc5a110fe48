//! The length of the steps of a run.
//!
//! A run consists of pieces, between which its signals may have kinks or jumps. Each step is its piece over a
//! power of two, and starts at a multiple of its length. So few factorisations serve the whole run, and both
//! the time and the time to go are exact.

use std::ops::ControlFlow;

use super::progress::announce;
use super::tableau::DIAGONAL;
use crate::linalg::{Piece, Scalar};
use crate::monitor::Monitor;
use crate::pencil::ShiftCache;
use crate::{Error, ErrorKind, Result};

/// A piece has 2^`DEPTH` ticks, and a step of level l has 2^l.
const DEPTH: u32 = 120;
const END: u128 = 1 << DEPTH;
/// The error of a step grows with this power of its length.
const ORDER: f64 = 4.0;
/// A longer step aims at this share of the tolerance. Saves rejected steps.
const AIM: f64 = 0.5;
/// The most levels by which a step rises, and falls. Saves rejected steps.
const LEVEL_CHANGE: (f64, f64) = (3.0, 6.0);
/// A step's tolerance is so many times the solver's, since its estimate is of a lower order than the
/// step. It stays in this range: a tighter one takes too many steps, and a looser one spoils a plot.
const STEP_TOLERANCE: f64 = 2.0;
const STEP_TOLERANCE_RANGE: (f64, f64) = (1e-11, 1e-4);
/// The least tolerance of a step, in units of ε. Below it, the estimate is rounding. Saves time.
pub(super) const LEAST_TOLERANCE: f64 = 500.0;
/// So many levels cannot all have met an eigenvalue by chance.
const MAX_BARRED: u32 = DEPTH / 3;
/// The most steps of a piece.
const MAX_STEPS: usize = 5_000_000;
/// The prepared solves that are kept: a level and its neighbours. Where there are several pieces, each passes
/// through the same levels, so there may be as many as the second figure, in so many bytes. Saves time.
const KEPT: (usize, usize, f64) = (3, 24, 1e9);
/// Pieces whose lengths differ by this share, as those of a table with rounded times do, take the same steps.
const SAME_LENGTH: f64 = 1e-10;

/// The tolerance of a step, for that of the solver.
pub(super) fn step_tolerance<T: Scalar>(tolerance: f64) -> f64 {
    let (least, most) = STEP_TOLERANCE_RANGE;
    (STEP_TOLERANCE * tolerance).clamp(least, most).max(LEAST_TOLERANCE * T::EPSILON)
}

/// One step. Its methods take a share of it.
#[derive(Clone, Copy)]
pub(super) struct Step<'p> {
    piece: &'p Piece,
    /// The length of the piece as the steps take it, and the time that is left after it.
    span: f64,
    after: f64,
    tick: u128,
    level: u32,
}

impl Step<'_> {
    fn part(ticks: u128) -> f64 {
        ticks as f64 / END as f64
    }

    pub fn length(&self) -> f64 {
        self.span * Self::part(1 << self.level)
    }

    /// The s in the matrix s E − A of each stage.
    pub fn shift(&self) -> f64 {
        (DIAGONAL * self.length()).recip()
    }

    fn covered(&self, share: f64) -> f64 {
        Self::part(self.tick) + share * Self::part(1 << self.level)
    }

    pub fn time(&self, share: f64) -> f64 {
        match self.covered(share) {
            1.0 => self.piece.end,
            covered => self.piece.start + self.piece.length() * covered,
        }
    }

    pub fn time_to_go(&self, share: f64) -> f64 {
        let rest = Self::part(END - self.tick - (1 << self.level))
            + (1.0 - share) * Self::part(1 << self.level);
        self.after + self.piece.length() * rest
    }

    pub fn middle_of_piece(&self) -> f64 {
        self.piece.start + self.piece.length() / 2.0
    }

    /// The time to go, moved at least `margin` into the piece from any end that it shares with another.
    pub fn inner_time_to_go(&self, share: f64, margin: f64) -> f64 {
        let least = if self.after > 0.0 { self.after + margin } else { f64::MIN_POSITIVE };
        self.time_to_go(share).min(self.after + self.piece.length() - margin).max(least)
    }

    /// The signals of the piece.
    pub fn signals(&self, share: f64) -> Vec<f64> {
        self.piece.at(self.covered(share))
    }

    pub fn ends_piece(&self) -> bool {
        self.tick + (1 << self.level) == END
    }
}

/// A model in time, which keeps its own state.
pub(super) trait Marcher {
    /// What the stages of a step solve with.
    type Solve;
    /// The state at the end of a step.
    type Point;

    /// The solve for this `shift`, with its bytes on all ranks.
    fn prepare(&self, shift: f64) -> Result<(Self::Solve, f64)>;

    /// Takes up the signals at the start of `step`, which is the first of its piece.
    fn enter(&mut self, step: Step<'_>) -> Result<()>;

    /// The point after `step`, and its error over what is allowed.
    fn attempt(&self, solve: &mut Self::Solve, step: Step<'_>) -> Result<(Self::Point, f64)>;

    /// Moves to the `point` after `step`, and says whether to go on.
    fn accept(&mut self, point: Self::Point, step: Step<'_>) -> Result<ControlFlow<()>>;
}

/// Takes `model` through the `pieces`, in steps no longer than `longest`.
pub(super) fn march<M: Marcher>(
    model: &mut M,
    pieces: &[Piece],
    longest: f64,
    (monitor, tolerance): (&Monitor<'_>, f64),
) -> Result<()> {
    let (start, end) = (pieces[0].start, pieces[pieces.len() - 1].end);
    let cache = match pieces.len() {
        1 => ShiftCache::new(KEPT.0, f64::INFINITY),
        _ => ShiftCache::new(KEPT.1, KEPT.2),
    };
    let (mut solves, mut span, mut opening) = (Solves { cache, barred: 0 }, 0.0f64, f64::INFINITY);
    for piece in pieces {
        if (piece.length() - span).abs() > SAME_LENGTH * span {
            (span, solves.barred) = (piece.length(), 0);
        }
        let level_for =
            |length: f64| DEPTH.saturating_sub((span / length).log2().ceil().max(0.0) as u32);
        let top = level_for(longest);
        // A piece is likely to start as the last one did.
        let mut step = Step {
            piece,
            span,
            after: end - piece.end,
            tick: 0,
            level: top.min(level_for(opening)),
        };
        model.enter(step)?;
        for count in 0.. {
            if count == MAX_STEPS {
                return Err(stuck(step, &format!("it has taken {MAX_STEPS} steps")));
            }
            announce(monitor, tolerance, (step.time(0.0) - start) / (end - start))?;
            let error = match solves.at(model, step.shift()).and_then(|it| model.attempt(it, step))
            {
                Ok((next, error)) if error <= 1.0 => {
                    let rise = ((AIM / error).log2() / ORDER).clamp(0.0, LEVEL_CHANGE.0) as u32;
                    if step.tick == 0 {
                        opening = step.length() * f64::from(1 << rise) * (1.0 + SAME_LENGTH);
                    }
                    if model.accept(next, step)?.is_break() {
                        return Ok(());
                    }
                    if step.ends_piece() {
                        break;
                    }
                    step.tick += 1 << step.level;
                    let longest = (step.level + rise).min(step.tick.trailing_zeros()).min(top);
                    step.level = solves.allowed(longest).unwrap_or(step.level);
                    continue;
                }
                Ok((_, error)) => error,
                // The shift has met an eigenvalue of an unstable model. Other lengths avoid it.
                Err(error) if solves.bar(step.level, &error) => ORDER.exp2(),
                Err(error) => return Err(error.within("simulating")),
            };
            let fall = (error.log2() / ORDER).ceil().min(LEVEL_CHANGE.1);
            let shorter = step.level.checked_sub(fall as u32).and_then(|it| solves.allowed(it));
            step.level = shorter.ok_or_else(|| stuck(step, "no step is short enough"))?;
        }
    }
    Ok(())
}

fn stuck(step: Step<'_>, cause: &str) -> Error {
    let time = step.time(0.0);
    let message = format!(
        "the simulation stops at t = {time:.3e}, as {cause}; shorten the horizon, or ask for a \
         looser tolerance"
    );
    Error::new(ErrorKind::Numerical, message)
}

/// `error` over `scale`; 0 for no error, and infinite for what is no number.
pub(super) fn share(error: f64, scale: f64) -> f64 {
    match error / scale {
        _ if error == 0.0 => 0.0,
        share if share.is_nan() => f64::INFINITY,
        share => share,
    }
}

/// The solves of the levels that were used last, and the levels whose solves fail.
struct Solves<S> {
    cache: ShiftCache<S>,
    /// A bit for each level.
    barred: u128,
}

impl<S> Solves<S> {
    fn at(&mut self, model: &impl Marcher<Solve = S>, shift: f64) -> Result<&mut S> {
        for missing in self.cache.make_room(&[shift.into()]) {
            let (solve, bytes) = model.prepare(shift)?;
            self.cache.insert(missing, solve, bytes);
        }
        Ok(self.cache.get(&[shift.into()]).swap_remove(0))
    }

    /// Bars `level` if `error` may come from its shift.
    fn bar(&mut self, level: u32, error: &Error) -> bool {
        self.barred |= 1 << level;
        let kinds = [ErrorKind::Singular, ErrorKind::InnerSolve, ErrorKind::Overflow];
        error.is_own(&kinds) && self.barred.count_ones() <= MAX_BARRED
    }

    /// The highest level up to `level` that is not barred.
    fn allowed(&self, level: u32) -> Option<u32> {
        (0..=level).rev().find(|level| self.barred >> level & 1 == 0)
    }
}
