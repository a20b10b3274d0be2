//! The modem through its public interface, over a channel that shares no code with it.

mod air;
mod antennas;
mod cells;
mod input;
mod pilots;
mod rates;
