//! What one of our own recordings says of itself.

use std::collections::BTreeMap;

use freshair_radio::phy::Rate;
use serde_json::Value;

use crate::frame::{Network, Plan, Slot};
use crate::record::iq::keys;

/// The slots that a recording's annotations describe.
#[derive(Default)]
pub(super) struct Notes {
    /// The run's slot 0.
    pub(super) origin: Option<Slot>,
    /// The plan of each slot, for when its beacon cannot be decoded.
    pub(super) plans: BTreeMap<Slot, Plan>,
}

impl Notes {
    pub(super) fn read(metadata: &Value, network: &Network) -> Self {
        let mut notes = Self::default();
        for annotation in metadata["annotations"].as_array().into_iter().flatten() {
            let Some(start) = annotation["core:sample_start"].as_i64() else { continue };
            let slot = Slot(start / network.layout.slot_samples as i64);
            if annotation[keys::ORIGIN] == true {
                notes.origin = Some(slot);
            }
            notes.plans.extend(plan_in(annotation, slot, network).map(|plan| (slot, plan)));
        }
        notes
    }
}

/// The annotation's plan, if it has one that fits the frame.
fn plan_in(annotation: &Value, slot: Slot, network: &Network) -> Option<Plan> {
    let layout = &network.layout;
    let guard = annotation[keys::GUARD].as_u64()? as usize;
    let cells: Vec<Vec<u16>> = serde_json::from_value(annotation[keys::CELLS].clone()).ok()?;
    let mut plan = Plan { slot, guard, indices: cells.concat(), ..Plan::empty(layout) };
    plan.grant = cells.iter().map(Vec::len).collect();
    if layout.graded {
        plan.grant = serde_json::from_value(annotation[keys::PLACES].clone()).ok()?;
        let rates: Vec<f64> = serde_json::from_value(annotation[keys::RATES].clone()).ok()?;
        plan.rates = rates.into_iter().map(Rate::from_value).collect::<Option<_>>()?;
    }
    let fits = guard <= layout.widest_guard()
        && [cells.len(), plan.grant.len(), plan.rates.len()] == [layout.sensors; 3]
        && plan
            .grant
            .iter()
            .try_fold(layout.cells, |free, places| free.checked_sub(*places))
            .is_some()
        && plan.bursts(layout).all(|burst| burst.cells.len() == cells[burst.sensor].len());
    fits.then_some(plan)
}
