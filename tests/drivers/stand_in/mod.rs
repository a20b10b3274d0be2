//! Programs that stand in for radios at the wire, so that the real drivers open them and stream.
//!
//! Each has a sample clock that runs in real time, a cable from its transmitter to its receiver, and
//! faults on command. A packet is late only if its samples were due in a pass that is over, so a
//! stand-in's own stalls make no errors.

mod cable;
pub mod lime;
pub mod n210;
mod wire;

use std::sync::{Arc, Mutex};
use std::time::Duration;

/// What can be done to a stand-in.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Fault {
    /// This many receive packets never arrive.
    Lose(u32),
    /// Two receive packets arrive in the wrong order.
    Swap,
    /// A receive packet arrives twice.
    Repeat,
    /// The radio's receive buffer runs over.
    Overflow,
    /// Transmit packets are held up for this long.
    HoldBursts(Duration),
    /// The clock steps by this many milliseconds.
    StepClock(i64),
    /// The transmitter takes nothing more until its stream is made anew.
    WedgeTransmitter,
    /// The radio is there, and says nothing.
    Mute,
    /// The radio is gone.
    Vanish,
}

/// What really happened, to hold freshair's counts against.
#[derive(Clone, Copy, Debug, Default)]
pub struct Truth {
    /// Samples in the receive packets that were lost or overtaken, or never sent after an overflow.
    pub lost_samples: u64,
    pub played_packets: u64,
    pub late_packets: u64,
    /// Bursts that began and then lost a packet.
    pub cut_bursts: u64,
    /// Times that the host set the clock.
    pub clock_sets: u64,
    /// Times that the transmitter stopped taking packets.
    pub wedges: u64,
}

pub trait Board: Send + 'static {
    /// Brings the board up to the present.
    fn pass(&mut self);
    fn inflict(&mut self, fault: Fault);
    fn truth(&mut self) -> &mut Truth;
}

/// Keeps `board` going until the process ends.
fn power<B: Board>(board: B) -> Arc<Mutex<B>> {
    let board = Arc::new(Mutex::new(board));
    let running = board.clone();
    std::thread::spawn(move || {
        loop {
            running.lock().unwrap().pass();
            std::thread::sleep(Duration::from_micros(500));
        }
    });
    board
}
