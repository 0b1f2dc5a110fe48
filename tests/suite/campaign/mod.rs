//! Generated problems of all kinds, with projection forced: none may be wrongly called converged.

mod judge;
mod problems;

use std::collections::BTreeMap;
use std::ops::Range;

use judge::{Verdict, judge, setup};
use problems::KINDS;

/// Judges each seed, prints a table, and returns the share that was solved.
fn campaign(seeds: Range<u64>) -> f64 {
    let mut counts = [[0usize; 3]; KINDS.len()];
    let (mut ratios, mut false_claims, mut reasons, mut projected) =
        (Vec::new(), Vec::new(), BTreeMap::new(), 0);
    for seed in seeds.clone() {
        let (kind, verdict) = judge(seed);
        match verdict {
            Verdict::Claimed { error, estimate, filled } => {
                counts[kind][0] += 1;
                projected += usize::from(filled < 1.0);
                if error > setup(seed).tolerance {
                    false_claims.push((seed, KINDS[kind], setup(seed), error));
                }
                if error > 1e-12 {
                    ratios.push(estimate / error);
                }
            }
            Verdict::Declined(reason) => {
                counts[kind][1] += 1;
                *reasons.entry(reason).or_insert(0) += 1;
            }
            Verdict::NoReference => counts[kind][2] += 1,
        }
    }
    println!("| Kind | Solved | Declined | No reference |\n|---|---|---|---|");
    for (kind, [solved, declined, unjudged]) in KINDS.iter().zip(counts) {
        println!("| {kind} | {solved} | {declined} | {unjudged} |");
    }
    let solved: usize = counts.iter().map(|count| count[0]).sum();
    println!(
        "solved {solved}, of which {projected} on a basis smaller than the model; declined {reasons:?}"
    );
    ratios.sort_by(f64::total_cmp);
    for percent in [0, 1, 10, 50, 90, 99] {
        println!(
            "estimate / true error, percentile {percent} of {}: {:.2}",
            ratios.len(),
            ratios[ratios.len() * percent / 100]
        );
    }
    assert!(false_claims.is_empty(), "false claims of convergence: {false_claims:#?}");
    solved as f64 / seeds.count() as f64
}

#[test]
fn no_false_claim_on_a_slice_of_generated_problems() {
    assert!(campaign(0..75) > 0.75);
}

/// A small basis that converges irregularly; an unstable mode whose residual looks like rounding; and
/// a terminal cost that the rounding of S wipes out.
#[test]
fn no_false_claim_on_problems_that_are_hard_to_estimate() {
    for seed in [1520, 2262, 3349] {
        if let (_, Verdict::Claimed { error, .. }) = judge(seed) {
            assert!(error <= setup(seed).tolerance, "seed {seed}: {error}");
        }
    }
}

#[test]
#[ignore = "takes minutes"]
fn no_false_claim_on_generated_problems() {
    assert!(campaign(100_000..103_000) > 0.8);
}
