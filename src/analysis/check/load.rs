//! The share of the air that a network needs on average.

use crate::config::Config;
use crate::controller::admission::{best_rate, success_at};
use crate::frame::Network;
use crate::scheduler::Program;

/// What a link does on average.
#[derive(Debug, Clone, Copy)]
pub(super) struct Typical {
    /// The share of its cells that arrive, and the cells that arrive for each place.
    pub(super) service: f64,
    pub(super) cells_a_place: f64,
}

impl Typical {
    pub(super) fn at(network: &Network, link: usize, snr_db: f64) -> Self {
        let rate = best_rate(network, link, snr_db);
        let service = success_at(network, link, rate, snr_db);
        Self { service, cells_a_place: service * rate.value() }
    }

    /// At the link's `min_snr_db` if that is given, else over its channel's fading, blockage aside.
    pub(super) fn of(config: &Config, link: usize) -> Self {
        let (network, wiring) = (&config.network, &config.wiring[link]);
        let mean = |of: fn(Self) -> f64| {
            let at = |snr_db: f64| of(Self::at(network, link, snr_db));
            followed(config, link)
                * match (wiring.min_snr_db, &wiring.channel) {
                    (None, Some(channel)) => {
                        channel.mean_on(network.antennas, |db| at(db + wiring.gain_db))
                    }
                    _ => at(network.sensors[link].min_snr_db),
                }
        };
        Self { service: mean(|one| one.service), cells_a_place: mean(|one| one.cells_a_place) }
    }
}

/// The share of `link`'s cells that the modem can follow, whatever the SNR.
pub(super) fn followed(config: &Config, link: usize) -> f64 {
    if is_out_of_range(config, link) { 0.0 } else { config.wiring[link].trial.delivered }
}

/// Whether the frame's end leaves less of the slot than the radio needs idle, as a bladeRF does.
pub(super) fn crowds_bladerf(config: &Config) -> bool {
    let layout = &config.network.layout;
    let frame_end = layout.least_samples() - layout.ranging_window();
    config.network.sensors.iter().any(|sensor| !sensor.remote)
        && config.radio.idle_samples() > layout.slot_samples.saturating_sub(frame_end)
}

/// Whether `link`'s node is too far away for its pilot to fall in the ranging window.
pub(super) fn is_out_of_range(config: &Config, link: usize) -> bool {
    let one_way = config.wiring[link].channel.as_ref().map_or(0.0, |channel| channel.delay_samples);
    config.network.sensors[link].remote
        && 2.0 * one_way > config.network.layout.ranging_samples as f64
}

/// The slots in which `link` must bring a whole update of `item`, for both of its ages.
pub(super) fn cycle_slots(network: &Network, item: usize, link: usize) -> i64 {
    network.deadline_slots(item).min(network.window_slots(item, link)).max(0)
}

/// Each link's share of the air, when together they refresh every item in the least.
pub(super) fn shares(network: &Network, links: &[Typical]) -> Vec<f64> {
    let sensors = &network.sensors;
    // The updates of an item that a link brings in one cycle, if it has the whole slot.
    let updates = |item: usize, link: usize| {
        let places = (cycle_slots(network, item, link) * network.layout.cells as i64) as f64;
        places * links[link].cells_a_place / sensors[item].update_cells as f64
    };
    let alone = (0..sensors.len()).map(|link| 1.0 / updates(link, link)).collect();
    if !network.is_coupled() {
        return alone;
    }
    let mut rows = vec![Vec::new(); sensors.len()];
    for (link, sensor) in sensors.iter().enumerate() {
        sensor.carries.iter().for_each(|&item| rows[item].push((link, updates(item, link))));
    }
    if rows.iter().any(|row| row.iter().all(|entry| entry.1 == 0.0)) {
        return alone;
    }
    // The most updates a cycle that one split of the slot brings of every item.
    let (mut program, most) = (Program::on_simplex(sensors.len(), 1), sensors.len());
    rows.into_iter().for_each(|row| program.at_least(row.into_iter().chain([(most, -1.0)]), 0.0));
    let cost: Vec<f64> =
        (0..=most).map(|variable| if variable == most { -1.0 } else { 0.0 }).collect();
    let round = |share: f64| (share.max(0.0) * 1e8).floor() / 1e8;
    match program.minimise(false, &cost) {
        Ok(split) => split[..most].iter().map(|share| round(share / split[most] + 1e-9)).collect(),
        Err(_) => alone,
    }
}
