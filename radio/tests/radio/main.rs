//! The device layer and the mock, through the public interface.

mod air;
mod antennas;
mod bench;
mod channel;
mod faults;
mod hosted;
mod interference;
#[path = "../../../tests/common/mutate.rs"]
mod mutate;
mod opening;
mod resampler;
mod timing;
