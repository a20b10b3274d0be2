//! Serves an air on a Unix socket, with a thread for each radio.

use super::Air;
use super::air::LocalPort;
use super::port::{Order, Port};
use super::wire::{Answer, Hello, MAX_SAMPLES, Wire, invalid, tag};
use crate::Complex32;
use std::io::{self, BufReader, ErrorKind};
use std::net::Shutdown;
use std::os::unix::fs::FileTypeExt;
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, SystemTime};

const ACCEPT_POLL: Duration = Duration::from_millis(5);
/// How long the virtual clock waits for the nodes when a controller attaches.
const GATHER: Duration = Duration::from_secs(2);
/// A radio that is started again may be here before its predecessor's death has been noticed.
const RETRY_AFTER: Duration = Duration::from_millis(150);

impl Air {
    /// Serves this air at `path` until `stop` is raised, and then removes the socket.
    ///
    /// A socket left by a dead host is replaced. A live one, or any other file, is an error.
    pub fn host(&self, path: &Path, stop: &AtomicBool) -> io::Result<()> {
        let listener = bind(path).map_err(|error| {
            io::Error::new(
                error.kind(),
                format!("cannot host the air at {}: {error}", path.display()),
            )
        })?;
        let served = std::thread::scope(|scope| {
            let mut clients = Vec::new();
            let mut accept = || {
                let (stream, _) = listener.accept()?;
                let handle = stream.try_clone()?;
                clients.retain(|(_, thread): &(_, std::thread::ScopedJoinHandle<()>)| {
                    !thread.is_finished()
                });
                clients.push((
                    handle,
                    std::thread::Builder::new().spawn_scoped(scope, move || self.serve(&stream))?,
                ));
                io::Result::Ok(())
            };
            let mut outcome = listener.set_nonblocking(true);
            while outcome.is_ok() && !stop.load(Relaxed) {
                outcome = accept().or_else(|error| match error.kind() {
                    ErrorKind::WouldBlock
                    | ErrorKind::Interrupted
                    | ErrorKind::ConnectionAborted => {
                        std::thread::sleep(ACCEPT_POLL);
                        Ok(())
                    }
                    _ => Err(error),
                });
            }
            for (stream, _) in &clients {
                // This fails only for a client that has gone already.
                let _ = stream.shutdown(Shutdown::Both);
            }
            outcome
        });
        let removed = std::fs::remove_file(path);
        served.and(
            removed.or_else(
                |error| if error.kind() == ErrorKind::NotFound { Ok(()) } else { Err(error) },
            ),
        )
    }

    fn serve(&self, stream: &UnixStream) {
        let (mut input, mut output) = (Wire::new(BufReader::new(stream)), Wire::new(stream));
        let admitted =
            stream.set_nonblocking(false).and_then(|()| self.admit(&mut input, &mut output));
        match admitted {
            Ok((name, port)) => {
                tracing::info!("{name} is on the air");
                match relay(&port, &mut input, &mut output) {
                    Err(error) if error.kind() == ErrorKind::InvalidData => {
                        tracing::warn!("{name} was dropped: {error}")
                    }
                    _ => tracing::info!("{name} has left the air"),
                }
            }
            Err(error) if error.kind() == ErrorKind::UnexpectedEof => {}
            Err(error) => {
                tracing::warn!("a radio was refused: {error}");
                // It may not be listening any more.
                let _ = output.put_greeting(&Answer::Refused(error.to_string()));
            }
        }
        let _ = stream.shutdown(Shutdown::Both);
    }

    fn admit(&self, input: &mut Input, output: &mut Output) -> io::Result<(String, LocalPort)> {
        let hello: Hello = input.take_greeting()?;
        let attach = || self.attach(hello.node.as_deref(), hello.sample_rate, GATHER);
        let again = |_| {
            std::thread::sleep(RETRY_AFTER);
            attach()
        };
        let port = attach().or_else(again).map_err(invalid)?;
        let started = SystemTime::now() - port.started().elapsed();
        output.put_greeting(&Answer::Welcome { terms: port.terms().clone(), started })?;
        Ok((hello.node.map_or("the controller".to_owned(), |name| format!("node {name}")), port))
    }
}

type Input<'a> = Wire<BufReader<&'a UnixStream>>;
type Output<'a> = Wire<&'a UnixStream>;

/// Carries out a radio's messages until it hangs up.
fn relay(port: &LocalPort, input: &mut Input, output: &mut Output) -> io::Result<()> {
    let mut samples = Vec::new();
    loop {
        let message = input.take()?;
        samples.clear();
        samples.extend(input.samples());
        match message {
            (tag::SEND, [at, antenna @ 0..=1, _]) => {
                port.order(Order::Send(antenna as usize, at, &samples))
            }
            (tag::CUT, [from, ..]) => port.order(Order::Cut(from)),
            (tag::SHIFT, [from, by, _]) => port.order(Order::Shift(from, by)),
            (tag::ORIGIN, [at, ..]) => port.order(Order::Origin(at)),
            (tag::TIMELINE, [start, ..]) => port.order(Order::Timeline(start)),
            (tag @ (tag::LISTEN | tag::LISTEN_TWICE), [until, from, count])
                if (0..=MAX_SAMPLES as i64).contains(&count) =>
            {
                let antennas = if tag == tag::LISTEN { 1 } else { 2 };
                samples.resize(antennas * count as usize, Complex32::ZERO);
                let mut each: [_; 2] = samples.split_at_mut(count as usize).into();
                match port.listen(until, from, &mut each[..antennas])? {
                    Some(now) => output.put(tag::HEARD, [now, 0, 0], &samples),
                    None => output.put(tag::PAUSED, [0; 3], &[]),
                }
            }
            _ => Err(invalid("it sent an unknown message")),
        }?;
    }
}

fn bind(path: &Path) -> io::Result<UnixListener> {
    if let Ok(metadata) = path.symlink_metadata() {
        if !metadata.file_type().is_socket() {
            return Err(io::Error::new(
                ErrorKind::AlreadyExists,
                "it exists and is not a socket; choose another path",
            ));
        }
        match UnixStream::connect(path) {
            Err(error) if error.kind() == ErrorKind::ConnectionRefused => {
                std::fs::remove_file(path)?
            }
            _ => {
                return Err(io::Error::new(
                    ErrorKind::AddrInUse,
                    "the socket is in use; stop its host or choose another path",
                ));
            }
        }
    }
    UnixListener::bind(path)
}
