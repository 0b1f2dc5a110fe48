//! The panels that cover a stretch of time. None passes over a break of the schedule.

use crate::flow::TIME_ROUNDING;
use crate::schedule::Signals;

/// The most strides of a panel, whose solutions are all held at once. Saves memory.
const MAX_STRIDES: usize = 32;

/// The least and the most Chebyshev points of a panel. Beyond them, two panels cost less. Saves time.
const NODES: (usize, usize) = (3, 12);

/// A panel is split only once it has failed with so many points, and its halves start with them. Saves time.
const SPLIT_FROM: usize = 7;

/// Each further point is taken to gain a factor in this range. Saves repeats.
const GAIN: (f64, f64) = (0.02, 0.7);

/// A part of one stretch of the signals.
#[derive(Clone, Debug)]
pub(super) struct Section {
    pub stretch: usize,
    /// Equally spaced times, from its start to its end.
    pub stops: Vec<f64>,
    pub nodes: usize,
    /// The error with so many nodes, and the factor by which the next would lower it.
    pub measured: Option<(f64, f64)>,
    /// Whether explicit steps may cross it at less cost than maps.
    pub may_be_mild: bool,
    /// The length of the first step of collocation, unless that method does not suit it.
    pub first_step: Option<f64>,
    /// Whether `nodes` has been found to be enough.
    pub is_mapped: bool,
}

impl Section {
    pub fn start(&self) -> f64 {
        self.stops[0]
    }

    pub fn span(&self) -> f64 {
        self.stops[self.stops.len() - 1] - self.start()
    }

    pub fn strides(&self) -> usize {
        self.stops.len() - 1
    }

    /// The error that the rounding of its times can cause, if the weights change by their own size in it.
    pub fn blur(&self) -> f64 {
        TIME_ROUNDING * self.start() / self.span()
    }

    /// The values of the `signals` at this `share` of it. At a jump, they are those on its own side.
    pub fn values(&self, signals: &Signals, share: f64) -> Vec<f64> {
        signals.stretches[self.stretch].at(self.time(share, None))
    }

    /// The time at this `share` of it, which is exact if that is the `stop` with some index.
    pub fn time(&self, share: f64, stop: Option<usize>) -> f64 {
        stop.map_or(self.start() + share * self.span(), |it| self.stops[it])
    }

    /// The panels that cover it up to `time`.
    pub fn until(self, signals: &Signals, time: f64) -> Vec<Self> {
        if time >= self.stops[self.stops.len() - 1] {
            return vec![self];
        }
        let stops = Vec::from_iter(self.stops.iter().map(|it| it.min(time)));
        let mut head = Mesh::new(signals, self.start(), &stops).0;
        head.iter_mut().take(1).for_each(|it| it.first_step = self.first_step);
        head
    }

    /// The panels that cover it from `time` on, where collocation would go on with the `next_step`.
    pub fn after(&self, signals: &Signals, time: f64, next_step: Option<f64>) -> Vec<Self> {
        let rest = Mesh::new(signals, time, &self.stops).0;
        rest.into_iter().map(|it| Self { first_step: next_step, ..it }).collect()
    }

    /// The points that the last measurement calls for, if the error may be `allowed`.
    fn needed(&self, allowed: f64) -> f64 {
        let more =
            |(error, decay): (f64, f64)| (allowed / error).ln() / decay.clamp(GAIN.0, GAIN.1).ln();
        self.nodes as f64 + self.measured.map_or(0.0, more).ceil()
    }

    /// Takes the points that are likely to do, but at most one fewer than it has.
    pub fn adapt(&mut self, allowed: f64) {
        if self.nodes > 1 {
            self.nodes =
                (self.needed(allowed) as usize).max(self.nodes - 1).clamp(NODES.0, NODES.1);
        }
        self.measured = None;
    }

    /// Takes more points after its error has passed what is `allowed`, or gives up its second half.
    pub fn refine(&mut self, allowed: f64) -> Option<Self> {
        let needed = self.needed(allowed);
        self.measured = None;
        if needed <= NODES.1 as f64 || self.nodes < SPLIT_FROM {
            self.nodes = if needed <= NODES.1 as f64 { needed as usize } else { SPLIT_FROM };
            return None;
        }
        self.nodes = SPLIT_FROM;
        Some(self.halve())
    }

    /// Gives up its second half.
    pub fn halve(&mut self) -> Self {
        if let [start, end] = self.stops[..] {
            self.stops.insert(1, start + (end - start) / 2.0);
        }
        let middle = self.stops.len() / 2;
        (self.measured, self.is_mapped) = (None, false);
        // The transient that kept collocation from the whole may have faded by then.
        let (stops, first_step) = (self.stops[middle..].to_vec(), Some(f64::INFINITY));
        let second = Self { stops, first_step, ..*self };
        self.stops.truncate(middle + 1);
        second
    }

    /// Whether `time` is one more stride.
    fn is_followed_by(&self, time: f64) -> bool {
        let (strides, stride) = (self.stops.len(), (time - self.start()) / self.stops.len() as f64);
        let is_even = |(i, stop): (usize, &f64)| {
            (self.start() + i as f64 * stride - stop).abs() <= TIME_ROUNDING * time
        };
        strides <= MAX_STRIDES && self.stops.iter().enumerate().all(is_even)
    }
}

/// Panels without gaps, which remember how finely they had to be resolved.
#[derive(Clone, Debug)]
pub(crate) struct Mesh(pub(super) Vec<Section>);

impl Mesh {
    /// The coarsest panels from `start` that stop at each of the rising `times`.
    pub fn new(signals: &Signals, start: f64, times: &[f64]) -> Self {
        let (mut sections, mut now) = (Vec::<Section>::new(), start);
        for &time in times {
            while now < time {
                let stretch = signals.index(now);
                let is_last = stretch + 1 == signals.stretches.len();
                let stop = if is_last { time } else { time.min(signals.stretches[stretch].end) };
                match sections
                    .last_mut()
                    .filter(|it| it.stretch == stretch && it.is_followed_by(stop))
                {
                    Some(latest) => latest.stops.push(stop),
                    None => {
                        let nodes =
                            if signals.stretches[stretch].is_constant() { 1 } else { NODES.0 };
                        sections.push(Section {
                            stretch,
                            stops: vec![now, stop],
                            nodes,
                            measured: None,
                            may_be_mild: true,
                            first_step: (nodes > 1).then_some(f64::INFINITY),
                            is_mapped: false,
                        });
                    }
                }
                now = stop;
            }
        }
        Self(sections)
    }

    /// The number of strides.
    pub fn strides(&self) -> usize {
        self.0.iter().map(Section::strides).sum()
    }
}
