//! Thins a vertex separator by local moves, after Fiduccia and Mattheyses.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::graph::Graph;

/// The marks of the vertices of the region that is cut. Any other vertex has the mark 0.
pub(super) const NEAR: u32 = 1;
pub(super) const FAR: u32 = 2;
/// A vertex of the separator has at least this mark.
pub(super) const BETWEEN: u32 = 3;

/// Speed only: the most times that a separator is pushed each way.
const ROUNDS: usize = 12;
/// Speed only: the moves without a gain after which a push ends, for each vertex of the separator.
const PATIENCE: usize = 8;
/// Speed only: a push also ends at this many times its lowest cost, from which it seldom recovers.
const WORST_DETOUR: f64 = 1.5;
/// Speed only: each side holds at least one in this many vertices, which keeps the tree shallow.
const IMBALANCE: usize = 7;
/// Speed only: this is added to each size, so that of empty separators the best balanced wins.
const TIE_BREAK: f64 = 0.01;

/// The size of a separator, for the balance that it gives; lower is better.
pub(super) fn cost(near: usize, far: usize, between: usize) -> f64 {
    if near.min(far) * IMBALANCE < near + far + between {
        return f64::INFINITY;
    }
    (between as f64 + TIE_BREAK) / (near as f64 * far as f64)
}

pub(super) struct Cut<'a> {
    pub(super) graph: &'a Graph,
    pub(super) marks: &'a mut [u32],
    pub(super) separator: Vec<u32>,
    /// The vertices on the near and the far side.
    pub(super) sides: [usize; 2],
}

impl Cut<'_> {
    /// Pushes the separator to and fro for as long as that helps.
    pub(super) fn refine(mut self) {
        for _ in 0..ROUNDS {
            if !(self.push(NEAR, FAR) | self.push(FAR, NEAR)) {
                break;
            }
        }
    }

    /// Moves vertices of the separator to the side `to`. Each pulls its neighbours on the side
    /// `from` into the separator, so those with the fewest go first. Moves that make it worse are
    /// tried too, and all after the best state are undone. Returns whether any is kept.
    fn push(&mut self, to: u32, from: u32) -> bool {
        let Self { graph, marks, separator, sides } = self;
        // Among equals the latest goes first, so that a bulge is followed to its end.
        let (mut heap, mut clock) = (BinaryHeap::new(), 0_u32);
        // In the separator, a mark counts the neighbours that the vertex would pull in.
        let mut enter = |marks: &mut [u32], heap: &mut BinaryHeap<_>, vertex: u32, pulls: u32| {
            marks[vertex as usize] = BETWEEN + pulls;
            clock += 1;
            heap.push((Reverse(pulls), clock, vertex));
        };
        let pulls = |marks: &[u32], vertex: u32| {
            graph.of(vertex).iter().filter(|&&v| marks[v as usize] == from).count() as u32
        };
        for &vertex in separator.iter() {
            let count = pulls(marks, vertex);
            enter(marks, &mut heap, vertex, count);
        }
        let (size, mut moved) = (separator.len(), Vec::new());
        let after = |moves: usize, pulled: usize| {
            let mut sides = *sides;
            sides[(to - NEAR) as usize] += moves;
            sides[(from - NEAR) as usize] -= pulled;
            (sides, cost(sides[0], sides[1], size + pulled - moves))
        };
        let (mut best, mut lowest) = ((0, 0), after(0, 0).1);
        let patience = PATIENCE * size;
        while let Some((Reverse(count), _, vertex)) = heap.pop() {
            if marks[vertex as usize] != BETWEEN + count {
                continue;
            }
            marks[vertex as usize] = to;
            moved.push(vertex);
            for &pulled in graph.of(vertex) {
                if marks[pulled as usize] != from {
                    continue;
                }
                separator.push(pulled);
                let count = pulls(marks, pulled);
                enter(marks, &mut heap, pulled, count);
                for &other in graph.of(pulled) {
                    if let Some(count) = marks[other as usize].checked_sub(BETWEEN + 1) {
                        enter(marks, &mut heap, other, count);
                    }
                }
            }
            let state = (moved.len(), separator.len() - size);
            let now = after(state.0, state.1).1;
            if now < lowest {
                (best, lowest) = (state, now);
            } else if state.0 > best.0 + patience || now > WORST_DETOUR * lowest {
                break;
            }
        }
        *sides = after(best.0, best.1).0;
        moved[best.0..].iter().for_each(|&vertex| marks[vertex as usize] = BETWEEN);
        separator.drain(size + best.1..).for_each(|vertex| marks[vertex as usize] = from);
        separator.retain(|&vertex| marks[vertex as usize] >= BETWEEN);
        best.0 > 0
    }
}
