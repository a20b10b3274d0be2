//! An air of cells rather than samples: a hundred times as fast, for tests of the decisions alone.

use freshair_radio::phy::Rate;
use rand::{Rng, SeedableRng};
use rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::controller::listener::HeardPilot;
use crate::controller::{Controller, Heard, HeardCell, SlotOutcome};
use crate::frame::{Network, Slot, Stamp};
use crate::link::PilotPower;
use crate::scheduler::Policy;

/// Pilots are found down to this SNR.
const DETECTION_DB: f64 = -7.0;

/// What the air does to one burst.
#[derive(Clone, Copy, Default)]
pub struct Link {
    pub snr_db: f64,
    pub error_samples: f64,
    /// Bit k spoils the burst's k-th cell, whatever the SNR.
    pub spoiled: u64,
}

impl Link {
    pub fn at(snr_db: f64) -> Self {
        Self { snr_db, ..Self::default() }
    }
}

/// Runs `slots` slots. `link(sensor, slot)` is the truth, and slots of the warm-up are negative.
pub fn run(
    network: &Network,
    slots: usize,
    seed: u64,
    link: impl FnMut(usize, i64) -> Link,
    each: impl FnMut(&SlotOutcome),
) {
    run_with(network, None, slots, seed, link, each);
}

pub fn run_with(
    network: &Network,
    policy: Option<Box<dyn Policy>>,
    slots: usize,
    seed: u64,
    mut link: impl FnMut(usize, i64) -> Link,
    mut each: impl FnMut(&SlotOutcome),
) {
    let Network { layout, pipeline, sensors, ladder, .. } = network;
    let nodes = sensors.iter().filter(|sensor| sensor.remote).count();
    let origin = Slot(50) + 3 * nodes + 3 * pipeline.feedback_delay();
    let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
    let mut controller = Controller::new(network, policy).unwrap();
    let mut heard = Heard::new(layout);
    // Whether each node has heard the beacon with the grants of each slot to come.
    let mut granted = vec![vec![false; sensors.len()]; pipeline.grant_ahead + 1];
    controller.start_at(origin);
    for slot in (0..(origin + slots).0).map(Slot) {
        if let Some(plan) = controller.plan(slot) {
            heard.cells.clear();
            heard.ranging = None;
            for burst in plan.bursts(layout) {
                let sensor = burst.sensor;
                let Link { snr_db, error_samples, spoiled } = link(sensor, slot.0 - origin.0);
                let mut awake = true;
                if sensors[sensor].remote {
                    let beacon = ladder[layout.beacon_rate].success(snr_db);
                    granted[(slot + pipeline.grant_ahead).in_ring(pipeline.grant_ahead + 1)]
                        [sensor] = random.random_bool(beacon.powf(layout.beacon_length_in_cells()));
                    awake = granted[slot.in_ring(pipeline.grant_ahead + 1)][sensor];
                }
                let noise: f64 = random.sample(StandardNormal);
                let amplitude = 10_f64.powf(snr_db / 20.0) + 0.04 * noise;
                let usable = [1.0; Rate::ALL.len()];
                let power = PilotPower { signal: amplitude * amplitude, noise: 1.0, usable };
                let mut pilot = (awake && snr_db > DETECTION_DB).then_some(HeardPilot {
                    error_samples,
                    power,
                    antennas: None,
                });
                if sensors[sensor].remote && plan.advances[sensor].is_none() {
                    let ranging = pilot.take().filter(|_| plan.ranging == Some(sensor));
                    heard.ranging = heard.ranging.or(ranging);
                }
                heard.pilots[sensor] = pilot;
                let stamp =
                    Stamp { sample_time: network.sample_time_for(sensor, slot), update_bytes: 0 };
                let success = pilot.map_or(0.0, |_| ladder[burst.rate].success(snr_db));
                heard.cells.extend((0..burst.cells.len()).map(|cell| {
                    match spoiled >> (cell % 64) & 1 == 0 && random.random_bool(success) {
                        true => HeardCell::Delivered(Some(stamp)),
                        false => HeardCell::Lost,
                    }
                }));
            }
        }
        controller.settle(slot, &heard).map(&mut each);
        let decided = slot + pipeline.feedback_delay();
        controller.forecast(decided);
        controller.decide(decided);
    }
}
