//! Other people's files: text, tables and IQ samples.

mod error;
pub(crate) mod sigmf;
pub(crate) mod text;
pub(crate) mod trace;

pub use error::ConfigError;
pub(crate) use error::suggest;
