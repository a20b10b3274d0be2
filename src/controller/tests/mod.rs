//! Tests of the controller's state machine, without threads or a radio.

mod cell_air;
mod decisions;
mod promise;
