//! A UDP port for data or commands. It keeps only the newest datagram, stamped as it arrives.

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
    accepted: AtomicU64,
    oversized: AtomicU64,
    closed: AtomicBool,
}

pub(crate) struct Inbox {
    shared: Arc<Shared>,
    taken: Datagram,
    reader: Option<JoinHandle<()>>,
}

impl Inbox {
    /// Datagrams of more than `capacity` bytes are counted and refused. `key` is the config's key for
    /// the port, and `limits` names those for the capacity.
    pub(crate) fn bind(
        key: String,
        address: SocketAddr,
        (capacity, limits): (usize, &'static str),
        clock: Clock,
    ) -> io::Result<Self> {
        let socket = UdpSocket::bind(address).map_err(|error| {
            let cause = format!("{key}: cannot bind {address}: {error}; give it a free port");
            io::Error::new(error.kind(), cause)
        })?;
        socket.set_read_timeout(Some(PATIENCE))?;
        let empty = || Datagram { arrived: None, bytes: Vec::with_capacity(capacity) };
        let shared = Arc::new(Shared {
            newest: Mutex::new(empty()),
            accepted: 0.into(),
            oversized: 0.into(),
            closed: false.into(),
        });
        let state = Arc::clone(&shared);
        let reader = thread::Builder::new().name("udp".into()).spawn(move || {
            let mut buffer = vec![0; LONGEST_DATAGRAM];
            while !state.closed.load(Relaxed) {
                let Ok(length) = socket.recv(&mut buffer) else { continue };
                let arrived = Some(clock.now());
                if length <= capacity {
                    let mut newest = state.newest.lock().unwrap_or_else(PoisonError::into_inner);
                    state.accepted.fetch_add(1, Relaxed);
                    newest.arrived = arrived;
                    newest.bytes.clear();
                    newest.bytes.extend_from_slice(&buffer[..length]);
                } else if state.oversized.fetch_add(1, Relaxed) == 0 {
                    tracing::warn!(
                        "{key} refused a datagram of {length} bytes: it has room for {capacity}. Raise {limits}"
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

    pub(crate) fn accepted(&self) -> u64 {
        self.shared.accepted.load(Relaxed)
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
