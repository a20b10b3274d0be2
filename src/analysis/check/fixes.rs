//! What would bring an overloaded network's load down to 1.

use super::load::{self, Typical};
use super::{Assessment, names, overload};
use crate::config::Config;
use crate::controller::admission::best_rate;
use crate::frame::{MOST_INDICES, Network};

/// A link that delivers less than this is worth mending first.
const WEAK_SERVICE: f64 = 0.9;

/// Each of these is enough by itself, except that dead links must be mended before all else.
pub(super) fn for_overload(
    config: &Config,
    assessment: &Assessment,
    links: &[Typical],
) -> Vec<String> {
    let (network, sensors, load) = (&config.network, &assessment.sensors, assessment.load);
    let those = |test: &dyn Fn(usize) -> bool| {
        (0..sensors.len()).filter(|&link| test(link)).collect::<Vec<_>>()
    };
    let cycle = |link: usize| load::cycle_slots(network, link, link) as f64;
    let deadline_for = |link: usize, slots: f64| {
        let slot = network.layout.slot_samples as i64;
        let lost = (network.slots_lost(link) * slot).max(network.oldest_samples(link));
        network.layout.milliseconds(slots.ceil() as i64 * slot + lost)
    };
    let mut fixes = Vec::new();
    let unfollowed = those(&|link| load::followed(config, link) < WEAK_SERVICE);
    let (far, beyond): (Vec<_>, Vec<_>) =
        unfollowed.iter().partition(|&&link| load::is_out_of_range(config, link));
    if !far.is_empty() {
        fixes.push(format!(
            "raise frame.ranging_samples above the round trip of {}",
            names(network, &far)
        ));
    }
    if !beyond.is_empty() {
        fixes.push(format!(
            "bring {} within the modem's limits, as the warnings say: by a better clock, or a higher \
             radio.sample_rate for an offset and a lower one for an echo",
            names(network, &beyond)
        ));
    }
    for link in those(&|link| cycle(link) == 0.0) {
        fixes.push(format!(
            "give {} deadline_ms = {} or more",
            sensors[link].name,
            deadline_for(link, 1.0)
        ));
    }
    let weak = those(&|link| links[link].service < WEAK_SERVICE && !unfollowed.contains(&link));
    let needed_db =
        |&link: &usize| network.ladder[best_rate(network, link, f64::MIN)].snr_db_for(0.99);
    if let Some(snr_db) = weak.iter().filter_map(needed_db).reduce(f64::max) {
        let (snr_db, mut mended) = ((snr_db * 10.0).ceil() / 10.0, links.to_vec());
        weak.iter().for_each(|&link| mended[link] = Typical::at(network, link, snr_db));
        let mended: f64 = load::shares(network, &mended).iter().sum();
        if mended <= 1.0 || !load.is_finite() {
            let (weak, then) = (names(network, &weak), format!(", for a load of {mended:.2}"));
            let then = if mended.is_finite() { then.as_str() } else { "" };
            fixes.push(format!("raise the SNR of {weak} to {snr_db} dB{then}"));
        }
    }
    if !load.is_finite() {
        return fixes;
    }
    let heaviest = (0..sensors.len()).max_by(|&a, &b| sensors[a].load.total_cmp(&sensors[b].load));
    if let Some(link) =
        heaviest.filter(|&link| !network.is_coupled() && load - sensors[link].load < 0.99)
    {
        let (one, room) = (&sensors[link], 1.0 - (load - sensors[link].load));
        let deadline_ms = deadline_for(link, cycle(link) * one.load / room);
        fixes.push(format!("give {} deadline_ms = {deadline_ms}", one.name));
        if let cells @ 1.. = (one.update_cells as f64 * room / one.load) as usize {
            fixes.push(format!("give {} update_cells = {cells}", one.name));
        }
    }
    let stretch = (sensors.iter().enumerate())
        .map(|(link, one)| deadline_for(link, cycle(link) * load) / one.deadline_ms)
        .fold(1.0, f64::max);
    fixes
        .push(format!("make every deadline {:.2} times as long", (stretch * 100.0).ceil() / 100.0));
    // More places make a longer beacon, which a weak node loses more often.
    let weak_node =
        network.sensors.iter().zip(links).any(|(one, link)| one.remote && link.service < 0.999);
    fixes.extend(more_cells(network, load).filter(|_| !weak_node));
    if !network.shape.adaptive
        && config.set("frame.rates=adaptive").is_ok_and(|one| overload(&one).is_none())
    {
        fixes.push("set frame.rates = \"adaptive\"".into());
    }
    fixes
}

fn more_cells(network: &Network, load: f64) -> Option<String> {
    let layout = &network.layout;
    let cells = Some((layout.cells as f64 * load).ceil() as usize)
        .filter(|cells| *cells <= MOST_INDICES)?;
    let larger = network.shape.lay_out(cells, &network.sensors)?;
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
