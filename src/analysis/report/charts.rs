//! The panels of one run.

use hdrhistogram::Histogram;

use super::digest::{Digest, SensorSeries};
use super::envelope::{Bin, Envelope};
use super::html::short;
use super::tail::Tail;
use crate::plot::{Axis, Mark, Panel};
use crate::record::Stage;

pub(super) const OF_DEADLINE: &str = "age / deadline";
/// A latency curve has this many points for each tenfold rarer case.
const POINTS_PER_DECADE: i32 = 8;

pub(super) fn time_axis() -> Axis {
    Axis::linear("time, s").including(0.0)
}

fn from_zero(label: &str) -> Axis {
    Axis::linear(label).including(0.0)
}

fn name(run: &Digest, sensor: usize) -> String {
    short(&run.manifest.sensors[sensor].name)
}

fn sensor_axis(run: &Digest) -> Axis {
    Axis::categories("", (0..run.sensors.len()).map(|sensor| name(run, sensor)).collect())
}

fn bars(run: &Digest, height: impl Fn(usize) -> f64) -> Mark {
    Mark::Bars((0..run.sensors.len()).map(|sensor| (sensor as f64, height(sensor))).collect())
}

fn add_range(panel: &mut Panel, name: &str, series: &Envelope, run: &Digest) {
    let slot_s = run.manifest.slot_s();
    panel.add(name, series.band(slot_s)).add(name, series.line(slot_s, |bin| bin.high));
}

/// Both ages of the whole network, so that the sensors without charts of their own lose no peak.
pub(super) fn overview(run: &Digest) -> Vec<Panel> {
    let (network, slot_s) = (&run.network, run.manifest.slot_s());
    let mut worst =
        Panel::new("The worst sensor at each time", time_axis(), from_zero(OF_DEADLINE));
    worst.add("measured age", network.worst_measured.line(slot_s, |bin| bin.high));
    worst.add("model age", network.worst_model.line(slot_s, |bin| bin.high));
    worst.add("deadline", Mark::Rule(1.0));
    let model_peak = |sensor: usize| {
        let sensor = &run.summary.sensors[sensor];
        sensor.model_peak_slots / sensor.model_deadline_slots as f64
    };
    let mut peaks = Panel::new("Each sensor's peak", sensor_axis(run), from_zero(OF_DEADLINE));
    peaks.add("measured age", bars(run, |sensor| run.peak_ratio(sensor)));
    peaks.add("model age", bars(run, model_peak)).add("deadline", Mark::Rule(1.0));
    vec![worst, peaks]
}

pub(super) fn ages(run: &Digest, sensor: usize) -> [Panel; 2] {
    let (spec, series) = (&run.manifest.sensors[sensor], &run.sensors[sensor]);
    let panel = |kind: &str, unit: &str, ages: &Envelope, deadline: f64| {
        let title = format!("{}: {kind}", name(run, sensor));
        let mut panel = Panel::new(title, time_axis(), from_zero(unit));
        add_range(&mut panel, kind, ages, run);
        panel.add(format!("deadline, {deadline} {unit}"), Mark::Rule(deadline));
        panel
    };
    [
        panel("measured age", "ms", &series.measured_ms, spec.deadline_ms),
        panel("model age", "slots", &series.model_slots, spec.model_deadline_slots as f64),
    ]
}

pub(super) fn tails<'a>(title: &str, tails: impl Iterator<Item = (String, &'a Tail)>) -> Panel {
    let mut panel = Panel::new(title, Axis::log(OF_DEADLINE), Axis::log("share that is older"));
    let mut most = 1;
    for (name, tail) in tails {
        panel.add(name, tail.steps());
        most = most.max(tail.count());
    }
    panel.add("deadline", Mark::Guide(vec![(1.0, 0.5 / most as f64), (1.0, 1.0)]));
    panel
}

pub(super) fn sensor_tails(run: &Digest, charted: &[usize]) -> Vec<Panel> {
    let each = charted.iter().map(|&sensor| (name(run, sensor), &run.sensors[sensor].tail));
    let all = [("all sensors".into(), &run.network.tail)];
    vec![tails("By sensor", each), tails("The whole network", all.into_iter())]
}

pub(super) fn link(run: &Digest, sensor: usize) -> Panel {
    let (series, slot_s) = (&run.sensors[sensor], run.manifest.slot_s());
    let mut panel = Panel::new(name(run, sensor), time_axis(), Axis::linear("SNR, dB"));
    panel.add("pilots", series.pilot_db.band(slot_s));
    panel.add("pilots", series.pilot_db.line(slot_s, |bin| bin.low));
    panel.add("lower bound", series.bound_db.line(slot_s, |bin| bin.low));
    let slowest = series.rate.whole().low;
    if let Some(snr_db) = run.manifest.waterfall_at(slowest)[1] {
        panel.add(format!("99% arrive at rate {slowest}"), Mark::Rule(snr_db));
    }
    panel
}

