//! The metrics, in Prometheus' text format.

use std::fmt::{Display, Write};

use crate::frame::Network;
use crate::record::{BUCKETS_US, Entry, Stage, StageBuckets};

struct Page(String);

impl Page {
    fn family(&mut self, name: &str, help: &str) {
        let kind = match name {
            _ if name.ends_with("_total") => "counter",
            "stage_seconds" => "histogram",
            _ => "gauge",
        };
        let _ = writeln!(self.0, "# HELP freshair_{name} {help}\n# TYPE freshair_{name} {kind}");
    }

    fn sample(&mut self, name: &str, labels: &str, value: impl Display) {
        let _ = writeln!(self.0, "freshair_{name}{labels} {value}");
    }

    fn single(&mut self, name: &str, help: &str, value: impl Display) {
        self.family(name, help);
        self.sample(name, "", value);
    }
}

pub(super) fn write(network: &Network, latest: Option<(Entry, StageBuckets)>) -> String {
    let (mut page, Network { layout, pipeline, .. }) = (Page(String::new()), network);
    let (entry, buckets) = latest.unzip();
    let entry = entry.as_ref();
    let slots = entry.map_or(0, |entry| entry.outcome.slot + 1);
    page.single("slots_total", "Slots since the warm-up.", slots);
    let late = entry.map_or(0, |entry| entry.late_slots);
    page.single("late_slots_total", "Slots that were skipped, or whose frame was dropped.", late);
    let budget_s = layout.milliseconds(pipeline.budget_samples(layout) as i64) / 1e3;
    page.single("budget_seconds", "What the stage total must stay under.", budget_s);

    let mut each = |name: &str, help: &str, value: &dyn Fn(usize) -> Option<f64>| {
        page.family(name, help);
        for (index, sensor) in network.sensors.iter().enumerate() {
            // A name has no control characters, so these are all that need escaping.
            let text = sensor.name.replace('\\', "\\\\").replace('"', "\\\"");
            if let Some(value) = value(index).filter(|value| value.is_finite()) {
                page.sample(name, &format!("{{sensor=\"{text}\"}}"), value);
            }
        }
    };
    let row = |sensor: usize| entry.map(|entry| entry.outcome.sensors[sensor]);
    each("deadline_seconds", "The deadline.", &|at| Some(network.sensors[at].deadline_ms / 1e3));
    each("age_seconds", "The measured age at the latest slot's end.", &|at| {
        Some(row(at)?.measured_age_ms / 1e3)
    });
    each("misses_total", "Slots that ended over the deadline.", &|at| {
        Some(entry.map_or(0.0, |entry| entry.misses[at] as f64))
    });
    each("snr_db", "The latest slot's SNR; absent if no pilot was heard.", &|at| row(at)?.snr_db);
    each("snr_lower_db", "The bound forecast for that SNR.", &|at| Some(row(at)?.snr_lower_db));
    each("rate", "The cells that one place carries.", &|at| Some(row(at)?.rate.value()));

    page.family("stage_seconds", "The time that each stage of a slot took.");
    for (stage, buckets) in Stage::ALL.into_iter().zip(buckets.unwrap_or_default().0) {
        let (stage, mut count) = (format!("stage=\"{}\"", stage.name()), 0);
        let ends = BUCKETS_US.iter().map(|us| (*us as f64 / 1e6).to_string());
        for (end, within) in ends.chain(["+Inf".into()]).zip(buckets.counts) {
            count += within;
            page.sample("stage_seconds_bucket", &format!("{{{stage},le=\"{end}\"}}"), count);
        }
        page.sample("stage_seconds_sum", &format!("{{{stage}}}"), buckets.sum.as_secs_f64());
        page.sample("stage_seconds_count", &format!("{{{stage}}}"), count);
    }
    page.0
}
