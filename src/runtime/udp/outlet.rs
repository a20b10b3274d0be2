//! Hands data or commands to an application.
//!
//! A datagram is one line of JSON, a newline, and the bytes. `docs/nodes.md` has its keys.

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};

use freshair_radio::SampleTime;
use serde::Serialize;

use crate::frame::Network;
use crate::node::Delivery;

pub(super) const FORMAT: u32 = 1;

#[derive(Serialize)]
pub(super) struct Header<'a> {
    pub(super) format: u32,
    pub(super) sensor: &'a str,
    pub(super) slot: i64,
    /// Of the stalest part, from the start of slot 0; and its age.
    pub(super) sample_time_ms: f64,
    pub(super) age_ms: f64,
    /// Whether every part comes from the same datagram.
    pub(super) consistent: bool,
    pub(super) part_bytes: usize,
    pub(super) part_sample_times_ms: &'a [f64],
}

pub(crate) struct Outlet {
    socket: UdpSocket,
    destination: SocketAddr,
    datagram: Vec<u8>,
}

impl Outlet {
    /// Its socket can reach `destination`, and is on loopback if that is.
    pub(crate) fn open(destination: SocketAddr) -> io::Result<Self> {
        let local: IpAddr = match destination.ip() {
            IpAddr::V4(ip) if ip.is_loopback() => Ipv4Addr::LOCALHOST.into(),
            IpAddr::V6(ip) if ip.is_loopback() => ip.into(),
            IpAddr::V4(_) => Ipv4Addr::UNSPECIFIED.into(),
            IpAddr::V6(_) => Ipv6Addr::UNSPECIFIED.into(),
        };
        let socket = UdpSocket::bind((local, 0))?;
        socket.set_nonblocking(true)?;
        Ok(Self { socket, destination, datagram: Vec::with_capacity(4096) })
    }

    pub(super) fn send(&mut self, header: &Header, bytes: &[u8]) {
        self.datagram.clear();
        if serde_json::to_writer(&mut self.datagram, header).is_ok() {
            self.datagram.push(b'\n');
            self.datagram.extend_from_slice(bytes);
            // A consumer that is absent or slow must not hold up the radio.
            let _ = self.socket.send_to(&self.datagram, self.destination);
        }
    }

    pub(crate) fn send_command(&mut self, network: &Network, sensor: usize, delivery: &Delivery) {
        let &Delivery { command, age_samples, origin, slot } = delivery;
        let (layout, sensor) = (&network.layout, &network.sensors[sensor]);
        let SampleTime(time) = command.time.unwrap_or(SampleTime(0));
        let sample_time_ms = layout.milliseconds(time - layout.start_of(origin).0);
        let header = Header {
            format: FORMAT,
            sensor: &sensor.name,
            slot: slot.0 - origin.0,
            sample_time_ms,
            age_ms: layout.milliseconds(age_samples),
            consistent: true,
            part_bytes: sensor.command_bytes.unwrap_or(0),
            part_sample_times_ms: &[sample_time_ms],
        };
        self.send(&header, &command.bytes);
    }
}
