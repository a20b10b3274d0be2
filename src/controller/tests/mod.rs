//! Tests of the MAC's state machines, without threads or a radio.

mod cell_air;
mod decisions;