/// Each antenna's SNR, if the run had two.
pub(super) fn antennas(run: &Digest, sensor: usize) -> Option<Panel> {
    let heard = |snr_db: &Envelope| snr_db.whole().mean().is_finite();
    run.sensors.iter().flat_map(|series| &series.antenna_db).find(|snr_db| heard(snr_db))?;
    let (series, title) = (&run.sensors[sensor], format!("{}: each antenna", name(run, sensor)));
    let mut panel = Panel::new(title, time_axis(), Axis::linear("SNR, dB"));
    for (number, snr_db) in (1..).zip(&series.antenna_db) {
        let label = format!("antenna {number}{}", if heard(snr_db) { "" } else { ": nothing" });
        panel.add(label, snr_db.line(run.manifest.slot_s(), |bin| bin.low));
    }
    Some(panel)
}

pub(super) fn rate(run: &Digest, sensor: usize) -> Panel {
    let title = format!("{}: rate", name(run, sensor));
    let mut panel = Panel::new(title, time_axis(), from_zero("cells in a place"));
    let (rates, slot_s) = (&run.sensors[sensor].rate, run.manifest.slot_s());
    panel.add("rate", rates.band(slot_s)).add("rate", rates.line(slot_s, Bin::mean));
    panel
}

pub(super) fn shares(run: &Digest, charted: &[usize]) -> Vec<Panel> {
    let mean = |sum: fn(&SensorSeries) -> f64| {
        bars(run, |sensor| sum(&run.sensors[sensor]) / run.logged_slots as f64)
    };
    let mut means = Panel::new("Mean share", sensor_axis(run), from_zero("share of a slot"));
    means.add("proposed", mean(|series| series.proposed_sum));
    means.add("granted", bars(run, |sensor| run.sensors[sensor].granted.whole().mean()));
    means.add("executed", mean(|series| series.executed_sum));
    let mut granted = Panel::new("Granted share", time_axis(), from_zero("share of a slot"));
    for &sensor in charted {
        let line = run.sensors[sensor].granted.line(run.manifest.slot_s(), Bin::mean);
        granted.add(name(run, sensor), line);
    }
    vec![means, granted]
}

pub(super) fn arrivals(run: &Digest) -> Vec<Panel> {
    let (network, manifest, slot_s) = (&run.network, &run.manifest, run.manifest.slot_s());
    let mut shares = Panel::new("As a share", time_axis(), from_zero("share of a slot"));
    add_range(&mut shares, "arrival errors", &network.arrival_share, run);
    shares.add("allowed by ε", network.epsilon.line(slot_s, |bin| bin.high));
    // δ = ε·K·S / √N.
    let scale = (manifest.cells * manifest.cell_samples) as f64 / (run.sensors.len() as f64).sqrt();
    let mut samples = Panel::new("The worst burst of a slot", time_axis(), from_zero("samples"));
    add_range(&mut samples, "arrival errors", &network.worst_arrival_samples, run);
    samples.add("allowed by ε", network.epsilon.line(slot_s, |bin| bin.high * scale));
    vec![shares, samples]
}

pub(super) fn latency_panel(title: &str) -> Panel {
    let rarity = Axis::log("one slot in this many is slower (100 is the 99th percentile)");
    Panel::new(title, rarity, Axis::log("µs"))
}

pub(super) fn percentiles(nanoseconds: &Histogram<u64>) -> Mark {
    let slots = nanoseconds.len() as f64;
    let rarities = (1..).map(|step| 10_f64.powf(f64::from(step) / f64::from(POINTS_PER_DECADE)));
    let at = |rarity: f64| (rarity, nanoseconds.value_at_quantile(1.0 - 1.0 / rarity) as f64 / 1e3);
    let worst = (slots, nanoseconds.max() as f64 / 1e3);
    Mark::Line(rarities.take_while(|rarity| *rarity < slots).map(at).chain([worst]).collect())
}

pub(super) fn latency(run: &Digest, stages: &[Stage]) -> Panel {
    let mut panel = latency_panel("Percentiles of each stage");
    for (stage, times) in stages.iter().filter_map(|stage| Some((stage, run.stages.of(*stage)?))) {
        panel.add(stage.name(), percentiles(times));
    }
    panel.add("budget", Mark::Rule(run.manifest.budget_us));
    panel
}
