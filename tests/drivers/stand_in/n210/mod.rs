//! A USRP N210 with an SBX, on UDP at 127.0.0.1. Words are big-endian, and a tick is 10 ns.

mod firmware;
mod streams;

use std::net::{SocketAddr, UdpSocket};
use std::sync::{Arc, Mutex};
use std::time::Instant;

use super::cable::Cable;
use super::wire::Wire;
use super::{Board, Fault, Truth, power};
use streams::{Receiver, Transmitter};

pub const DELAY_SAMPLES: i64 = 23;
const TICKS_PER_MS: i64 = 100_000;

/// A stream's socket, and the host's socket that last asked for its output.
struct Port {
    socket: Option<UdpSocket>,
    host: Option<SocketAddr>,
}

impl Port {
    fn bind(number: u16) -> Self {
        let socket = UdpSocket::bind(("127.0.0.1", number)).unwrap();
        socket.set_nonblocking(true).unwrap();
        rustix::net::sockopt::set_socket_recv_buffer_size(&socket, 4 << 20).unwrap();
        Self { socket: Some(socket), host: None }
    }

    /// The next datagram that is more than a request for the output.
    fn take(&mut self) -> Option<Vec<u32>> {
        let mut bytes = [0; 2048];
        loop {
            let (length, sender) = self.socket.as_ref()?.recv_from(&mut bytes).ok()?;
            match words(&bytes[..length]) {
                words if words.get(1) == Some(&0) => self.host = Some(sender),
                words => return Some(words),
            }
        }
    }

    fn send(&self, datagram: &[u8]) {
        if let Some((socket, host)) = self.socket.as_ref().zip(self.host) {
            let _ = socket.send_to(datagram, host);
        }
    }
}

fn words(bytes: &[u8]) -> Vec<u32> {
    bytes.as_chunks().0.iter().map(|word| u32::from_be_bytes(*word)).collect()
}

fn bytes(words: &[u32]) -> Vec<u8> {
    words.iter().map(|word| word.to_be_bytes()).collect::<Vec<_>>().into_flattened()
}

fn join(high: u32, low: u32) -> i64 {
    i64::from(high) << 32 | i64::from(low)
}

pub struct N210 {
    powered: Instant,
    /// The clock's reading, less the ticks since power-on.
    clock_offset: i64,
    settings: [u32; 256],
    firmware_registers: [u32; 8],
    eeprom_offset: u8,
    /// Without one, UHD knows no antennas.
    pub has_daughterboard: bool,
    receiver: Receiver,
    transmitter: Transmitter,
    /// The second receive DSP, which stays silent.
    unused: Port,
    cable: Cable,
    wire: Wire,
    gone: bool,
}

pub fn plug_in() -> Arc<Mutex<N210>> {
    let board = power(N210 {
        powered: Instant::now(),
        clock_offset: 60_000 * TICKS_PER_MS,
        settings: [0; 256],
        // Number 3 says that there is no GPSDO, and 7 is the minor version.
        firmware_registers: [0, 0, 0, 0x1234_ABCD, 0, 0, 0, 4],
        eeprom_offset: 0,
        has_daughterboard: true,
        receiver: Receiver::new(Port::bind(49156)),
        transmitter: Transmitter::new(Port::bind(49157)),
        unused: Port::bind(49158),
        cable: Cable::new(DELAY_SAMPLES),
        wire: Wire::default(),
        gone: false,
    });
    serve(&board, 49152, N210::answer_firmware);
    serve(&board, 49159, N210::answer_fifo);
    board
}

fn serve(board: &Arc<Mutex<N210>>, port: u16, answer: fn(&mut N210, &[u8]) -> Option<Vec<u8>>) {
    let (board, socket) = (board.clone(), UdpSocket::bind(("127.0.0.1", port)).unwrap());
    std::thread::spawn(move || {
        let mut request = [0; 2048];
        while let Ok((length, sender)) = socket.recv_from(&mut request) {
            let mut board = board.lock().unwrap();
            if board.gone {
                break;
            }
            if !board.wire.mute
                && let Some(reply) = answer(&mut board, &request[..length])
            {
                let _ = socket.send_to(&reply, sender);
            }
        }
    });
}

impl N210 {
    fn now(&self) -> i64 {
        (self.powered.elapsed().as_nanos() / 10) as i64
    }

    /// The clock's reading at `tick`, high word first.
    fn stamp(&self, tick: i64) -> [u32; 2] {
        let time = tick + self.clock_offset;
        [(time >> 32) as u32, time as u32]
    }

    /// Ticks per sample, from a decimation or interpolation register.
    fn step(&self, register: usize) -> i64 {
        let value = self.settings[register];
        i64::from(value & 0xFF).max(1) << (value & 0x300).count_ones()
    }

    fn answer_fifo(&mut self, request: &[u8]) -> Option<Vec<u8>> {
        let [_, _, .., command, data] = words(request)[..] else { return None };
        let register = command as usize & 0xFF;
        let value = if command & 0x100 == 0 { self.read_back(register) } else { 0 };
        if command & 0x100 != 0 {
            self.set(register, data);
        }
        Some(bytes(&[0x5000_0004 | command & 0xF_0000, 0, command, value]))
    }

    fn read_back(&self, word: usize) -> u32 {
        match word {
            // Both oscillators are locked, and so is the reference.
            9 => 0x1_0001,
            13 => 0xC00,
            10 | 11 => self.stamp(self.now())[word - 10],
            12 => 0xB_0001,
            14 | 15 => self.stamp(self.now() - self.now() % (1000 * TICKS_PER_MS))[word - 14],
            _ => 0,
        }
    }

    fn set(&mut self, register: usize, value: u32) {
        if matches!(register, 10 | 34 | 40 | 144 | 146) {
            self.pass();
        }
        self.settings[register] = value;
        match register {
            10 => {
                self.clock_offset = join(value, self.settings[11]) - self.now();
                self.wire.truth.clock_sets += 1;
            }
            34 => self.command_receiver(self.settings[32]),
            37 => self.receiver.count = 0,
            40 => self.receiver.next = None,
            144 | 146 => {
                self.transmitter.reset();
                self.wire.wedged = false;
            }
            _ => {}
        }
    }
}

impl Board for N210 {
    fn pass(&mut self) {
        let now = self.now();
        while self.receiver.port.take().or_else(|| self.unused.take()).is_some() {}
        self.transmit_until(now);
        self.receive_until(now);
    }

    fn inflict(&mut self, fault: Fault) {
        match fault {
            Fault::Overflow => self.overflow(),
            Fault::StepClock(ms) => self.clock_offset += ms * TICKS_PER_MS,
            Fault::Vanish => {
                (self.receiver.port.socket, self.transmitter.port.socket) = (None, None);
                self.gone = true;
                // The control threads close their sockets when they next wake.
                let waker = self.unused.socket.take().unwrap();
                for port in [49152, 49159] {
                    waker.send_to(&[], ("127.0.0.1", port)).unwrap();
                }
            }
            _ => self.wire.inflict(fault),
        }
    }

    fn truth(&mut self) -> &mut Truth {
        &mut self.wire.truth
    }
}
