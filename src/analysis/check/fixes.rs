//! What would bring an overloaded cell's load down to 1.

use super::{Assessment, SensorAssessment};
use crate::config::Config;
use crate::frame::{MOST_INDICES, Network};

/// A link that delivers less than this is worth mending first.
const WEAK_SERVICE: f64 = 0.9;

/// Each of these is enough by itself, except that dead links must be mended before all else.
pub(super) fn for_overload(config: &Config, assessment: &Assessment) -> Vec<String> {
    let (network, sensors, load) = (&config.network, &assessment.sensors, assessment.load);
    let mut fixes = Vec::new();
    let weak: Vec<&str> = (sensors.iter().filter(|one| one.service < WEAK_SERVICE))
        .map(|one| one.name.as_str())
        .collect();
    let perfect_load = |one: &SensorAssessment| {
        one.update_cells as f64 / (one.model_deadline_slots as f64 * network.layout.cells as f64)
    };
    let mended: f64 = sensors
        .iter()
        .map(|one| if one.service < WEAK_SERVICE { perfect_load(one) / 0.99 } else { one.load })
        .sum();
    if let Some(snr_db) =
        network.curve.snr_db_for(0.99).filter(|_| mended <= 1.0 || !load.is_finite())
    {
        let snr_db = (snr_db * 10.0).ceil() / 10.0;
        fixes.push(format!(
            "raise the SNR of {} to {snr_db} dB, for a load of {mended:.2}",
            weak.join(", ")
        ));
    }
    if !load.is_finite() {
        return fixes;
    }
    let deadline_for = |link: usize, slots: f64| {
        let slots = slots.ceil() as i64 + network.slots_lost(link);
        network.layout.milliseconds(slots * network.layout.slot_samples as i64)
    };
    let heaviest = (0..sensors.len()).max_by(|&a, &b| sensors[a].load.total_cmp(&sensors[b].load));
    if let Some(link) = heaviest.filter(|&link| load - sensors[link].load < 0.99) {
        let (one, room) = (&sensors[link], 1.0 - (load - sensors[link].load));
        let deadline_ms = deadline_for(link, one.model_deadline_slots as f64 * one.load / room);
        fixes.push(format!("give {} deadline_ms = {deadline_ms}", one.name));
        if let cells @ 1.. = (one.update_cells as f64 * room / one.load) as usize {
            fixes.push(format!("give {} update_cells = {cells}", one.name));
        }
    }
    let stretch = (sensors.iter().enumerate())
        .map(|(link, one)| {
            deadline_for(link, one.model_deadline_slots as f64 * load) / one.deadline_ms
        })
        .fold(1.0, f64::max);
    fixes
        .push(format!("make every deadline {:.2} times as long", (stretch * 100.0).ceil() / 100.0));
    fixes.extend(more_cells(network, load));
    fixes
}

fn more_cells(network: &Network, load: f64) -> Option<String> {
    let layout = &network.layout;
    let cells = Some((layout.cells as f64 * load).ceil() as usize)
        .filter(|cells| *cells <= MOST_INDICES)?;
    let shape = (cells, layout.cell_bytes);
    let larger = Network::lay_out(
        layout.sample_rate,
        layout.slot_samples,
        shape,
        layout.ranging_samples,
        &network.sensors,
    )?;
    let mut fix =
        format!("set frame.cells = {cells}, and write out each sensor's update_cells as it is now");
    if larger.least_samples() > layout.slot_samples {
        let times = larger.least_samples().div_ceil(layout.slot_samples);
        fix += &format!(
            ", with radio.sample_rate = {}e6 to make room",
            layout.sample_rate * times as f64 / 1e6
        );
    }
    Some(fix)
}
