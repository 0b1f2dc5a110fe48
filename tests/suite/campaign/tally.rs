//! Counts the verdicts of a campaign, and prints them.

use std::collections::BTreeMap;

use super::judge::{Verdict, setup};
use super::problems::{KINDS, kind};

/// A seed and its verdict.
pub type Judged = (u64, Verdict);

#[derive(Default)]
pub struct Tally {
    pub solved: usize,
    warned: usize,
    full: usize,
    projected: usize,
    pub multigrid: usize,
    faults: usize,
    unjudged: usize,
    reasons: BTreeMap<String, usize>,
    overestimates: Vec<f64>,
}

impl Tally {
    pub fn of<'a>(verdicts: impl IntoIterator<Item = &'a Judged>) -> Self {
        let mut tally = Self::default();
        for (seed, verdict) in verdicts {
            tally.faults += usize::from(verdict.fault(setup(*seed).tolerance).is_some());
            match verdict {
                &Verdict::Claimed { overestimate, filled, warned, full, multigrid, .. } => {
                    tally.solved += 1;
                    tally.warned += usize::from(warned);
                    tally.full += usize::from(full);
                    tally.multigrid += usize::from(multigrid);
                    tally.projected += usize::from(filled < 1.0);
                    tally.overestimates.extend(overestimate);
                }
                Verdict::Declined(reason) => *tally.reasons.entry(reason.clone()).or_default() += 1,
                Verdict::Refused(_) => *tally.reasons.entry("Refused".into()).or_default() += 1,
                Verdict::NoReference => tally.unjudged += 1,
            }
        }
        tally.overestimates.sort_by(f64::total_cmp);
        tally
    }

    fn print_row(&self, name: &str) {
        let Self { solved, warned, full, unjudged, faults, .. } = self;
        let declined: usize = self.reasons.values().sum();
        let reasons: Vec<_> = self.reasons.iter().map(|(why, n)| format!("{why} {n}")).collect();
        println!(
            "| {name} | {solved} | {warned} | {full} | {declined} | {unjudged} | {faults} | {} |",
            reasons.join(", ")
        );
    }
}

/// A row for each kind and one for all, and the percentiles of the estimate over the true error.
pub fn print_table(verdicts: &[Judged]) {
    println!("| Kind | Solved | Warned | Full size | Declined | No reference | Wrong | Reasons |");
    println!("|---|---|---|---|---|---|---|---|");
    for (index, name) in KINDS.iter().enumerate() {
        let mut of_kind = verdicts.iter().filter(|(seed, _)| kind(*seed) == index).peekable();
        if of_kind.peek().is_some() {
            Tally::of(of_kind).print_row(name);
        }
    }
    let all = Tally::of(verdicts);
    all.print_row("all");
    println!("solved {}, of which {} on a basis smaller than the model", all.solved, all.projected);
    println!("{} of them by multigrid", all.multigrid);
    let count = all.overestimates.len();
    for percent in [0, 1, 10, 50, 90, 99] {
        if let Some(ratio) = all.overestimates.get(count * percent / 100) {
            println!("estimate / true error, percentile {percent} of {count}: {ratio:.2}");
        }
    }
}
