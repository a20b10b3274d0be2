//! An air of cells rather than samples: a hundred times as fast, for tests of the decisions alone.

use rand::{Rng, SeedableRng};
use rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::controller::listener::HeardPilot;
use crate::controller::{Controller, Heard, HeardCell, SlotOutcome};
use crate::frame::{Network, Slot, Stamp};
use crate::link::PilotPower;

const ORIGIN: Slot = Slot(50);

/// What the air does to one burst.
#[derive(Clone, Copy)]
pub struct Link {
    pub snr_db: f64,
    pub error_samples: f64,
}

/// Runs `slots` slots. `link(sensor, slot)` is the truth, and slots of the warm-up are negative.
pub fn run(
    network: &Network,
    slots: usize,
    seed: u64,
    mut link: impl FnMut(usize, i64) -> Link,
    mut each: impl FnMut(&SlotOutcome),
) {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
    let mut controller = Controller::new(network, None).unwrap();
    let mut heard = Heard::new(&network.layout);
    controller.start_at(ORIGIN);
    for slot in (0..(ORIGIN + slots).0).map(Slot) {
        if let Some(plan) = controller.plan(slot) {
            heard.cells.clear();
            for burst in plan.bursts(&network.layout) {
                let Link { snr_db, error_samples } = link(burst.sensor, slot.0 - ORIGIN.0);
                let noise: f64 = random.sample(StandardNormal);
                let amplitude = 10_f64.powf(snr_db / 20.0) + 0.04 * noise;
                let power = PilotPower { signal: amplitude * amplitude, noise: 1.0 };
                heard.pilots[burst.sensor] =
                    (snr_db > -5.0).then_some(HeardPilot { error_samples, power });
                let stamp = Stamp {
                    sample_time: network.sample_time_for(burst.sensor, slot),
                    update_bytes: 0,
                };
                heard.cells.extend(burst.cells.map(|_| {
                    match random.random_bool(network.curve.success(snr_db)) {
                        true => HeardCell::Delivered(Some(stamp)),
                        false => HeardCell::Lost,
                    }
                }));
            }
        }
        controller.settle(slot, &heard).map(&mut each);
        let decided = slot + network.pipeline.feedback_delay();
        controller.forecast(decided);
        controller.decide(decided);
    }
}
