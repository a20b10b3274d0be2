//! The service matrix, and what is known of it before a slot.

use super::SchedulerError;

/// The service matrix C: entry (i, j) is the refresh that item i gets from a whole slot of link j.
///
/// Its pattern is fixed when it is built, so that [`fill`](Self::fill) never allocates.
#[derive(Debug, Clone, PartialEq)]
pub struct Service {
    row_starts: Vec<usize>,
    links: Vec<usize>,
    values: Vec<f64>,
}

impl Service {
    /// Independent sensors, each link with its own service.
    pub fn diagonal(values: &[f64]) -> Self {
        let mut service = Self::from_rows((0..values.len()).map(|item| vec![item]));
        service.fill(|item, _| values[item]);
        service
    }

    /// A matrix of zeros in which every link may refresh every item.
    pub fn dense(sensors: usize) -> Self {
        Self::from_rows((0..sensors).map(|_| (0..sensors).collect()))
    }

    /// A matrix of zeros with room for the diagonal and for each `(item, link)` pair: the paper's B.
    pub fn sparse(sensors: usize, pairs: &[(usize, usize)]) -> Result<Self, SchedulerError> {
        let mut rows: Vec<Vec<usize>> = (0..sensors).map(|item| vec![item]).collect();
        for &(item, link) in pairs {
            if item.max(link) >= sensors {
                return Err(SchedulerError::Range {
                    what: "a sensor's index",
                    found: item.max(link) as f64,
                    expected: "under the number of sensors",
                });
            }
            rows[item].push(link);
        }
        Ok(Self::from_rows(rows.into_iter()))
    }

    fn from_rows(rows: impl Iterator<Item = Vec<usize>>) -> Self {
        let (mut row_starts, mut links) = (vec![0], Vec::new());
        for mut row in rows {
            row.sort_unstable();
            row.dedup();
            links.extend(row);
            row_starts.push(links.len());
        }
        Self { row_starts, values: vec![0.0; links.len()], links }
    }

    /// Sets each entry of the pattern to `value(item, link)`. NaN and negative values become 0.
    pub fn fill(&mut self, mut value: impl FnMut(usize, usize) -> f64) {
        if self.values.len() == self.sensors() {
            for (item, entry) in self.values.iter_mut().enumerate() {
                *entry = value(item, item).max(0.0);
            }
            return;
        }
        for (item, bounds) in self.row_starts.windows(2).enumerate() {
            let row = bounds[0]..bounds[1];
            for (entry, &link) in self.values[row.clone()].iter_mut().zip(&self.links[row]) {
                *entry = value(item, link).max(0.0);
            }
        }
    }

    /// Copies `other` into the storage that this already has.
    pub(crate) fn copy_from(&mut self, other: &Self) {
        self.row_starts.clone_from(&other.row_starts);
        self.links.clone_from(&other.links);
        self.values.clone_from(&other.values);
    }

    /// N, the number of items and of links.
    #[inline]
    pub fn sensors(&self) -> usize {
        self.row_starts.len() - 1
    }

    /// The `(link, value)` entries of one item's row; none for an item that does not exist.
    pub fn row(&self, item: usize) -> impl Iterator<Item = (usize, f64)> + Clone + '_ {
        let row = match self.row_starts.get(item..item.saturating_add(2)) {
            Some(bounds) => bounds[0]..bounds[1],
            None => 0..0,
        };
        self.links[row.clone()].iter().copied().zip(self.values[row].iter().copied())
    }

    /// As [`row`](Self::row), for an item that exists.
    #[inline]
    pub(crate) fn entries(&self, item: usize) -> impl Iterator<Item = (usize, f64)> + '_ {
        let row = self.row_starts[item]..self.row_starts[item + 1];
        self.links[row.clone()].iter().copied().zip(self.values[row].iter().copied())
    }

    /// Entry (item, link).
    pub fn get(&self, item: usize, link: usize) -> f64 {
        self.row(item).find(|entry| entry.0 == link).map_or(0.0, |entry| entry.1)
    }

    /// The diagonal, when the pattern holds nothing else.
    pub(crate) fn as_diagonal(&self) -> Option<&[f64]> {
        (self.values.len() == self.sensors()).then_some(&self.values)
    }

    /// Row `item` times the shares that `share` gives for each link.
    #[inline]
    pub(crate) fn dot(&self, item: usize, share: impl Fn(usize) -> f64) -> f64 {
        self.entries(item).map(|(link, value)| value * share(link)).sum()
    }

    pub(crate) fn row_norm(&self, item: usize) -> f64 {
        self.row(item).map(|(_, value)| value * value).sum::<f64>().sqrt()
    }
}

/// What is known of the service before a slot: the paper's uncertainty set U.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub enum Uncertainty<'a> {
    /// The service itself.
    Nominal(&'a Service),
    /// A lower bound on every entry.
    Rectangular(&'a Service),
    /// The service is one of these.
    Finite(&'a [Service]),
}

impl<'a> Uncertainty<'a> {
    /// The matrices whose constraints define the robust safe set. For a rectangle, its lowest
    /// corner is enough.
    #[inline]
    pub(crate) fn matrices(self) -> &'a [Service] {
        match self {
            Self::Nominal(service) | Self::Rectangular(service) => std::slice::from_ref(service),
            Self::Finite(services) => services,
        }
    }
}
