//! The run folder: what is written in it, and what is read back from it.

mod folder;
mod latency;
mod manifest;
mod recorder;
mod slots;
mod summary;
mod tally;

pub(crate) use folder::RunFolder;
pub(crate) use latency::{Stage, StageTimes};
pub(crate) use manifest::Manifest;
pub(crate) use recorder::{Recorder, Watch};
pub use summary::{
    EstimatorSummary, MeasuredSummary, ModelSummary, SensorSummary, StageSummary, Stopped, Summary,
    TimingSummary,
};
pub(crate) use tally::Tally;

/// The version of the run folder's format.
const FORMAT: u32 = 1;
