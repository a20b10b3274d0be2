//! How long each stage of a slot takes: the histograms, their log, and their percentile tables.

use std::collections::BTreeMap;
use std::fmt::Write as _;
use std::io::{self, Write};
use std::time::{Duration, SystemTime};

use hdrhistogram::Histogram;
use hdrhistogram::serialization::V2DeflateSerializer;
use hdrhistogram::serialization::interval_log::{IntervalLogWriterBuilder, Tag};

use super::StageSummary;

/// Times are kept to three digits, up to an hour.
const LONGEST_NS: u64 = 3_600_000_000_000;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Stage {
    /// From a slot's end until the control thread has its samples.
    Receive,
    Decode,
    Estimate,
    Shield,
    Modulate,
    /// Passing the local sensors' bursts through their emulated channels.
    Channel,
    Submit,
    /// Estimate and shield together.
    Control,
    /// Decode, estimate, shield and modulate together.
    Compute,
    /// From a slot's end until the frame that answers it is with the device, or is dropped.
    Total,
}

impl Stage {
    pub(crate) const ALL: [Self; 10] = [
        Self::Receive,
        Self::Decode,
        Self::Estimate,
        Self::Shield,
        Self::Modulate,
        Self::Channel,
        Self::Submit,
        Self::Control,
        Self::Compute,
        Self::Total,
    ];

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Receive => "receive",
            Self::Decode => "decode",
            Self::Estimate => "estimate",
            Self::Shield => "shield",
            Self::Modulate => "modulate",
            Self::Channel => "channel",
            Self::Submit => "submit",
            Self::Control => "control",
            Self::Compute => "compute",
            Self::Total => "total",
        }
    }
}

/// The stages that made one slot's frame. A frame that was dropped has only some of them.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct StageTimes([Option<Duration>; Stage::ALL.len()]);

impl StageTimes {
    pub(crate) fn set(&mut self, stage: Stage, time: Duration) {
        self.0[stage as usize] = Some(time);
    }

    pub(crate) fn get(&self, stage: Stage) -> Option<Duration> {
        let sum = |stages: &[Stage]| stages.iter().map(|&stage| self.get(stage)).sum();
        match stage {
            Stage::Control => sum(&[Stage::Estimate, Stage::Shield]),
            Stage::Compute => sum(&[Stage::Decode, Stage::Control, Stage::Modulate]),
            _ => self.0[stage as usize],
        }
    }
}

/// Each stage's histogram, in nanoseconds: of the whole run, and since the last interval was logged.
pub(super) struct Latency {
    whole: Vec<Histogram<u64>>,
    interval: Vec<Histogram<u64>>,
    interval_start: Duration,
}

impl Latency {
    pub(super) fn new() -> Self {
        let empty = Histogram::new_with_bounds(1, LONGEST_NS, 3).expect("the bounds are valid");
        let each = vec![empty; Stage::ALL.len()];
        Self { whole: each.clone(), interval: each, interval_start: Duration::ZERO }
    }

    pub(super) fn record(&mut self, times: &StageTimes) {
        for stage in Stage::ALL {
            if let Some(time) = times.get(stage) {
                self.whole[stage as usize].saturating_record(time.as_nanos() as u64);
                self.interval[stage as usize].saturating_record(time.as_nanos() as u64);
            }
        }
    }

    pub(super) fn write_header(out: &mut impl Write) -> io::Result<()> {
        let now = SystemTime::now().duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default();
        writeln!(out, "#[Histogram log format version 1.3]")?;
        writeln!(
            out,
            "#freshair run format {}: nanoseconds, one tag for each stage",
            super::FORMAT
        )?;
        writeln!(out, "#[StartTime: {:.3} (seconds since epoch)]", now.as_secs_f64())?;
        writeln!(
            out,
            r#""StartTimestamp","Interval_Length","Interval_Max","Interval_Compressed_Histogram""#
        )
    }

    /// Logs the interval that ends `now` after the run's start, in one write.
    pub(super) fn write_interval(&mut self, now: Duration, out: &mut impl Write) -> io::Result<()> {
        let (mut lines, mut serializer) = (Vec::new(), V2DeflateSerializer::new());
        let mut log =
            IntervalLogWriterBuilder::new().begin_log_with(&mut lines, &mut serializer)?;
        let start = std::mem::replace(&mut self.interval_start, now);
        for (stage, histogram) in Stage::ALL.iter().zip(&mut self.interval) {
            if !histogram.is_empty() {
                log.write_histogram(histogram, start, now - start, Tag::new(stage.name()))
                    .map_err(|error| io::Error::other(error.to_string()))?;
                histogram.reset();
            }
        }
        out.write_all(&lines)
    }

    /// A stage's percentile table in microseconds, in HdrHistogram's `.hgrm` layout.
    pub(super) fn percentile_table(&self, stage: Stage) -> String {
        let histogram = &self.whole[stage as usize];
        let mut table = format!(
            "{:>12} {:>14} {:>10} {:>14}\n\n",
            "Value", "Percentile", "TotalCount", "1/(1-Percentile)"
        );
        let mut count = 0;
        for point in histogram.iter_quantiles(5) {
            count += point.count_since_last_iteration();
            let (value, share) =
                (point.value_iterated_to() as f64 / 1e3, point.quantile_iterated_to());
            let _ = write!(table, "{value:12.3} {share:2.12} {count:10}");
            let _ = if share < 1.0 {
                writeln!(table, " {:14.2}", 1.0 / (1.0 - share))
            } else {
                writeln!(table)
            };
        }
        let (mean, deviation) = (histogram.mean() / 1e3, histogram.stdev() / 1e3);
        let _ = writeln!(table, "#[Mean    = {mean:12.3}, StdDeviation   = {deviation:12.3}]");
        let _ = writeln!(
            table,
            "#[Max     = {:12.3}, Total count    = {count:12}]",
            histogram.max() as f64 / 1e3
        );
        table
    }

    pub(super) fn summarise(&self, budget_us: f64) -> BTreeMap<String, StageSummary> {
        let summarise = |stage: &Stage| {
            let budget_us = (*stage == Stage::Total).then_some(budget_us);
            (stage.name().to_owned(), StageSummary::of(&self.whole[*stage as usize], budget_us))
        };
        Stage::ALL.iter().map(summarise).collect()
    }
}
