//! Which attempts the solver makes, and which result it keeps. Both are pure functions of the
//! attempts so far.

use crate::monitor::Shortfall;
use crate::steady::NO_DIGIT;
use crate::subspace::{Patience, Space};
use crate::{Error, ErrorKind, Result};

/// Up to this many states, or this many times the columns of the data, projection saves nothing.
pub(super) const SMALL: (usize, usize) = (48, 4);

/// Up to this many states, the full size is tried where projection fails. Saves refusals.
const AFFORDABLE: usize = 2500;

/// The same two numbers of states under a schedule, whose small equation costs some fifty times as much, and is solved
/// more often on the way. Saves time.
const SCHEDULED: (usize, usize) = (100, 500);

/// Past this share of the states, the remaining bases would cost more than the full size. The second is for a
/// schedule, whose bases grow in longer strides. Saves time.
const WORTH_PROJECTING: (usize, usize) = (3, 5);
const WORTH_CORRECTING: (usize, usize) = (4, 5);

/// A projection that has no correct digit on one part in so many of the states will not finish within
/// that share. Saves time.
const FIRST_DIGIT_PARTS: usize = 4;

/// Where each block takes a dense factorisation, it gets only so many, which cost a third of the full
/// size. Saves time.
const DENSE_BLOCKS: usize = 14;

/// Up to this product of the fastest rate and the horizon, products alone beat iterative solves.
/// Saves time.
pub(super) const MILD: f64 = 400.0;

/// Steps whose errors were magnified are repeated so as to end at this share of the tolerance. Saves
/// refusals.
const REPEAT_AIM: f64 = 0.3;

/// The most columns in double-double arithmetic, at which a solve takes ten seconds or more. Saves time.
pub(super) const EXTENDED_COLUMNS: usize = 300;

/// The columns that are spent on showing that a hopeless problem has no solution. Saves time.
const HOPELESS_COLUMNS: usize = 100;

/// What the plan knows of a problem.
#[derive(Clone, Copy, Debug)]
pub(super) struct Situation {
    /// The space that was asked for, or `None` for a user's generator.
    pub space: Option<Space>,
    pub tolerance: f64,
    /// The least that the scalar allows.
    pub least_tolerance: f64,
    pub steps: usize,
    /// Whether the user has fixed the rank cut, and so wants the time steps whatever their error.
    pub fixed_cut: bool,
    pub max_columns: usize,
    pub states: usize,
    /// The columns of the first block.
    pub data_columns: usize,
    /// The fastest rate times the horizon.
    pub stiffness: f64,
    pub exact_solves: bool,
    pub preconditioned: bool,
    /// Whether most blocks take a factorisation of their own, and that of a dense matrix.
    pub dear_blocks: bool,
    pub distributed: bool,
    /// Whether so many modes grow, and so fast, that there is a solution only if the data miss them.
    pub hopeless: bool,
    /// Whether there is an inner product that balances the states.
    pub can_balance: bool,
    /// Whether there is one of the model's energy.
    pub has_energy: bool,
    /// Whether the equation has a [`StandardForm`](crate::riccati::StandardForm).
    pub has_standard_form: bool,
    /// Whether the settings leave no cause for time steps of the solver's own.
    pub one_basis: bool,
    /// Whether the equation varies in time.
    pub scheduled: bool,
}

/// The inner product of an attempt. Time steps reckon their errors in the model's own norm, so they have
/// no other.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Metric {
    Own,
    Balanced,
    Energy,
    /// That of the result's own states, in which E has been divided out beforehand.
    Standard,
}

/// One way of solving a problem.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Attempt {
    /// `None` for the user's generator.
    pub space: Option<Space>,
    pub metric: Metric,
    /// Whether the projected equation is solved in double-double arithmetic.
    pub extended: bool,
    /// The equal time steps.
    pub steps: usize,
    pub max_columns: usize,
    pub patience: Option<Patience>,
    /// Whether a basis at its limit leads to shorter time steps.
    pub may_shorten: bool,
    /// The tolerance that the time steps share.
    pub aim: f64,
}

/// What the plan knows of a result.
#[derive(Clone, Copy, Debug)]
pub(super) struct Summary {
    /// Whether it meets the tolerance relative to the largest norms of all. If it does, the estimate
    /// and the shortfall are those of its late errors.
    pub usable: bool,
    pub estimate: f64,
    pub shortfall: Option<Shortfall>,
    pub columns: usize,
    pub steps: usize,
    /// Whether every time step kept to its share of the tolerance.
    pub kept_shares: bool,
}

/// An attempt, and how it ended. An error that is the user's ends the solve, and never comes here.
pub(super) type Tried = (Attempt, Result<Summary, ErrorKind>);

impl Situation {
    /// Refuses a request for the full size that cannot be met.
    pub fn check(&self) -> Result<()> {
        let (n, limit) = (self.states, self.max_columns);
        match self.space {
            Some(Space::Full) if self.distributed => Err(Error::invalid(
                "the full size cannot be spread over ranks; choose another space",
            )),
            Some(Space::Full) if n > limit => Err(Error::new(
                ErrorKind::TooLarge,
                format!(
                    "solving at full size takes {n} columns, and the limit is {limit}; choose another space"
                ),
            )),
            _ => Ok(()),
        }
    }

