//! The link between a board and its host, with the faults that any link can have.

use std::collections::VecDeque;
use std::time::Instant;

use super::{Fault, Truth};

#[derive(Default)]
pub struct Wire {
    /// Receive packets on their way to the host.
    pub outbox: VecDeque<Vec<u8>>,
    pub mute: bool,
    pub wedged: bool,
    pub truth: Truth,
    /// What befalls each of the next receive packets.
    fates: VecDeque<Fault>,
    overtaken: Option<Vec<u8>>,
    held_until: Option<Instant>,
}

impl Wire {
    pub fn inflict(&mut self, fault: Fault) {
        match fault {
            Fault::Lose(count) => self.fates.extend((0..count).map(|_| fault)),
            Fault::Swap | Fault::Repeat => self.fates.push_back(fault),
            Fault::HoldBursts(time) => self.held_until = Some(Instant::now() + time),
            Fault::WedgeTransmitter => {
                self.wedged = true;
                self.truth.wedges += 1;
            }
            Fault::Mute | Fault::Vanish => self.mute = true,
            Fault::Overflow | Fault::StepClock(_) => unreachable!("that is the board's own"),
        }
    }

    /// Whether transmit packets reach the transmitter just now.
    pub fn delivers_bursts(&self) -> bool {
        !self.wedged && self.held_until.is_none_or(|end| Instant::now() >= end)
    }

    pub fn send(&mut self, packet: Vec<u8>, samples: usize) {
        if let Some(overtaken) = self.overtaken.take() {
            return self.outbox.extend([packet, overtaken]);
        }
        match self.fates.pop_front() {
            None => self.outbox.push_back(packet),
            Some(Fault::Repeat) => self.outbox.extend([packet.clone(), packet]),
            Some(fate) => {
                self.truth.lost_samples += samples as u64;
                self.overtaken = (fate == Fault::Swap).then_some(packet);
            }
        }
    }
}
