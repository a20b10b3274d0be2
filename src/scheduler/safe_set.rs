//! The safe set, and the margin that shrinks it.

use super::{SchedulerError, Service, Uncertainty};

/// A constraint that is short by no more than this holds. It is rounding error: it moves an age
/// of 1,000 slots by less than the tolerance on violations.
pub(crate) const FEASIBILITY_TOLERANCE: f64 = 1e-12;

/// How far inside its deadline the shield keeps each age: the paper's ξ.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub enum Margin {
    /// The same ξ, in slots, for every sensor.
    Fixed(f64),
    /// ξ = L·ε with L = A·‖C row‖, which covers any execution error of Euclidean length ε.
    Epsilon(f64),
}

impl Margin {
    pub(crate) fn slots(self, age: f64, service: &Service, item: usize) -> f64 {
        match self {
            Self::Fixed(margin) => margin,
            Self::Epsilon(epsilon) => age * service.row_norm(item) * epsilon,
        }
    }
}

/// θ: the least refresh that keeps the next age `margin` inside `deadline`.
pub(crate) fn threshold(age: f64, deadline: f64, margin: f64) -> f64 {
    (age + 1.0 - deadline + margin) / age
}

/// The shares x in the simplex with C x ≥ θ for every C of an uncertainty set.
#[derive(Debug, Clone, Copy)]
pub struct SafeSet<'a> {
    pub(crate) services: &'a [Service],
    /// N thresholds for each matrix in turn.
    pub(crate) thresholds: &'a [f64],
    /// Lower and upper limits on each share, inside the simplex's own.
    pub(crate) limits: Option<(&'a [f64], &'a [f64])>,
}

impl<'a> SafeSet<'a> {
    /// `thresholds` holds θ: N values for each matrix of `uncertainty` in turn.
    #[inline]
    pub fn new(
        uncertainty: Uncertainty<'a>,
        thresholds: &'a [f64],
    ) -> Result<Self, SchedulerError> {
        let services = uncertainty.matrices();
        let sensors = services.first().map_or(0, Service::sensors);
        if sensors == 0 {
            return Err(SchedulerError::Length { what: "the service", found: 0, expected: 1 });
        }
        for service in services {
            SchedulerError::check_length("a service matrix", service.sensors(), sensors)?;
        }
        SchedulerError::check_length("thresholds", thresholds.len(), sensors * services.len())?;
        Ok(Self { services, thresholds, limits: None })
    }

    pub(crate) fn within(self, lower: &'a [f64], upper: &'a [f64]) -> Self {
        Self { limits: Some((lower, upper)), ..self }
    }

    pub(crate) fn sensors(&self) -> usize {
        self.services[0].sensors()
    }

    /// The service's diagonal, when the constraints are just lower bounds on the shares.
    pub(crate) fn as_diagonal(&self) -> Option<&'a [f64]> {
        match self.services {
            [service] => service.as_diagonal(),
            _ => None,
        }
    }

    /// Each constraint as its matrix, its item and its threshold.
    pub(crate) fn constraints(&self) -> impl Iterator<Item = (&'a Service, usize, f64)> + use<'a> {
        let blocks = self.services.iter().zip(self.thresholds.chunks(self.sensors()));
        blocks.flat_map(|(service, thresholds)| {
            thresholds.iter().enumerate().map(move |(item, &least)| (service, item, least))
        })
    }

    pub(crate) fn limits_of(&self, link: usize) -> (f64, f64) {
        self.limits.map_or((0.0, f64::INFINITY), |(lower, upper)| (lower[link], upper[link]))
    }

    /// The sum nearest to 1 that the limits allow; none if they leave no action.
    pub(crate) fn reachable_total(&self) -> Option<f64> {
        let Some((lower, upper)) = self.limits else { return Some(1.0) };
        let total = 1_f64.max(lower.iter().sum()).min(upper.iter().sum());
        let ordered = lower.iter().zip(upper).all(|(lower, upper)| lower <= upper);
        (ordered && (total - 1.0).abs() <= FEASIBILITY_TOLERANCE / 2.0).then_some(total)
    }

    /// The most by which `shares` breaks any constraint, the simplex's too; 0 inside the set.
    pub fn violation(&self, shares: &[f64]) -> f64 {
        let total: f64 = shares.iter().sum();
        if shares.len() != self.sensors() || !total.is_finite() {
            return f64::INFINITY;
        }
        let (mut worst, mut unordered) = ((total - 1.0).abs(), false);
        let mut note = |short: f64| {
            worst = if short > worst { short } else { worst };
            unordered |= short.is_nan();
        };
        for (link, &share) in shares.iter().enumerate() {
            let (lower, upper) = self.limits_of(link);
            note(lower - share);
            note(share - upper);
        }
        for (matrix, service) in self.services.iter().enumerate() {
            let thresholds = &self.thresholds[matrix * shares.len()..][..shares.len()];
            for (item, least) in thresholds.iter().enumerate() {
                note(least - service.dot(item, |link| shares[link]));
            }
        }
        if unordered { f64::INFINITY } else { worst }
    }
}
