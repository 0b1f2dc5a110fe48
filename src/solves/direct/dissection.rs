//! Nested dissection along the level sets of distances.
//!
//! The vertices at one distance from a source separate the nearer from the farther. A few distances
//! from far-apart sources serve as coordinates, so that most cuts are chosen from histograms and do
//! not read the graph. Where a level set is thick, as in an unstructured or a solid mesh, the
//! coordinates are measured anew from time to time, and the cut is refined.

use std::cmp::Ordering;

use super::graph::Graph;
use super::separator::{BETWEEN, Cut, FAR, NEAR, cost};

/// Speed only: the distances from single vertices, enough for the corners of a plane mesh.
const POINTS: usize = 4;
/// Speed only: those from the vertices that are farthest from two points at once. Where diagonal
/// steps count as one, as on a 9-point grid, only these have straight level sets.
const PAIRS: usize = 3;
const AXES: usize = POINTS + PAIRS;

/// Speed only: a region of at most this many vertices is not cut, as it can fill in little.
const LEAF: usize = 5;
/// Speed only: a separator of fewer vertices is not worth refining.
const LEAST_THICK: usize = 16;
/// Speed only: a row is dense beyond this many times √n entries, as in minimum degree.
const DENSE_ROOTS: usize = 10;
/// Speed only: a row is also dense beyond this many times the mean degree.
const DENSE_MEANS: usize = 100;
/// Speed only: a region of fewer vertices is not measured anew for a thick level.
const REMEASURE_FROM: usize = 1000;
/// Speed only: a thick level has the keys measured anew once the region has shrunk by this factor.
const SHRUNK_IF_THICK: usize = 8;
/// Speed only: the same where no level is balanced; it bounds the passes over the graph.
const SHRUNK_IF_UNCUT: usize = 2;

#[derive(Clone, Copy)]
struct Vertex {
    id: u32,
    /// Twice the distance, plus one if a neighbour lies farther. The vertices with one odd key thus
    /// separate those with smaller keys from those with larger ones.
    keys: [u32; AXES],
}

/// Vertices that are ordered among themselves, in place.
struct Region<'a> {
    vertices: &'a mut [Vertex],
    /// The size of the enclosing region in which the keys were measured, if they were.
    measured: Option<usize>,
}

/// The separator of the vertices with one key.
#[derive(Clone, Copy)]
struct Level {
    axis: usize,
    key: u32,
    /// The vertices with smaller keys, and with larger ones.
    sides: [usize; 2],
    between: usize,
}

impl Level {
    /// Whether it is longer than the diagonal of a square grid of the region's size.
    fn is_thick(&self) -> bool {
        self.between >= LEAST_THICK && self.between > (2 * (self.sides[0] + self.sides[1])).isqrt()
    }
}

/// The vertices in the order of their elimination.
pub(super) fn order(graph: &Graph) -> Vec<u32> {
    let n = graph.len();
    // A dense row would bring all vertices close together. It goes last.
    let dense = (DENSE_ROOTS * n.isqrt()).min(DENSE_MEANS * graph.entries().div_ceil(n));
    let is_sparse = |&id: &u32| graph.of(id).len() <= dense;
    let ids = 0..n as u32;
    let mut vertices = Vec::with_capacity(n);
    vertices.extend(ids.clone().filter(is_sparse).map(|id| Vertex { id, keys: [0; AXES] }));
    let marks = vec![OUTSIDE; n];
    Dissector { graph, marks, queue: Vec::new(), histogram: Vec::new(), moved: Default::default() }
        .dissect(&mut vertices);
    vertices.iter().map(|vertex| vertex.id).chain(ids.filter(|id| !is_sparse(id))).collect()
}

/// Marks of vertices, beside their keys.
const OUTSIDE: u32 = 0;
const UNSEEN: u32 = u32::MAX;

struct Dissector<'a> {
    graph: &'a Graph,
    /// [`OUTSIDE`] for every vertex, between uses.
    marks: Vec<u32>,
    queue: Vec<u32>,
    histogram: Vec<u32>,
    moved: [Vec<Vertex>; 2],
}

