//! The range of an axis and its ticks.

/// The most intervals between ticks.
const INTERVALS: f64 = 7.0;
/// The share of the range that is left free at each end.
const MARGIN: f64 = 0.03;

/// Maps data to the interval from 0 to 1.
pub(super) struct Scale {
    kind: Kind,
    /// A linear axis counts in this power of ten, so that no difference overflows.
    power: i32,
    low: f64,
    high: f64,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Kind {
    Linear,
    Counts,
    Log,
}

impl Kind {
    pub(super) fn can_show(self, value: f64) -> bool {
        value.is_finite() && (self != Self::Log || value > 0.0)
    }
}

impl Scale {
    /// A scale that holds the values, all of which its kind can show.
    pub fn new(kind: Kind, values: impl Iterator<Item = f64>) -> Self {
        let widen = |(low, high): (f64, f64), (value, _)| (low.min(value), high.max(value));
        let range = values.map(|value| (value, value)).reduce(widen);
        let (low, high) = range.unwrap_or((if kind == Kind::Log { 1.0 } else { 0.0 }, 1.0));
        let (low, high) = match kind {
            Kind::Counts => (low.min(0.0), high.max(1.0)),
            _ => (low, high),
        };
        let size = low.abs().max(high.abs());
        let power = if size == 0.0 { 0 } else { size.log10().floor() as i32 };
        let scale = Self { kind, power, low, high };
        let (low, high) = (scale.coordinate(low), scale.coordinate(high));
        let (low, high) = match kind {
            // Two whole decades are always in view.
            Kind::Log if high.floor() - low.ceil() < 1.0 => {
                (low.floor(), high.ceil().max(low.floor() + 1.0))
            }
            // A spread that tick labels could not resolve is drawn as a constant.
            _ if high - low < 1e-7 => (low - 1.0, high + 1.0),
            _ => (low, high),
        };
        let margin = MARGIN * (high - low);
        Self { low: low - margin, high: high + margin, ..scale }
    }

    fn coordinate(&self, value: f64) -> f64 {
        // Two factors, as 10 to the whole power may not be a finite number.
        let half = self.power / 2;
        match self.kind {
            Kind::Log => value.log10(),
            _ => value * 10f64.powi(-half) * 10f64.powi(half - self.power),
        }
    }

    pub fn position(&self, value: f64) -> f64 {
        (self.coordinate(value) - self.low) / (self.high - self.low)
    }

    /// The positions and labels of the multiples of 1, 2 or 5 times a power of ten.
    pub fn ticks(&self) -> Vec<(f64, String)> {
        let finest = match self.kind {
            Kind::Linear => 0.0,
            Kind::Counts => self.coordinate(0.999),
            Kind::Log => 0.999,
        };
        let least = ((self.high - self.low) / INTERVALS).max(finest);
        let exponent = least.log10().floor() as i32;
        let (digit, exponent) = [(1, exponent), (2, exponent), (5, exponent)]
            .into_iter()
            .find(|&(digit, exponent)| digit as f64 * 10f64.powi(exponent) >= least)
            .unwrap_or((1i64, exponent + 1));
        let step = digit as f64 * 10f64.powi(exponent);
        let tick = |multiple: i64| {
            let at = multiple as f64 * step;
            let label = match self.kind {
                Kind::Log => power_of_ten(at.round() as i32),
                _ if multiple == 0 => "0".into(),
                _ if (-3..=5).contains(&self.power) => {
                    decimal(multiple * digit, exponent + self.power)
                }
                _ => decimal(multiple * digit, exponent) + "×" + &power_of_ten(self.power),
            };
            ((at - self.low) / (self.high - self.low), label.replace('-', "−"))
        };
        ((self.low / step).ceil() as i64..=(self.high / step).floor() as i64).map(tick).collect()
    }
}

/// digits · 10^exponent, with as many decimals as the exponent asks for.
fn decimal(digits: i64, exponent: i32) -> String {
    format!("{:.*}", (-exponent).max(0) as usize, digits as f64 * 10f64.powi(exponent))
}

fn power_of_ten(exponent: i32) -> String {
    const RAISED: [char; 10] = ['⁰', '¹', '²', '³', '⁴', '⁵', '⁶', '⁷', '⁸', '⁹'];
    let raise = |digit: char| digit.to_digit(10).map_or('⁻', |digit| RAISED[digit as usize]);
    "10".chars().chain(exponent.to_string().chars().map(raise)).collect()
}
