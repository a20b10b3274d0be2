//! The `freshair` program, run as its users run it.

#[path = "../common/mod.rs"]
mod common;

mod ages;
mod audit;
mod bad_input;
mod check;
mod files;
mod formats;
mod interference;
mod nodes;
mod recordings;
mod reference;
mod report;
mod run;
mod sweep;
