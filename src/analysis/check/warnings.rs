//! What a verdict does not cover in a config.

use freshair_radio::device;
use freshair_radio::phy::Rate;

use super::{blockage, load, names};
use crate::config::Config;
use crate::controller::admission::Admission;
use crate::frame::Layout;

/// Each warning once, with the sensors that it is about.
pub(super) fn list(config: &Config, admission: &Admission) -> Vec<String> {
    let mut found: Vec<(String, Vec<usize>)> = Vec::new();
    for link in 0..config.wiring.len() {
        for text in
            of_link(config, admission, link).into_iter().chain(of_sensor(config, admission, link))
        {
            match found.iter_mut().find(|(known, _)| *known == text) {
                Some((_, links)) => links.push(link),
                None => found.push((text, vec![link])),
            }
        }
    }
    let named = found.iter().map(|(text, links)| {
        format!(
            "{}{}: {text}",
            if links.len() > 1 { "each of " } else { "" },
            names(&config.network, links)
        )
    });
    named.chain(of_network(config, admission)).collect()
}

fn of_link(config: &Config, admission: &Admission, link: usize) -> Vec<String> {
    let (network, wiring) = (&config.network, &config.wiring[link]);
    let (sensor, mut all) = (&network.sensors[link], Vec::new());
    if load::is_out_of_range(config, link) {
        return vec![
            "its round trip is longer than frame.ranging_samples, so it cannot join".into(),
        ];
    }
    if let Some(channel) = wiring.channel.as_ref().filter(|_| wiring.trial.delivered < 1.0) {
        let offset_hz = channel.cfo_hz + channel.clock_ppm * 1e-6 * config.frequency();
        let echoes = channel.multipath.iter().map(|echo| echo.0).max();
        let causes = [
            (offset_hz != 0.0).then(|| format!("a carrier offset of {:.1} kHz", offset_hz / 1e3)),
            echoes.map(|delay| format!("an echo {delay} samples late")),
        ];
        return vec![format!(
            "with {}, the modem loses {:.0}% of cells even at a good SNR",
            causes.into_iter().flatten().collect::<Vec<_>>().join(" and "),
            100.0 * (1.0 - wiring.trial.delivered)
        )];
    }
    if wiring.clips {
        all.push("it is so strong that the receivers clip; lower its snr_db to 55".into());
    }
    if !admission.clean[link] {
        let rate = if sensor.remote {
            sensor.slowest.max(network.layout.beacon_rate)
        } else {
            sensor.slowest
        };
        let lost = if sensor.remote { "cells or beacons" } else { "cells" };
        let needed = network.ladder[rate]
            .clean_snr_db()
            .map_or("a better radio".into(), |db| format!("{:.1} dB", (db * 10.0).ceil() / 10.0));
        all.push(format!(
            "it loses {lost} at the SNR that it is held to; a certificate needs {needed}"
        ));
    }
    match &wiring.channel {
        Some(channel) if admission.clean[link] => {
            let under = channel.mean_on(network.antennas, |db| {
                f64::from(db + wiring.gain_db < sensor.min_snr_db - 1e-9)
            });
            if under > 0.0 {
                let share =
                    if under < 1e-3 { "under 0.1".into() } else { format!("{:.1}", 100.0 * under) };
                all.push(format!(
                    "its channel is under the SNR that it is held to for {share}% of the time, and may \
                     miss deadlines then"
                ));
            }
        }
        None if wiring.min_snr_db.is_none() => all.push(format!(
            "nothing gives its SNR, so it is taken to be {:.1} dB; set min_snr_db",
            sensor.min_snr_db
        )),
        _ => {}
    }
    if let Some(blocked_ms) = blockage::uncovered_ms(config, network, admission, link) {
        all.push(match blocked_ms {
            _ if blocked_ms >= sensor.deadline_ms => format!(
                "it is blocked for {blocked_ms} ms, which is longer than its deadline: it will miss, \
                 unless another link refreshes it"
            ),
            _ if blocked_ms <= sensor.outage_ms && admission.terms[link].is_some() => {
                "its blockages follow one another too closely for it to recover between them".into()
            }
            _ => format!("it is blocked for {blocked_ms} ms, which is more than it is certified to ride out"),
        });
    }
    all
}

fn of_sensor(config: &Config, admission: &Admission, item: usize) -> Vec<String> {
    let (network, mut all) = (&config.network, Vec::new());
    let (sensor, layout) = (&network.sensors[item], &network.layout);
    let kept = admission.keeper(item).is_some();
    if sensor.outage_ms > 0.0 && !kept && network.rules.guard {
        all.push(
            "its outage_ms cannot be promised: the deadline or the slot is too short for it".into(),
        );
    }
    if sensor.sampling.period_samples > layout.slot_samples as i64 {
        all.push(format!(
            "it samples more slowly than the slots, so some slots may be infeasible{}",
            if kept && admission.clean[item] {
                "; its measured deadline is still promised"
            } else {
                ""
            }
        ));
    }
    if sensor.sampling.external {
        let period = sensor.sampling.period_samples.max(layout.slot_samples as i64);
        all.push(format!(
            "the verdict holds only while its application sends at least every {} ms",
            layout.milliseconds(period)
        ));
    }
    all
}

fn of_network(config: &Config, admission: &Admission) -> Vec<String> {
    let (network, mock) = (&config.network, &config.radio.mock);
    let (layout, rules) = (&network.layout, &network.rules);
    let on_mock = device::is_mock(&config.radio.device);
    let (needed, room) =
        (Layout::guard_needed(config.expected_jitter_samples()), layout.widest_guard());
    let unkept = (0..layout.sensors).any(|item| {
        admission.clean[item]
            && network.sensors[item].outage_ms == 0.0
            && admission.keeper(item).is_none()
    });
    let slow =
        network.sensors.iter().any(|one| one.sampling.period_samples > layout.slot_samples as i64);
    let held_back = network.shape.adaptive
        && layout.beacon_rate > Rate::LOWEST
        && network.sensors.iter().any(|one| one.remote && one.slowest != one.fastest);
    let all = [
        (!rules.guard).then(|| "the guard is off, so nothing keeps the measured ages".into()),
        (!rules.options.shield).then(|| "the shield is off, so nothing keeps the model ages".into()),
        (rules.guard && (unkept || (admission.certificate.is_none() && !slow && !admission.clean.contains(&false))))
            .then(|| {
                "in whole places, the shares that would keep every deadline in every state do not fit in one slot"
                    .into()
            }),
        (needed > room).then(|| {
            format!("the slot has room for {room} guard samples, and the jitter needs {needed}: bursts may overlap")
        }),
        load::crowds_bladerf(config).then(|| {
            format!(
                "the radio needs {} idle samples after the frame, or drops frames; try fewer frame.cells",
                config.radio.idle_samples()
            )
        }),
        held_back.then(|| {
            format!(
                "the slot has room for the beacon only at rate {}, so no node goes slower; try fewer frame.cells",
                layout.beacon_rate
            )
        }),
        (on_mock && !mock.jammers.is_empty()).then(|| "the verdict does not count the mock's jammers".into()),
        (on_mock && !mock.faults.is_empty()).then(|| "the verdict does not count the mock's faults".into()),
        (!on_mock && network.known_jitter_samples.is_none())
            .then(|| "the radio's delays and jitter are guesses; measure them with `freshair calibrate`".into()),
    ];
    all.into_iter().flatten().collect()
}
