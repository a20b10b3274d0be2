//! Measures a radio and its host through the loopback, from samples and timestamps alone.

mod arrivals;
mod bench;
mod curve;
mod lead;

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use freshair_radio::device::ClockKind;

use super::error::{Halt, RunError};
use super::realtime::Grants;
use super::{Clock, air};
use crate::config::Config;
use crate::config::calibration::{Calibration, Host, Levels, SecondChannel, Setup, Shape, Timing};
use crate::frame::{Layout, Network};
use arrivals::Arrivals;
use bench::Bench;

/// Measures the radio of `config`. The profile names `command` as its origin.
pub(crate) fn calibrate(
    config: &Config,
    clock: Clock,
    command: String,
    stop: &Arc<AtomicBool>,
) -> Result<Calibration, RunError> {
    let radio = air::open_radio(config, clock.kind(), None, None, stop)?;
    let (hardware, clock) = (radio.info.hardware.clone(), radio.info.clock);
    let mut bench = Bench::new(config, radio, stop);
    if clock == ClockKind::Real {
        // The host is measured with what a run's threads would be granted.
        let grants = Grants::new(&config.realtime);
        grants.request_for_process();
        grants.request_for_thread("calibration", 0);
    }
    let settings = &config.radio;
    let setup = Setup {
        device: settings.device.clone(),
        hardware,
        clock,
        sample_rate: settings.sample_rate,
        frequency: settings.frequency,
        tx_gain_db: settings.tx_gain_db,
        rx_gain_db: settings.rx_gain_db,
    };
    measure(&mut bench, setup, command).map_err(|halt| {
        RunError::Failed(match halt {
            Halt::Interrupted => "interrupted; no profile was written".into(),
            Halt::Fault(cause) => cause,
        })
    })
}

fn measure(bench: &mut Bench, setup: Setup, command: String) -> Result<Calibration, Halt> {
    let network = &bench.config.network;
    tracing::info!("measuring the noise floor and the loopback of {}", setup.hardware);
    let (noise_floor, snr) = bench.find_loopback()?;
    let arrivals = arrivals::measure(bench)?;

    tracing::info!("probing how short a lead still arrives");
    let shortest_lead = lead::shortest(bench)?;
    let real = setup.clock == ClockKind::Real;
    let host = real.then(|| lead::measure_host(bench, shortest_lead)).transpose()?;

    tracing::info!("measuring the cell-loss curve of each rate");
    let (curve, rates, highest_rate) = curve::measure(bench, snr)?;
    let second = (network.antennas > 1).then(|| measure_second(bench, arrivals.delay_samples));
    let second = second.transpose().map_err(|halt| match halt {
        Halt::Fault(cause) => {
            Halt::Fault(format!("on the second channel, which [radio.second] sets, {cause}"))
        }
        Halt::Interrupted => halt,
    })?;

    Ok(Calibration {
        format: Calibration::FORMAT,
        version: env!("CARGO_PKG_VERSION").into(),
        command,
        highest_rate: Some(highest_rate.value()),
        radio: setup,
        frame: Shape::of(&network.layout),
        timing: Timing {
            loopback_delay_samples: rounded(arrivals.delay_samples),
            jitter_samples: arrivals.worst_error_samples,
            jitter_rms_samples: rounded(arrivals.rms_error_samples),
            shortest_lead_ms: rounded(network.layout.milliseconds(shortest_lead)),
            advised_slot_ms: advised_slot_ms(network, arrivals.worst_error_samples, host),
        },
        host,
        levels: levels(noise_floor, snr, &arrivals),
        second,
        rates,
        curve,
    })
}

fn measure_second(bench: &mut Bench, first_delay_samples: f64) -> Result<SecondChannel, Halt> {
    tracing::info!("measuring the second channel");
    bench.antenna = 1;
    let (noise_floor, snr) = bench.find_loopback()?;
    let arrivals = arrivals::measure(bench)?;
    Ok(SecondChannel {
        delay_after_first_samples: rounded(arrivals.delay_samples - first_delay_samples),
        levels: levels(noise_floor, snr, &arrivals),
    })
}

fn levels(noise_floor: f64, snr: f64, arrivals: &Arrivals) -> Levels {
    Levels {
        noise_floor_dbfs: decibels(noise_floor),
        loopback_snr_db: decibels(snr),
        modem_snr_db: decibels(arrivals.modem_snr),
        peak_dbfs: decibels(f64::from(arrivals.peaks.highest).powi(2)),
        clipped_share: arrivals.peaks.clipped_share(),
    }
}

/// The shortest round slot that holds the frame with its guard times, and in which this host hears
/// a slot and answers it in time for the slot after next.
fn advised_slot_ms(network: &Network, jitter_samples: f64, host: Option<Host>) -> f64 {
    let Network { layout, pipeline, .. } = network;
    let more_guard = Layout::guard_needed(jitter_samples.max(1.0)) - Layout::guard_needed(0.0);
    let frame = layout.least_samples() + (layout.sensors + 1) * more_guard;
    let turnaround = host.map_or(0, |host| {
        let delays = (host.lead_ms + host.receive_latency_ms) * layout.sample_rate / 1e3;
        // Unless the config says otherwise, computing is allowed a fifth of the new slot.
        (delays + (delays / 4.0).max(pipeline.compute_samples as f64)).ceil() as usize + 3
    });
    layout.slot_ms_holding(frame.max(turnaround))
}

/// To three decimals, which is finer than anything here is measured.
fn rounded(value: f64) -> f64 {
    (value * 1e3).round() / 1e3 + 0.0
}

fn decibels(power: f64) -> f64 {
    rounded(10.0 * power.max(1e-20).log10())
}