    /// The attempts that suit the problem in so many `steps` and one inner product, the cheapest first.
    fn candidates(&self, steps: usize, metric: Metric) -> Vec<Attempt> {
        let (n, max_columns, aim) = (self.states, self.max_columns, self.tolerance);
        let may_shorten = metric == Metric::Own;
        let exists = if metric == Metric::Energy { self.has_energy } else { self.can_balance };
        if !(may_shorten || (exists && steps == 1)) {
            return Vec::new();
        }
        let within = |space| Attempt {
            space,
            metric,
            extended: false,
            steps,
            max_columns,
            patience: None,
            may_shorten,
            aim,
        };
        if self.space != Some(Space::Auto) {
            return vec![within(self.space)];
        }
        let stiff = self.exact_solves || self.preconditioned || self.stiffness > MILD;
        let projected = within(Some(if stiff { Space::Rational } else { Space::Polynomial }));
        let full = within(Some(Space::Full));
        let (share, whole) = if self.scheduled { WORTH_CORRECTING } else { WORTH_PROJECTING };
        let brief = n * share / whole;
        let blocks = if self.dear_blocks { DENSE_BLOCKS } else { usize::MAX };
        let patience = Some(Patience { columns: n / FIRST_DIGIT_PARTS, blocks });
        let brief = Attempt { max_columns: brief, patience, may_shorten: false, ..projected };
        let (small, affordable) = if self.scheduled { SCHEDULED } else { (SMALL.0, AFFORDABLE) };
        let mut list = match n <= affordable.min(max_columns) && steps == 1 && !self.distributed {
            true if n <= small.max(SMALL.1 * self.data_columns) => vec![full, projected],
            true => vec![brief, full, projected],
            false => vec![projected],
        };
        if stiff && !self.exact_solves {
            list.push(within(Some(Space::Polynomial)));
        }
        list
    }

    /// The attempts in so many `steps`, in every inner product.
    fn in_steps(&self, steps: usize) -> Vec<Attempt> {
        // Balancing can do harm, as on a chain of integrators, so the model's own inner product follows.
        let plain = [Metric::Balanced, Metric::Own].map(|it| self.candidates(steps, it)).concat();
        let mut list = self.candidates(steps, Metric::Energy);
        if list.is_empty() {
            return plain;
        }
        // A structure is projected in its energy. At full size, the unit vectors round less.
        let is_full = |it: &Attempt| it.space == Some(Space::Full);
        if let Some((at, &unmixed)) =
            list.iter().position(is_full).zip(plain.iter().find(|it| is_full(it)))
        {
            list.insert(at, unmixed);
        }
        list.extend(
            plain.into_iter().filter(|it| !self.one_basis && it.may_shorten && !is_full(it)),
        );
        list
    }

    /// Whether an attempt ended for a reason that more columns in its space would not cure.
    fn is_final(&self, (attempt, ending): &Tried) -> bool {
        let brief = attempt.max_columns < self.max_columns;
        ending.is_ok_and(|it| !(brief && it.shortfall == Some(Shortfall::ColumnLimit)))
    }

    /// The second run of an attempt, if its time steps are the reason for the miss.
    fn repeat(&self, &(attempt, ending): &Tried) -> Option<Attempt> {
        let summary = ending.ok().filter(|_| attempt.aim == self.tolerance)?;
        if summary.kept_shares {
            // Later steps magnified the errors of earlier ones.
            let aim = REPEAT_AIM * self.tolerance * (self.tolerance / summary.estimate);
            return (aim >= self.least_tolerance).then_some(Attempt { aim, ..attempt });
        }
        // Steps of the solver's own did not help, and their cuts may have done harm.
        (summary.shortfall == Some(Shortfall::ColumnLimit) && summary.steps > attempt.steps)
            .then_some(Attempt { may_shorten: false, ..attempt })
    }

    /// The projection that shows whether a hopeless problem has any correct digit after all.
    fn brief_look(&self) -> Option<Attempt> {
        let mut candidates = self.candidates(self.steps, Metric::Own).into_iter();
        let max_columns = self.max_columns.min(self.data_columns + HOPELESS_COLUMNS);
        let projected = candidates.find(|it| it.space != Some(Space::Full))?;
        Some(Attempt { max_columns, may_shorten: false, ..projected })
    }

