//! Threads, channels, clocks, deadlines and shutdown: the state machines, put on a radio.

pub(crate) mod air;
mod antennas;
pub(crate) mod calibrate;
mod engine;
mod error;
mod frame;
mod inline;
mod local;
pub(crate) mod node;
pub(crate) mod policy;
mod realtime;
pub(crate) mod replay;
mod run;
mod source;
#[cfg(test)]
mod tests;
mod threads;
mod udp;
mod warm_up;

pub use error::RunError;
pub use run::{Clock, Run};

/// Random bytes from the operating system, which no seed repeats.
pub(crate) fn entropy<const BYTES: usize>() -> std::io::Result<[u8; BYTES]> {
    let mut bytes = [0; BYTES];
    getrandom::fill(&mut bytes)?;
    Ok(bytes)
}
