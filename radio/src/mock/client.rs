//! A port on an air that another process hosts.

use super::port::{Order, Port, Terms};
use super::wire::{Answer, Hello, Wire, invalid, tag};
use crate::Complex32;
use crate::device::{DeviceError, Settings, lock};
use std::io::{self, BufReader, ErrorKind};
use std::net::Shutdown;
use std::os::unix::net::UnixStream;
use std::sync::Mutex;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

/// How long to wait for the socket to appear, and for any answer.
const PATIENCE: Duration = Duration::from_secs(5);

pub(super) struct SocketPort {
    path: String,
    terms: Terms,
    started: Instant,
    input: Mutex<Wire<BufReader<UnixStream>>>,
    output: Mutex<Wire<UnixStream>>,
}

impl SocketPort {
    pub fn connect(path: &str, settings: &Settings) -> Result<Self, DeviceError> {
        let absent = |error: io::Error| {
            DeviceError::NotFound(format!(
                "no air answers at {path} ({error}). Start one with `freshair air CONFIG --socket {path}`"
            ))
        };
        let deadline = Instant::now() + PATIENCE;
        let stream = loop {
            match UnixStream::connect(path) {
                Ok(stream) => break stream,
                Err(_) if settings.stop.load(Relaxed) => return Err(DeviceError::Stopped),
                Err(error)
                    if Instant::now() < deadline
                        && matches!(
                            error.kind(),
                            ErrorKind::NotFound | ErrorKind::ConnectionRefused
                        ) =>
                {
                    std::thread::sleep(Duration::from_millis(10));
                }
                Err(error) => return Err(absent(error)),
            }
        };
        stream
            .set_read_timeout(Some(PATIENCE))
            .and(stream.set_write_timeout(Some(PATIENCE)))
            .map_err(absent)?;
        let mut input = Wire::new(BufReader::new(stream.try_clone().map_err(absent)?));
        let mut output = Wire::new(stream);
        let hello = Hello { node: settings.node.clone(), sample_rate: settings.sample_rate };
        match output.put_greeting(&hello).and_then(|()| input.take_greeting()).map_err(absent)? {
            Answer::Refused(reason) => Err(DeviceError::Setting(format!("air={path}: {reason}"))),
            Answer::Welcome { terms, started } => {
                // The wall clock carries the air's zero across, however long the answer took.
                let age = started.elapsed().unwrap_or_default();
                let started = Instant::now().checked_sub(age).unwrap_or_else(Instant::now);
                Ok(Self {
                    path: path.to_owned(),
                    terms,
                    started,
                    input: input.into(),
                    output: output.into(),
                })
            }
        }
    }

    /// After half a message the stream means nothing, so every later call must fail too.
    fn hang_up(&self, error: io::Error) -> io::Error {
        let _ = lock(&self.output).stream.shutdown(Shutdown::Both);
        io::Error::other(format!(
            "the air at {} has stopped or dropped this radio ({error})",
            self.path
        ))
    }

    fn exchange(
        &self,
        until: i64,
        from: i64,
        out: &mut [&mut [Complex32]],
    ) -> io::Result<Option<i64>> {
        let mut input = lock(&self.input);
        let (tag, count) =
            (if out.len() > 1 { tag::LISTEN_TWICE } else { tag::LISTEN }, out[0].len());
        lock(&self.output).put(tag, [until, from, count as i64], &[])?;
        match input.take()? {
            (tag::PAUSED, _) => Ok(None),
            (tag::HEARD, [now, ..]) if input.samples().len() == out.len() * count => {
                out.iter_mut()
                    .flat_map(|out| out.iter_mut())
                    .zip(input.samples())
                    .for_each(|(slot, sample)| *slot = sample);
                Ok(Some(now))
            }
            _ => Err(invalid("it sent an unknown message")),
        }
    }
}

impl Port for SocketPort {
    fn terms(&self) -> &Terms {
        &self.terms
    }

    fn started(&self) -> Instant {
        self.started
    }

    fn order(&self, order: Order) -> io::Result<()> {
        let sent = lock(&self.output).put_order(order);
        sent.map_err(|error| self.hang_up(error))
    }

    fn listen(
        &self,
        until: i64,
        from: i64,
        out: &mut [&mut [Complex32]],
    ) -> io::Result<Option<i64>> {
        self.exchange(until, from, out).map_err(|error| self.hang_up(error))
    }
}