    /// The attempts in double-double arithmetic, after a `best` one that missed, or none with a result.
    fn extended(&self, best: Option<&Tried>) -> Vec<Attempt> {
        let (max_columns, aim) = (self.max_columns.min(EXTENDED_COLUMNS), self.tolerance);
        let extended = |space, metric, max_columns| Attempt {
            space,
            metric,
            extended: true,
            steps: 1,
            max_columns,
            patience: None,
            may_shorten: false,
            aim,
        };
        let rounds =
            |it: &Summary| matches!(it.shortfall, Some(Shortfall::Rounding | Shortfall::TinyGain));
        match best {
            _ if self.scheduled => Vec::new(),
            // The unit vectors add no rounding of their own, so they are best whatever space was asked for.
            _ if self.states <= max_columns && !self.distributed => {
                let unmixed = if self.has_standard_form { Metric::Standard } else { Metric::Own };
                let metrics =
                    [unmixed].into_iter().chain(self.can_balance.then_some(Metric::Balanced));
                metrics.map(|it| extended(Some(Space::Full), it, self.max_columns)).collect()
            }
            Some((attempt, Ok(it))) if rounds(it) && it.columns < max_columns && it.steps == 1 => {
                vec![extended(attempt.space, attempt.metric, max_columns)]
            }
            _ => Vec::new(),
        }
    }

    /// The attempt to make after those `tried`, or `None` if the solve is over.
    pub fn next(&self, tried: &[Tried]) -> Option<Attempt> {
        if tried.iter().any(|(_, ending)| ending.is_ok_and(|it| it.shortfall.is_none())) {
            return None;
        }
        if self.hopeless && self.space != Some(Space::Full) {
            match tried {
                [] => return self.brief_look(),
                [(_, ending)] if !ending.is_ok_and(|it| it.estimate < 1.0) => return None,
                _ => {}
            }
        }
        let is_first_run = |it: &Attempt| self.candidates(it.steps, it.metric).contains(it);
        if let Some(repeat) =
            tried.last().filter(|it| is_first_run(&it.0)).and_then(|it| self.repeat(it))
        {
            return Some(repeat);
        }
        // A projection that has run its course leaves no hope for another that differs only in its space.
        let is_pointless = |attempt: &Attempt| {
            tried.iter().any(|earlier| {
                let projections = ![attempt.space, earlier.0.space].contains(&Some(Space::Full));
                let manner = |it: &Attempt| (it.metric, it.extended, it.steps);
                // Late errors alone are not worth the full size, or another inner product.
                let will_do = earlier.1.is_ok_and(|it| it.usable)
                    && !attempt.extended
                    && earlier.0.steps == attempt.steps;
                // A mode that leaves no solution is not worth the full size of a large model.
                let is_refuted = earlier.1.is_err_and(|kind| kind == ErrorKind::Unstabilizable)
                    && self.states > EXTENDED_COLUMNS
                    && (!projections || attempt.metric == earlier.0.metric);
                earlier.0 == *attempt
                    || is_refuted
                    || ((will_do || (projections && manner(&earlier.0) == manner(attempt)))
                        && self.is_final(earlier))
            })
        };
        let mut list = self.in_steps(self.steps);
        let ordinary = &tried[..tried.partition_point(|it| !it.0.extended)];
        let best = self.best(ordinary).map(|index| &ordinary[index]);
        let at_limit = best
            .is_some_and(|it| it.1.is_ok_and(|it| it.shortfall == Some(Shortfall::ColumnLimit)));
        // An attempt that is too large, or whose solves fail, has lost no digits.
        let refused = best.is_none()
            && !tried.iter().any(|it| {
                matches!(
                    it.1,
                    Err(ErrorKind::Overflow | ErrorKind::Numerical | ErrorKind::Unstabilizable)
                )
            });
        if !(at_limit || refused || (self.fixed_cut && self.steps > 1)) {
            // Time steps can magnify each other's errors where one step has no such trouble.
            list.extend(self.in_steps(1));
            list.extend(self.extended(best));
        }
        list.into_iter().find(|it| !is_pointless(it))
    }

    /// The index of the attempt with the best result.
    pub fn best(&self, tried: &[Tried]) -> Option<usize> {
        // A result that stopped at the solver's own limit has no reason that the user could act on.
        let rank = |it: &Tried| {
            it.1.ok().map(|summary| ((!summary.usable, !self.is_final(it)), summary.estimate))
        };
        let results = tried.iter().enumerate().filter_map(|(index, it)| Some((index, rank(it)?)));
        results.min_by(|(_, a), (_, b)| a.0.cmp(&b.0).then(a.1.total_cmp(&b.1))).map(|it| it.0)
    }

    /// The index of the attempt whose error the user gets, if that says more than any result.
    pub fn failure(&self, tried: &[Tried]) -> Option<usize> {
        let refuted =
            tried.iter().position(|it| it.1.is_err_and(|kind| kind == ErrorKind::Unstabilizable));
        let Some(best) = self.best(tried) else { return refuted.or(tried.len().checked_sub(1)) };
        if refuted.is_some() && tried[best].1.is_ok_and(|it| it.estimate >= NO_DIGIT) {
            return refuted;
        }
        // A result with no correct digit says less than the overflow that a better method met.
        let overflow = tried.iter().enumerate().rposition(|(index, (attempt, ending))| {
            ending.is_err_and(|kind| kind == ErrorKind::Overflow)
                && (index < best || attempt.space == Some(Space::Full))
        });
        overflow.filter(|_| tried[best].1.is_ok_and(|it| it.estimate >= 1.0))
    }
}

#[cfg(test)]
mod tests;
