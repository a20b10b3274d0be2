//! The `freshair` program, run as its users run it.

#[path = "../common/mod.rs"]
mod common;

mod ages;
mod audit;
mod bad_input;
mod cases;
mod certified;
mod check;
mod commands;
mod files;
mod formats;
mod interference;
mod nodes;
mod rates;
mod recordings;
mod reference;
mod report;
mod run;
mod slow_policy;
mod sweep;
mod unattended;
