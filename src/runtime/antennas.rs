//! What a run says of its antennas, in the log and in the summary.

use serde_json::{Value, json};

use crate::controller::{AntennaWatch, Heard, Loopback, Loopbacks, Trouble};

pub(super) fn warn_of_troubles(watch: &mut AntennaWatch, heard: &Heard) {
    for (number, trouble) in (1..).zip(watch.observe(heard)) {
        let cause = match trouble {
            None => continue,
            Some(Trouble::Dead) => "is dead: its channel gives only zeros. Open the radio again",
            Some(Trouble::Unplugged) => {
                "seems unplugged: it does not hear the pilots that the other does. Check its cable, \
                 its ports and its gains"
            }
            Some(Trouble::Jammed) => {
                "seems jammed: its noise is far above the other's. Move it, or check its gain"
            }
        };
        tracing::warn!("antenna {number} {cause}. The links carry on with the other");
    }
}

/// Says, once, that the beacon has to do without an antenna.
pub(super) fn warn_of_muting(loopbacks: &Loopbacks, warned: &mut bool) {
    let muted = (0..loopbacks.each().len()).find(|&antenna| loopbacks.is_out_of_step(antenna));
    let Some(antenna) = muted.filter(|_| !*warned) else { return };
    let cause = match loopbacks.skew_samples(antenna).filter(|_| loopbacks.is_skewed(antenna)) {
        Some(skew) => format!("the two channels' delays differ by {} samples", skew.abs()),
        None => format!("channel {} no longer hears its own beacon", antenna + 1),
    };
    tracing::warn!(
        "{cause}, so the beacon goes from channel {} alone; check the cables, or open the radio again",
        loopbacks.leading() + 1
    );
    *warned = true;
}

/// The leading loopback's figures, and with two antennas each one's.
pub(super) fn summary(loopbacks: &Loopbacks, watch: &AntennaWatch) -> Value {
    let decibels = |power: f64| 10.0 * power.log10();
    let figures = |loopback: &Loopback| {
        json!({
            "loopback_delay_samples": loopback.delay_samples(),
            "loopback_snr_db": loopback.snr().map(decibels),
            "noise_floor_dbfs": loopback.noise_floor().map(decibels),
        })
    };
    let mut summary = figures(loopbacks.leader());
    if loopbacks.each().len() > 1 {
        let each = loopbacks.each().iter().zip(watch.troubles).map(|(loopback, trouble)| {
            let mut figures = figures(loopback);
            figures["trouble"] = json!(trouble);
            figures
        });
        summary["antennas"] = each.collect();
    }
    summary
}
