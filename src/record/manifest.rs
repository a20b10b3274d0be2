//! `manifest.json`: the constants that give a run's log its meaning. It is written before the first
//! slot, so that a run can be read whatever became of its config, its traces or its process.

use freshair_radio::phy::Rate;
use serde::{Deserialize, Serialize};

use crate::controller::admission::Admission;
use crate::frame::{MOST_INDICES, Network, Slot};
use crate::scheduler::PolicyKind;
use crate::scheduler::grant::Fallback;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Manifest {
    pub(crate) format: u32,
    pub(crate) version: String,
    pub(crate) seed: u64,
    /// `real` or `virtual`.
    pub(crate) clock: String,
    pub(crate) device: String,
    /// `None` for a policy from outside the crate.
    pub(crate) policy: Option<PolicyKind>,
    pub(crate) shield: bool,
    pub(crate) guard: bool,
    pub(crate) fallback: Fallback,
    pub(crate) risk: f64,
    pub(crate) sample_rate: f64,
    pub(crate) slot_samples: usize,
    /// K and S.
    pub(crate) cells: usize,
    pub(crate) cell_samples: usize,
    pub(crate) feedback_delay_slots: usize,
    /// How many of those slots lie between a beacon and the slot that it grants.
    pub(crate) grant_ahead_slots: usize,
    pub(crate) lead_samples: usize,
    pub(crate) budget_us: f64,
    /// The SNRs at which the modem delivers 1% and 99% of cells: at the base rate, and at each rate
    /// from the slowest up.
    pub(crate) waterfall_db: [Option<f64>; 2],
    #[serde(default)]
    pub(crate) rate_waterfalls_db: Vec<[Option<f64>; 2]>,
    pub(crate) sensors: Vec<ManifestSensor>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct ManifestSensor {
    pub(crate) name: String,
    pub(crate) deadline_ms: f64,
    pub(crate) model_deadline_slots: i64,
    pub(crate) weight: f64,
    pub(crate) update_cells: usize,
    /// The indices of the other sensors whose items its cells refresh.
    pub(crate) refreshes: Vec<usize>,
    pub(crate) remote: bool,
    pub(crate) sample_period_samples: i64,
    pub(crate) weakly_hard: Option<(usize, usize)>,
    /// The sample time of all its cells when slot 0 starts, in samples from that moment.
    pub(crate) first_sample_time: i64,
    /// How old its data may be at the start of the slot that carries it. Format 1 does not say.
    pub(crate) oldest_samples: Option<i64>,
    /// What its link is certified for, if anything.
    pub(crate) terms: Option<ManifestTerms>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct ManifestTerms {
    /// The indices of the sensors whose deadlines the link keeps.
    pub(crate) keeps: Vec<usize>,
    /// ρ, n and L.
    pub(crate) rate: f64,
    pub(crate) cells: usize,
    pub(crate) outage_slots: usize,
}

impl Manifest {
    pub(crate) fn new(
        network: &Network,
        seed: u64,
        clock: &str,
        device: &str,
        own_policy: bool,
    ) -> Self {
        let Network { layout, pipeline, rules, ladder, .. } = network;
        let all_terms = Admission::for_run(network).terms;
        let waterfall = |rate: Rate| [0.01, 0.99].map(|success| ladder[rate].snr_db_for(success));
        let sensors = network.sensors.iter().enumerate().map(|(index, sensor)| ManifestSensor {
            name: sensor.name.clone(),
            deadline_ms: sensor.deadline_ms,
            model_deadline_slots: network.deadline_slots(index),
            weight: sensor.weight,
            update_cells: sensor.update_cells,
            refreshes: sensor.carries[1..].to_vec(),
            remote: sensor.remote,
            sample_period_samples: sensor.sampling.period_samples,
            weakly_hard: sensor.weakly_hard,
            first_sample_time: network.first_sample_time(index, Slot(0)).0,
            oldest_samples: Some(network.oldest_samples(index)),
            terms: all_terms[index].as_ref().map(|terms| ManifestTerms {
                keeps: terms.items.clone(),
                rate: terms.rate.value(),
                cells: terms.cells,
                outage_slots: terms.outage_slots,
            }),
        });
        Self {
            format: super::FORMAT,
            version: env!("CARGO_PKG_VERSION").into(),
            seed,
            clock: clock.into(),
            device: device.into(),
            policy: (!own_policy).then_some(rules.options.policy),
            shield: rules.options.shield,
            guard: rules.guard,
            fallback: rules.fallback,
            risk: rules.risk,
            sample_rate: layout.sample_rate,
            slot_samples: layout.slot_samples,
            cells: layout.cells,
            cell_samples: layout.format.samples(),
            feedback_delay_slots: pipeline.feedback_delay(),
            grant_ahead_slots: pipeline.grant_ahead,
            lead_samples: pipeline.lead_samples,
            budget_us: 1e3 * layout.milliseconds(pipeline.budget_samples(layout) as i64),
            waterfall_db: waterfall(Rate::BASE),
            rate_waterfalls_db: Rate::ALL.map(waterfall).into(),
            sensors: sensors.collect(),
        }
    }

    /// The SNRs at which the modem delivers 1% and 99% of cells at `rate`.
    pub(crate) fn waterfall_at(&self, rate: f64) -> [Option<f64>; 2] {
        let known =
            Rate::from_value(rate).and_then(|rate| self.rate_waterfalls_db.get(rate.index()));
        known.copied().unwrap_or(self.waterfall_db)
    }

    /// Whether a link with this service bound counts towards a slot's error of execution. In format
    /// 1 every link does.
    pub(crate) fn can_perturb(&self, service_lower: f64) -> bool {
        self.format == 1 || service_lower > 0.0
    }

    pub(crate) fn slot_s(&self) -> f64 {
        self.slot_samples as f64 / self.sample_rate
    }

    /// The end of `slot`, from the start of slot 0.
    pub(crate) fn end_ms(&self, slot: u64) -> f64 {
        1e3 * (slot + 1) as f64 * self.slot_s()
    }

    pub(crate) fn deadline_samples(&self, item: usize) -> f64 {
        self.sensors[item].deadline_ms * self.sample_rate / 1e3
    }

    /// Whether this measured age is over `item`'s deadline. Ages are whole samples.
    pub(crate) fn is_miss(&self, item: usize, age_ms: f64) -> bool {
        (age_ms * self.sample_rate / 1e3).round() > self.deadline_samples(item) + 1e-6
    }

    /// Refuses a manifest that no run could have written, before its numbers size anything.
    pub(super) fn validate(&self) -> Result<(), String> {
        let counts = 1..=MOST_INDICES;
        let sizes = [
            self.cells,
            self.sensors.len(),
            self.feedback_delay_slots,
            self.grant_ahead_slots.saturating_add(1),
        ];
        let lengths = [self.slot_samples, self.cell_samples];
        if !(sizes.iter().all(|size| counts.contains(size))
            && lengths.iter().all(|length| (1..1 << 24).contains(length))
            && self.sample_rate > 0.0)
        {
            return Err("it is damaged: its frame is out of range".into());
        }
        let is_sound = |sensor: &&ManifestSensor| {
            let alike = |item: &usize| {
                self.sensors
                    .get(*item)
                    .is_some_and(|other| other.update_cells == sensor.update_cells)
            };
            let is_window = |(m, k): (usize, usize)| (1..=k).contains(&m) && k < 1 << 24;
            let are_terms = |terms: &ManifestTerms| {
                counts.contains(&terms.cells) && terms.keeps.iter().all(alike)
            };
            counts.contains(&sensor.update_cells)
                && sensor.terms.as_ref().is_none_or(are_terms)
                && sensor.oldest_samples.is_none_or(|oldest| (0..1 << 60).contains(&oldest))
                && sensor.refreshes.iter().all(alike)
                && sensor.weakly_hard.is_none_or(is_window)
        };
        match self.sensors.iter().find(|sensor| !is_sound(sensor)) {
            Some(sensor) => Err(format!(
                "it is damaged: the update_cells, refreshes, terms or weakly_hard of {} is out of range",
                sensor.name
            )),
            None => Ok(()),
        }
    }
}
