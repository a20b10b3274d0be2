//! What is known of a slot once it has been heard: the rows of `slots.csv`.

use freshair_radio::phy::{MAX_ANTENNAS, Rate};

use crate::frame::Layout;
use crate::scheduler::Status;

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) struct SensorOutcome {
    /// At the slot's start: the bound that the decision used, and the settled value.
    pub(crate) planned_age: f64,
    pub(crate) model_age: f64,
    pub(crate) model_age_after: f64,
    /// p̲·r.
    pub(crate) service_lower: f64,
    /// The chance that the burst would be missing altogether.
    pub(crate) erasure: f64,
    /// ξ.
    pub(crate) margin: f64,
    /// z, n and x̂.
    pub(crate) proposal: f64,
    pub(crate) cells: usize,
    pub(crate) executed_share: f64,
    /// ρ, and the ⌊n·ρ⌋ cells that were asked for.
    pub(crate) rate: Rate,
    pub(crate) sent_cells: usize,
    /// The link's debt.
    pub(crate) owed_cells: usize,
    pub(crate) snr_db: Option<f64>,
    /// With two antennas, the pilot's SNR at each that heard it.
    pub(crate) antenna_snr_db: [Option<f32>; MAX_ANTENNAS],
    pub(crate) snr_lower_db: f64,
    /// `None` in a slot that says nothing of the link.
    pub(crate) bound_held: Option<bool>,
    /// Whether the burst went on the air, as far as the controller knows.
    pub(crate) sent: bool,
    pub(crate) arrival_error_samples: Option<i64>,
    pub(crate) delivered: usize,
    /// The time in the delivered cells, in samples from the start of slot 0.
    pub(crate) sample_time: Option<i64>,
    /// Whether that is as new as the sensor's sampling promises.
    pub(crate) timely: bool,
    /// At the slot's end.
    pub(crate) measured_age_ms: f64,
    pub(crate) missed: bool,
    /// Whether the theorem for the measured age rules a miss out.
    pub(crate) covered: bool,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct SlotOutcome {
    /// From the run's slot 0.
    pub(crate) slot: u64,
    /// The slot's end, from the start of slot 0.
    pub(crate) time_ms: f64,
    pub(crate) status: Status,
    /// How many decisions before this one the policy was given the situation that it answered.
    pub(crate) proposal_lag: u64,
    pub(crate) epsilon: f64,
    /// Whether execution strayed from the grant by more than ε.
    pub(crate) perturbed: bool,
    /// Whether the paper's theorem covers this slot: it is safe, and none was perturbed since the
    /// one that it was decided on.
    pub(crate) promised: bool,
    pub(crate) sensors: Vec<SensorOutcome>,
    /// Each granted cell's index in its update and whether it was delivered, sensor after sensor.
    pub(crate) cells: Vec<(u16, bool)>,
}

impl SlotOutcome {
    pub(crate) fn new(layout: &Layout) -> Self {
        Self {
            slot: 0,
            time_ms: 0.0,
            status: Status::Skipped,
            proposal_lag: 0,
            epsilon: 0.0,
            perturbed: false,
            promised: false,
            sensors: vec![SensorOutcome::default(); layout.sensors],
            cells: Vec::with_capacity(layout.most_cells()),
        }
    }

    /// Copies `other` into the storage that this already has.
    pub(crate) fn copy_from(&mut self, other: &Self) {
        let (mut sensors, mut cells) =
            (std::mem::take(&mut self.sensors), std::mem::take(&mut self.cells));
        sensors.clone_from(&other.sensors);
        cells.clone_from(&other.cells);
        *self = Self { sensors, cells, ..*other };
    }
}
