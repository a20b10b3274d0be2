//! Keeps deadlines on the age of sensor data over one shared radio uplink.
//!
//! [`Run`] puts the controller on a radio or on the mock. [`scheduler`] is the algorithm alone.
//!
//! # A policy of your own, on the mock radio
//!
//! This one gives the whole slot to the oldest item. The shield and the age guard keep the others'
//! deadlines for it. For one that may be slow, see [`Run::slow_policy`].
//!
//! ```
//! use freshair::scheduler::{Policy, Situation};
//! use freshair::{Clock, Config, Run};
//!
//! struct OldestFirst;
//!
//! impl Policy for OldestFirst {
//!     fn propose(&mut self, situation: &Situation, proposal: &mut [f64]) {
//!         let ages = situation.ages;
//!         let oldest = (0..ages.len()).max_by(|&a, &b| ages[a].total_cmp(&ages[b]));
//!         proposal[oldest.unwrap_or(0)] = 1.0;
//!     }
//! }
//!
//! let config = Config::from_toml(
//!     r#"
//!     [[sensor]]
//!     name = "arm"
//!     deadline_ms = 40
//!
//!     [[sensor]]
//!     name = "belt"
//!     deadline_ms = 200
//!     "#,
//! )?;
//! let summary = Run::new(config).policy(OldestFirst).clock(Clock::Virtual).slots(300).execute()?;
//! assert_eq!(summary.model.violations, 0);
//! assert_eq!(summary.measured.misses, 0);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod analysis;
#[doc(hidden)]
pub mod bindings;
mod cli;
mod config;
mod controller;
mod frame;
#[cfg(test)]
mod fuzz;
mod input;
mod link;
mod node;
mod plot;
mod record;
mod runtime;
pub mod scheduler;
pub mod study;

#[doc(hidden)]
pub use cli::main;
pub use config::{Config, ConfigError};
pub use record::{
    CommandSummary, EstimatorSummary, MeasuredSummary, ModelSummary, SensorSummary, StageSummary,
    Stopped, Summary, TimingSummary,
};
pub use runtime::{Clock, Run, RunError};
