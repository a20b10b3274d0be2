//! Axes: their range, their ticks and their labels.

/// Beyond this, a range could overflow.
const LARGEST: f64 = 1e300;

#[derive(Debug, Clone)]
enum Kind {
    Linear,
    Log,
    Categories(Vec<String>),
}

#[derive(Debug, Clone)]
pub(crate) struct Axis {
    pub(super) label: String,
    kind: Kind,
    included: Vec<f64>,
}

impl Axis {
    pub(crate) fn linear(label: impl Into<String>) -> Self {
        Self { label: label.into(), kind: Kind::Linear, included: Vec::new() }
    }

    pub(crate) fn log(label: impl Into<String>) -> Self {
        Self { kind: Kind::Log, ..Self::linear(label) }
    }

    /// The names stand at 0, 1, 2 and so on.
    pub(crate) fn categories(label: impl Into<String>, names: Vec<String>) -> Self {
        Self { kind: Kind::Categories(names), ..Self::linear(label) }
    }

    /// Makes the range reach `value`, whatever the data are.
    pub(crate) fn including(mut self, value: f64) -> Self {
        self.included.push(value);
        self
    }

    /// Chooses a range that holds `values`, with at most about `most_ticks` ticks.
    pub(super) fn fit(&self, values: &[f64], most_ticks: usize) -> Scale {
        let log = matches!(self.kind, Kind::Log);
        let places = values.iter().chain(&self.included).filter_map(|value| place(*value, log));
        let (low, high) = places
            .fold(None, |range, at| {
                Some(range.map_or((at, at), |(a, b): (f64, f64)| (a.min(at), b.max(at))))
            })
            .unwrap_or((0.0, 1.0));
        let most_ticks = most_ticks.max(2);
        match &self.kind {
            Kind::Linear => linear_scale(low, high, most_ticks),
            Kind::Log => log_scale(low, high, most_ticks),
            Kind::Categories(names) => Scale {
                log,
                low: -0.5,
                high: names.len().max(1) as f64 - 0.5,
                ticks: (names
                    .iter()
                    .enumerate()
                    .step_by(names.len().div_ceil(4 * most_ticks).max(1)))
                .map(|(index, name)| (index as f64, name.clone()))
                .collect(),
            },
        }
    }
}

/// An axis with its range chosen. On a log axis, `low` and `high` are exponents.
#[derive(Debug)]
pub(super) struct Scale {
    log: bool,
    low: f64,
    high: f64,
    pub(super) ticks: Vec<(f64, String)>,
}

impl Scale {
    /// How far along the axis `value` lies, from 0 to 1.
    pub(super) fn fraction(&self, value: f64) -> Option<f64> {
        Some(((place(value, self.log)? - self.low) / (self.high - self.low)).clamp(0.0, 1.0))
    }
}

fn place(value: f64, log: bool) -> Option<f64> {
    Some(if log { value.log10() } else { value }).filter(|at| at.abs() < LARGEST)
}

fn linear_scale(mut low: f64, mut high: f64, most_ticks: usize) -> Scale {
    if high - low <= 1e-9 * high.abs() + 1.0 / LARGEST {
        let reach = if high.abs() > 1e-200 { high.abs() / 10.0 } else { 1.0 };
        (low, high) = (if low == 0.0 { 0.0 } else { low - reach }, high + reach);
    }
    let least = (high - low) / most_ticks as f64;
    let decade = 10_f64.powf(least.log10().floor());
    let mut steps = [1.0, 2.0, 5.0].into_iter().map(|factor| factor * decade);
    let step = steps.find(|step| *step >= least * 0.999).unwrap_or(10.0 * decade);
    let (first, last) = ((low / step + 1e-6).floor() as i64, (high / step - 1e-6).ceil() as i64);
    let digits = (first.abs().max(last.abs()) as f64).log10() as usize + 2;
    let tick = |index| (index as f64 * step, with_digits(index as f64 * step, digits));
    let ticks = (first..=last).map(tick).collect();
    Scale { log: false, low: first as f64 * step, high: last as f64 * step, ticks }
}

fn log_scale(low: f64, high: f64, most_ticks: usize) -> Scale {
    let padding = (0.03 * (high - low)).max((0.8 - (high - low)) / 2.0);
    let (low, high) = (low - padding, high + padding);
    let factors: &[f64] =
        if 3.0 * (high - low) <= most_ticks as f64 + 1.0 { &[1.0, 2.0, 5.0] } else { &[1.0] };
    let stride = ((high - low) / most_ticks as f64).ceil() as i32;
    let ticks = (low.floor() as i32..=high as i32)
        .filter(|exponent| exponent % stride == 0)
        .flat_map(|exponent| factors.iter().map(move |factor| factor * 10_f64.powi(exponent)))
        .filter(|value| (low..=high).contains(&value.log10()))
        .map(|value| (value, number(value)))
        .collect();
    Scale { log: true, low, high, ticks }
}

/// A short label, with at most three significant digits.
pub(crate) fn number(value: f64) -> String {
    with_digits(value, 3)
}

fn with_digits(value: f64, digits: usize) -> String {
    let rounded: f64 = format!("{value:.*e}", digits - 1).parse().unwrap_or(value);
    if rounded == 0.0 {
        "0".into()
    } else if (1e-3..1e6).contains(&rounded.abs()) {
        rounded.to_string()
    } else {
        format!("{rounded:e}")
    }
}
