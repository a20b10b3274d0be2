//! What a run says of its antennas, in the log and in the summary.

use serde_json::{Value, json};

use crate::controller::{AntennaWatch, Heard, Loopback, Loopbacks, Trouble};

/// The modem bears about 10 samples of echoes and of delay between the antennas together.
pub(crate) const MOST_SKEW_SAMPLES: f64 = 6.0;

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

pub(super) fn warn_of_skew(loopbacks: &Loopbacks) {
    let skews = (0..loopbacks.each().len()).filter_map(|antenna| loopbacks.skew_samples(antenna));
    if let Some(skew) = skews.map(i64::abs).find(|&skew| skew as f64 > MOST_SKEW_SAMPLES) {
        tracing::warn!(
            "the two channels' delays differ by {skew} samples, so nodes may lose beacons and cells; \
             use cables of one length, or open the radio again"
        );
    }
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
