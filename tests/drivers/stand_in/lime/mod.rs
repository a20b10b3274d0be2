//! A LimeSDR-USB or a LimeSDR Mini, at the far end of `libusb.cpp`.
//!
//! Each channel has a cable of its own, from the transmit port for 2.45 GHz to LNAH. It carries a
//! signal only while the chip uses those ports and both directions are on one carrier.

mod chip;
mod streams;

use std::collections::HashMap;
use std::io::{Read, Write};
use std::os::unix::net::{UnixListener, UnixStream};
use std::sync::{Arc, Mutex};

use super::cable::Cable;
use super::wire::Wire;
use super::{Board, Fault, Truth, power};
use chip::Chip;
use streams::Streams;

/// Of channel A's cable and of channel B's.
pub const DELAY_SAMPLES: [i64; 2] = [37, 41];
/// In a reply's status byte: `libusb.cpp` lets the transfer time out.
const SILENT: u8 = 0xFF;

#[derive(Clone, Copy, PartialEq)]
pub enum Model {
    Usb,
    Mini,
}

pub struct Lime {
    model: Model,
    pub chip: Chip,
    fpga: HashMap<u16, u16>,
    /// The board vanishes after this many more control packets.
    pub vanishes_after: Option<u32>,
    owner: Option<UnixStream>,
    listener: UnixListener,
    link: Option<UnixStream>,
    streams: Option<Streams>,
    cables: [Cable; 2],
    wire: Wire,
}

pub fn plug_in(model: Model) -> Arc<Mutex<Lime>> {
    std::fs::create_dir("/run/lime").unwrap();
    // The reference, the clock that counts it, and the board's number and gateware.
    let (reference_hz, counter_hz, identity) = match model {
        Model::Usb => (30.72e6, 100.6e6, [14, 2, 23, 4]),
        Model::Mini => (40e6, 100e6, [17, 1, 30, 2]),
    };
    if model == Model::Mini {
        std::fs::write("/run/lime/mini", "").unwrap();
    }
    let count = (reference_hz * 16_777_210.0 / counter_hz) as u32;
    let counted = [(0x72, count as u16), (0x73, (count >> 16) as u16)];
    let listener = UnixListener::bind("/run/lime/stream").unwrap();
    listener.set_nonblocking(true).unwrap();
    let board = power(Lime {
        model,
        chip: Chip::new(reference_hz),
        fpga: (0..).zip(identity).chain(counted).collect(),
        vanishes_after: None,
        owner: None,
        listener,
        link: None,
        streams: None,
        cables: DELAY_SAMPLES.map(Cable::new),
        wire: Wire::default(),
    });
    let (served, control) = (board.clone(), UnixListener::bind("/run/lime/control").unwrap());
    std::thread::spawn(move || {
        for host in control.incoming().flatten() {
            let board = served.clone();
            std::thread::spawn(move || serve(&board, host));
        }
    });
    board
}

fn serve(board: &Mutex<Lime>, mut host: UnixStream) {
    match &mut board.lock().unwrap().owner {
        Some(_) => return,
        owner => *owner = host.try_clone().ok(),
    }
    let mut packet = [0; 64];
    let mut reply = vec![1];
    while host.write_all(&reply).and_then(|()| host.read_exact(&mut packet)).is_ok() {
        reply = board.lock().unwrap().answer(&packet).to_vec();
    }
    board.lock().unwrap().owner = None;
}

impl Lime {
    fn answer(&mut self, request: &[u8; 64]) -> [u8; 64] {
        self.vanishes_after = self.vanishes_after.and_then(|left| left.checked_sub(1));
        if self.vanishes_after == Some(0) {
            self.inflict(Fault::Vanish);
        }
        let mut reply = [0; 64];
        reply[..3].copy_from_slice(&[request[0], 1, request[2]]);
        let numbers: Vec<u16> =
            request[8..].as_chunks().0.iter().map(|pair| u16::from_be_bytes(*pair)).collect();
        let blocks = usize::from(request[2]).min(14);
        let pairs = numbers.as_chunks::<2>().0[..blocks].iter();
        match request[0] {
            _ if self.wire.mute => reply[1] = SILENT,
            0x00 => {
                let firmware = if self.model == Model::Usb { 4 } else { 6 };
                reply[8..13].copy_from_slice(&[firmware, self.fpga[&0] as u8, 1, 4, 1]);
                reply[18..26].copy_from_slice(&0x1D_3AC0_FFEE_u64.to_be_bytes());
            }
            0x20 => self.chip.reset(),
            0x21 => pairs.for_each(|&[address, value]| self.chip.write(address, value)),
            0x55 => pairs.for_each(|&[address, value]| self.write_fpga(address, value)),
            command @ (0x22 | 0x56) => {
                for (block, &address) in reply[8..].chunks_mut(4).zip(&numbers[..blocks]) {
                    let value =
                        if command == 0x22 { self.chip.read(address) } else { self.fpga(address) };
                    block.copy_from_slice([address, value].map(u16::to_be_bytes).as_flattened());
                }
            }
            // The clock generator, and the reset of the USB buffers.
            0x13 | 0x40 => {}
            _ => reply[1] = 2,
        }
        reply
    }

    fn fpga(&self, address: u16) -> u16 {
        match address {
            // The PLLs are set, and the reference has been counted.
            0x21 => 5,
            0x65 => 4,
            _ => self.fpga.get(&address).copied().unwrap_or(0),
        }
    }

    fn write_fpga(&mut self, address: u16, value: u16) {
        self.fpga.insert(address, value);
        match (address, value & 1, &self.streams) {
            (0x0A, 0, _) => self.streams = None,
            (0x0A, _, None) => self.start_streams(),
            _ => {}
        }
    }

    fn is_cabled(&self, channel: usize) -> bool {
        let ports = match self.model {
            Model::Usb => self.chip.uses_ports(channel, 2),
            Model::Mini => self.chip.uses_ports(channel, 1) && self.fpga(0x17) & 0x3300 == 0x1100,
        };
        let sent = self.chip.transmit_carrier_hz(channel);
        ports && self.chip.receive_carrier_hz(channel).is_some_and(|hz| (hz - sent).abs() < 100.0)
    }
}

impl Board for Lime {
    fn pass(&mut self) {
        self.stream();
    }

    fn inflict(&mut self, fault: Fault) {
        match (fault, &mut self.streams) {
            // The board drops whole packets, and only the stamps show it.
            (Fault::Overflow, _) => self.wire.inflict(Fault::Lose(50)),
            (Fault::StepClock(ms), Some(streams)) => streams.step_clock(ms),
            (Fault::Vanish, _) => {
                for name in ["control", "stream"] {
                    std::fs::remove_file(format!("/run/lime/{name}")).unwrap();
                }
                self.owner.iter().for_each(|host| drop(host.shutdown(std::net::Shutdown::Both)));
                (self.link, self.streams) = (None, None);
            }
            _ => self.wire.inflict(fault),
        }
    }

    fn truth(&mut self) -> &mut Truth {
        &mut self.wire.truth
    }
}
