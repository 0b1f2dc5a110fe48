//! The choice of a fill-reducing ordering.

use super::dissection;
use super::graph::Graph;
use super::tree::Tree;
use crate::linalg::parallel;
use crate::{Error, ErrorKind, Result};

/// Speed only: below this many vertices minimum degree is good enough.
const DISSECT_FROM: usize = 10_000;

/// The elimination tree of the ordering that needs fewer multiplications. Minimum degree wins on
/// networks and most unstructured plane meshes; dissection on grids and solid meshes.
pub(super) fn choose(graph: &Graph) -> Result<Tree> {
    let by_degree = || minimum_degree(graph).map(|order| Tree::new(graph, &order));
    if graph.len() < DISSECT_FROM {
        return by_degree();
    }
    let (dissected, other) =
        parallel::join(|| Tree::new(graph, &dissection::order(graph)), by_degree);
    let better = other.ok().filter(|tree| tree.multiplications() < dissected.multiplications());
    Ok(better.unwrap_or(dissected))
}

/// The approximate minimum degree ordering.
fn minimum_degree(graph: &Graph) -> Result<Vec<u32>> {
    let (n, entries) = (graph.len(), graph.entries());
    if entries == 0 {
        return Ok((0..n as u32).collect());
    }
    let order = i32::try_from(entries).ok().and_then(|_| {
        let (mut starts, mut indices) = (vec![0], Vec::with_capacity(entries));
        for vertex in 0..n as u32 {
            indices.extend(graph.of(vertex).iter().map(|&v| v as i32));
            starts.push(indices.len() as i32);
        }
        feral_amd::amd_order(&feral_amd::CscPattern::new(n, &starts, &indices)?).ok()
    });
    let too_large = || {
        let message = format!("a pattern with {entries} entries is too large to order");
        Error::new(ErrorKind::TooLarge, message)
    };
    Ok(order.ok_or_else(too_large)?.into_iter().map(|v| v as u32).collect())
}
