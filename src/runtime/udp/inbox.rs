//! A sensor's UDP port. It keeps only the newest datagram, stamped as it arrives.

use std::io;
use std::net::{SocketAddr, UdpSocket};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use freshair_radio::SampleTime;
use freshair_radio::device::Clock;

use crate::node::Sample;

/// How often the reader looks whether it should stop.
const PATIENCE: Duration = Duration::from_millis(50);
const LONGEST_DATAGRAM: usize = 1 << 16;

struct Datagram {
    arrived: Option<SampleTime>,
    bytes: Vec<u8>,
}

struct Shared {
    newest: Mutex<Datagram>,
    oversized: AtomicU64,
    closed: AtomicBool,
}

pub(crate) struct Inbox {
    shared: Arc<Shared>,
    taken: Datagram,
    reader: Option<JoinHandle<()>>,
}

impl Inbox {
    /// Datagrams of more than `capacity` bytes are counted and refused.
    pub(crate) fn bind(
        sensor: &str,
        address: SocketAddr,
        capacity: usize,
        clock: Clock,
    ) -> io::Result<Self> {
        let socket = UdpSocket::bind(address).map_err(|error| {
            let cause = format!(
                "sensor.{sensor}.listen: cannot bind {address}: {error}; give it a free port"
            );
            io::Error::new(error.kind(), cause)
        })?;
        socket.set_read_timeout(Some(PATIENCE))?;
        let empty = || Datagram { arrived: None, bytes: Vec::with_capacity(capacity) };
        let shared = Arc::new(Shared {
            newest: Mutex::new(empty()),
            oversized: 0.into(),
            closed: false.into(),
        });
        let (state, sensor) = (Arc::clone(&shared), sensor.to_owned());
        let reader = thread::Builder::new().name("udp".into()).spawn(move || {
            let mut buffer = vec![0; LONGEST_DATAGRAM];
            while !state.closed.load(Relaxed) {
                let Ok(length) = socket.recv(&mut buffer) else { continue };
                let arrived = Some(clock.now());
                if length <= capacity {
                    let mut newest = state.newest.lock().unwrap_or_else(PoisonError::into_inner);
                    newest.arrived = arrived;
                    newest.bytes.clear();
                    newest.bytes.extend_from_slice(&buffer[..length]);
                } else if state.oversized.fetch_add(1, Relaxed) == 0 {
                    tracing::warn!(
                        "`{sensor}` refused a datagram of {length} bytes: its update holds {capacity}. \
                         Raise its update_cells or frame.cell_bytes"
                    );
                }
            }
        })?;
        Ok(Self { shared, taken: empty(), reader: Some(reader) })
    }

    /// The newest datagram. It never waits: while one is being stored, the one before is still the
    /// newest.
    ///
    /// `convert` takes this radio's time to the controller's. It is applied once to each datagram,
    /// or a node's wandering estimate would make an old one look new.
    pub(crate) fn newest(
        &mut self,
        convert: impl FnOnce(SampleTime) -> Option<SampleTime>,
    ) -> Option<Sample<'_>> {
        if let Ok(mut newest) = self.shared.newest.try_lock()
            && let Some(own) = newest.arrived.take()
        {
            std::mem::swap(&mut newest.bytes, &mut self.taken.bytes);
            // Two datagrams never share a time, so that the parts of an update can be told apart.
            let last = self.taken.arrived;
            self.taken.arrived =
                convert(own).map(|time| SampleTime(time.0 + i64::from(Some(time) == last)));
        }
        Some(Sample { time: self.taken.arrived?, bytes: &self.taken.bytes })
    }

    pub(crate) fn oversized(&self) -> u64 {
        self.shared.oversized.load(Relaxed)
    }
}

impl Drop for Inbox {
    fn drop(&mut self) {
        self.shared.closed.store(true, Relaxed);
        // The port is free again only once the reader has ended.
        let _ = self.reader.take().map(JoinHandle::join);
    }
}
