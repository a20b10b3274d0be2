//! Tests that need the mock's truth, or the inside of a turn.

mod allocation;
mod keys;
mod nodes;
