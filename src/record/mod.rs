//! The run folder: what is written in it, and what is read back from it.

pub(crate) mod columns;
pub(crate) mod folder;
pub(crate) mod iq;
mod latency;
mod manifest;
pub(crate) mod read;
mod recorder;
mod slots;
mod summary;
mod tally;
mod watch;

pub(crate) use folder::RunFolder;
pub(crate) use latency::{Stage, StageTimes};
pub(crate) use manifest::Manifest;
pub(crate) use read::RunLog;
pub(crate) use recorder::{Entry, Recorder};
pub use summary::{
    CommandSummary, EstimatorSummary, MeasuredSummary, ModelSummary, SensorSummary, StageSummary,
    Stopped, Summary, TimingSummary,
};
pub(crate) use tally::Tally;
pub(crate) use watch::{BUCKETS_US, StageBuckets, Watch};

/// The version of the run folder's format.
const FORMAT: u32 = 2;
