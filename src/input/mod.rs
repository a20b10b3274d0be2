//! Other people's files: text, tables and IQ samples.

mod error;
pub(crate) mod recording;
#[cfg(test)]
mod tests;
pub(crate) mod text;
pub(crate) mod trace;

pub use error::ConfigError;
pub(crate) use error::suggest;
use error::{brief, listed};
