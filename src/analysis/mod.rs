//! Judges a config before it runs, and a run after it.

pub(crate) mod audit;
pub(crate) mod check;
pub(crate) mod report;
pub(crate) mod sweep;