impl Dissector<'_> {
    fn dissect(&mut self, vertices: &mut [Vertex]) {
        let mut pending = vec![Region { vertices, measured: None }];
        while let Some(Region { vertices, measured }) = pending.pop() {
            let size = vertices.len();
            if size <= LEAF {
                continue;
            }
            let Some(then) = measured else {
                self.measure(vertices, &mut pending);
                continue;
            };
            let stale = (REMEASURE_FROM..then / SHRUNK_IF_THICK).contains(&size);
            match self.best_level(vertices) {
                Some(level) if !(level.is_thick() && stale) => {
                    let pieces = self.cut(vertices, level);
                    pending.extend(pieces.map(|vertices| Region { vertices, measured }));
                }
                _ if size <= then / SHRUNK_IF_UNCUT => self.measure(vertices, &mut pending),
                // This is no mesh, and minimum degree will do better.
                _ => {}
            }
        }
    }

    /// Appends to the queue the unseen vertices that those from `from` on reach, and marks them
    /// with their keys.
    fn spread(&mut self, mut from: usize) {
        self.queue[from..].iter().for_each(|&source| self.marks[source as usize] = 2);
        while let Some(&vertex) = self.queue.get(from) {
            let (key, mut leads_on) = (self.marks[vertex as usize], false);
            for &next in self.graph.of(vertex) {
                let mark = &mut self.marks[next as usize];
                leads_on |= *mark > key + 1;
                if *mark == UNSEEN {
                    *mark = key + 2;
                    self.queue.push(next);
                }
            }
            self.marks[vertex as usize] = key + u32::from(leads_on);
            from += 1;
        }
    }

    fn mark(&mut self, vertices: &[Vertex], mark: u32) {
        vertices.iter().for_each(|vertex| self.marks[vertex.id as usize] = mark);
        self.queue.clear();
    }

    /// Gives a connected region its keys, and splits any other into its components.
    fn measure<'r>(&mut self, mut vertices: &'r mut [Vertex], pending: &mut Vec<Region<'r>>) {
        self.mark(vertices, UNSEEN);
        let mut sizes = Vec::new();
        for vertex in &*vertices {
            if self.marks[vertex.id as usize] == UNSEEN {
                let from = self.queue.len();
                self.queue.push(vertex.id);
                self.spread(from);
                sizes.push(self.queue.len() - from);
            }
        }
        if sizes.len() > 1 {
            vertices.iter_mut().zip(&self.queue).for_each(|(vertex, &id)| vertex.id = id);
            self.mark(vertices, OUTSIDE);
            for size in sizes {
                let component = vertices.split_off_mut(..size).expect("the sizes add up");
                pending.push(Region { vertices: component, measured: None });
            }
            return;
        }
        let graph = self.graph;
        // Each vertex's claim to be a source of the next axis.
        let claim = |vertex: &Vertex, axis: usize, start: u32| {
            let distance = |axis: usize| vertex.keys[axis] / 2;
            match axis {
                0 => start / 2,
                1..POINTS => (0..axis).map(distance).min().unwrap_or(0),
                _ => distance((axis - POINTS) % PAIRS) + distance((axis - POINTS + 1) % PAIRS),
            }
        };
        let mut sources = Vec::new();
        for axis in 0..=AXES {
            let mut best = 0;
            sources.clear();
            for vertex in &mut *vertices {
                let key = std::mem::replace(&mut self.marks[vertex.id as usize], UNSEEN);
                if axis > 0 {
                    vertex.keys[axis - 1] = key;
                }
                let claim = claim(vertex, axis, key);
                if claim > best {
                    best = claim;
                    sources.clear();
                }
                if claim == best {
                    sources.push(vertex.id);
                }
            }
            self.queue.clear();
            match axis {
                // Corners have the fewest neighbours.
                0..POINTS => self.queue.extend(sources.iter().min_by_key(|&&v| graph.of(v).len())),
                POINTS..AXES => self.queue.extend(&sources),
                _ => self.mark(vertices, OUTSIDE),
            }
            self.spread(0);
        }
        pending.push(Region { measured: Some(vertices.len()), vertices });
    }

    /// The level of the lowest cost, if any is balanced enough.
    fn best_level(&mut self, vertices: &[Vertex]) -> Option<Level> {
        let (mut low, mut high) = ([u32::MAX; AXES], [0; AXES]);
        for vertex in vertices {
            for (axis, &key) in vertex.keys.iter().enumerate() {
                (low[axis], high[axis]) = (low[axis].min(key), high[axis].max(key));
            }
        }
        let mut starts = [0; AXES + 1];
        (0..AXES).for_each(|a| starts[a + 1] = starts[a] + (high[a] - low[a]) as usize + 1);
        self.histogram.clear();
        self.histogram.resize(starts[AXES], 0);
        for vertex in vertices {
            (0..AXES)
                .for_each(|a| self.histogram[starts[a] + (vertex.keys[a] - low[a]) as usize] += 1);
        }
        let (mut best, mut lowest) = (None, f64::INFINITY);
        for axis in 0..AXES {
            let mut near = 0;
            for (&count, key) in
                self.histogram[starts[axis]..starts[axis + 1]].iter().zip(low[axis]..)
            {
                let count = count as usize;
                let far = vertices.len() - near - count;
                if key % 2 == 1 && cost(near, far, count) < lowest {
                    (best, lowest) = (
                        Some(Level { axis, key, sides: [near, far], between: count }),
                        cost(near, far, count),
                    );
                }
                near += count;
            }
        }
        best
    }

    /// Cuts at or near the level. Moves the separator to the end, and returns the two sides.
    fn cut<'r>(&mut self, all: &'r mut [Vertex], level: Level) -> [&'r mut [Vertex]; 2] {
        let Level { axis, key, sides, .. } = level;
        let side = |vertex: &Vertex| match vertex.keys[axis].cmp(&key) {
            Ordering::Less => NEAR,
            Ordering::Greater => FAR,
            Ordering::Equal => BETWEEN,
        };
        let refined = level.is_thick();
        if refined {
            all.iter().for_each(|vertex| self.marks[vertex.id as usize] = side(vertex));
            let separator = all.iter().filter(|v| side(v) == BETWEEN).map(|v| v.id).collect();
            Cut { graph: self.graph, marks: &mut self.marks, separator, sides }.refine();
        }
        let mut near = 0;
        self.moved.iter_mut().for_each(Vec::clear);
        for at in 0..all.len() {
            let vertex = all[at];
            let mark = || std::mem::replace(&mut self.marks[vertex.id as usize], OUTSIDE);
            match refined.then(mark).unwrap_or_else(|| side(&vertex)) {
                NEAR => {
                    all[near] = vertex;
                    near += 1;
                }
                other => self.moved[usize::from(other != FAR)].push(vertex),
            }
        }
        let (near, rest) = all.split_at_mut(near);
        let (far, separator) = rest.split_at_mut(self.moved[0].len());
        far.copy_from_slice(&self.moved[0]);
        separator.copy_from_slice(&self.moved[1]);
        [near, far]
    }
}
