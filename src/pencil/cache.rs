//! Prepared solves that are kept for reuse, within a limit.

use num_complex::Complex;

struct Entry<S> {
    shift: Complex<f64>,
    solve: S,
    bytes: f64,
}

/// Solves of type `S` by their shift. The least recently used is dropped first.
pub(crate) struct ShiftCache<S> {
    entries: Vec<Entry<S>>,
    max_entries: usize,
    pub max_bytes: f64,
}

impl<S> ShiftCache<S> {
    pub fn new(max_entries: usize, max_bytes: f64) -> Self {
        Self { entries: Vec::new(), max_entries, max_bytes }
    }

    pub fn holds(&self, shift: Complex<f64>) -> bool {
        self.entries.iter().any(|entry| entry.shift == shift)
    }

    /// Whether `more` solves of the latest one's size would fit.
    pub fn fits(&self, more: usize) -> bool {
        let held: f64 = self.entries.iter().map(|entry| entry.bytes).sum();
        let each = self.entries.last().map_or(0.0, |entry| entry.bytes);
        held + more as f64 * each <= self.max_bytes && self.entries.len() + more <= self.max_entries
    }

    /// The shifts of `wanted` that are not held. Makes room for them, but drops none of `wanted`.
    pub fn make_room(&mut self, wanted: &[Complex<f64>]) -> Vec<Complex<f64>> {
        let missing: Vec<_> = wanted.iter().copied().filter(|&shift| !self.holds(shift)).collect();
        while !missing.is_empty()
            && !self.fits(missing.len())
            && let Some(idle) = self.entries.iter().position(|it| !wanted.contains(&it.shift))
        {
            self.entries.remove(idle);
        }
        missing
    }

    pub fn insert(&mut self, shift: Complex<f64>, solve: S, bytes: f64) {
        self.entries.push(Entry { shift, solve, bytes });
    }

    /// The solves for the distinct shifts `wanted`, in order. All must be held.
    pub fn get(&mut self, wanted: &[Complex<f64>]) -> Vec<&mut S> {
        self.entries.sort_by_key(|entry| wanted.iter().position(|&shift| shift == entry.shift));
        let first = self.entries.len() - wanted.len();
        self.entries[first..].iter_mut().map(|entry| &mut entry.solve).collect()
    }

    pub fn clear(&mut self) {
        self.entries.clear();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_least_recently_used_solve_makes_room_and_a_wanted_one_never_does() {
        let [one, two, three] = [1.0, 2.0, 3.0].map(Complex::from);
        let mut cache = ShiftCache::new(10, 25.0);
        cache.insert(one, "one", 10.0);
        cache.insert(two, "two", 10.0);
        assert_eq!(cache.get(&[two, one]), [&mut "two", &mut "one"]);
        assert_eq!(cache.make_room(&[one, two, three]), [three]);
        assert!(cache.holds(one) && cache.holds(two));
        assert_eq!(cache.make_room(&[three]), [three]);
        assert!(cache.holds(one) && !cache.holds(two));
    }
}
