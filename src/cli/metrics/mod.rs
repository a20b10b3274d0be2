//! `run --metrics`: serves Prometheus metrics over HTTP.
//!
//! It reads what the recorder thread publishes, so it can never hold up the radio. Its one thread
//! never waits for a client either, so a stalled one delays no other, nor the run's end.

mod page;

use std::collections::VecDeque;
use std::io::{self, ErrorKind, Read, Write};
use std::net::{Ipv4Addr, SocketAddr, TcpListener, TcpStream};
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, RecvTimeoutError};

use crate::RunError;
use crate::frame::Network;
use crate::record::Watch;

const POLL_EVERY: Duration = Duration::from_millis(20);
const PATIENCE: Duration = Duration::from_secs(10);
/// One more client than this displaces the oldest.
const MOST_CLIENTS: usize = 32;
const MOST_REQUEST_BYTES: usize = 8192;

/// A port on loopback, or any address with its port.
pub(super) fn address(text: &str) -> Result<SocketAddr, &'static str> {
    let on_loopback = text.parse().map(|port: u16| (Ipv4Addr::LOCALHOST, port).into());
    (on_loopback.or_else(|_| text.replace("localhost", "127.0.0.1").parse()))
        .map_err(|_| "it must be a port, such as 9464, or ADDRESS:PORT")
}

pub(super) struct Server(TcpListener);

impl Server {
    pub(super) fn bind(address: SocketAddr) -> Result<Self, RunError> {
        let bound = TcpListener::bind(address).and_then(|listener| {
            listener.set_nonblocking(true)?;
            tracing::info!("metrics are at http://{}/metrics", listener.local_addr()?);
            Ok(Self(listener))
        });
        bound.map_err(|error| {
            RunError::BadInput(format!("--metrics {address}: {error}; choose another port"))
        })
    }

    /// Serves until `done` closes.
    pub(super) fn serve(&self, network: &Network, watch: &Watch, done: &Receiver<()>) {
        let mut clients = VecDeque::new();
        while done.recv_timeout(POLL_EVERY) == Err(RecvTimeoutError::Timeout) {
            let arrivals = self.0.incoming().take(MOST_CLIENTS).map_while(Result::ok);
            clients.extend(arrivals.filter_map(|stream| Client::new(stream).ok()));
            clients.drain(..clients.len().saturating_sub(MOST_CLIENTS));
            let page = std::cell::LazyCell::new(|| page::write(network, watch.with_latency()));
            clients.retain_mut(|client| {
                let waits = |error: io::Error| error.kind() == ErrorKind::WouldBlock;
                client.advance(|| page.as_str()).is_err_and(waits)
                    && client.since.elapsed() < PATIENCE
            });
        }
    }
}

struct Client {
    stream: TcpStream,
    since: Instant,
    request: Vec<u8>,
    /// What is still to be sent, once the request is whole.
    answer: Option<VecDeque<u8>>,
}

impl Client {
    fn new(stream: TcpStream) -> io::Result<Self> {
        stream.set_nonblocking(true)?;
        Ok(Self { stream, since: Instant::now(), request: Vec::new(), answer: None })
    }

    /// Goes on until the answer is out, or the socket would block.
    fn advance<'a>(&mut self, page: impl Fn() -> &'a str) -> io::Result<()> {
        while self.answer.is_none() {
            let mut bytes = [0; 1024];
            match self.stream.read(&mut bytes)? {
                0 => return Ok(()),
                count => self.request.extend(&bytes[..count]),
            }
            self.answer = answer(&self.request, &page).map(|text| text.into_bytes().into());
        }
        while let Some(rest) = self.answer.as_mut().filter(|rest| !rest.is_empty()) {
            let sent = self.stream.write(rest.make_contiguous())?;
            rest.drain(..sent);
        }
        Ok(())
    }
}

/// `None` while the request is not whole.
fn answer<'a>(bytes: &[u8], page: impl Fn() -> &'a str) -> Option<String> {
    let mut headers = [httparse::EMPTY_HEADER; 64];
    let mut request = httparse::Request::new(&mut headers);
    let (status, body) = match request.parse(bytes) {
        Ok(httparse::Status::Partial) if bytes.len() < MOST_REQUEST_BYTES => return None,
        Ok(httparse::Status::Partial) | Err(_) => ("400 Bad Request", ""),
        _ if !matches!(request.method, Some("GET" | "HEAD")) => ("405 Method Not Allowed", ""),
        _ if request.path?.split('?').next() == Some("/metrics") => ("200 OK", page()),
        _ => ("404 Not Found", "The metrics are at /metrics.\n"),
    };
    Some(format!(
        "HTTP/1.1 {status}\r\nContent-Type: text/plain; version=0.0.4; charset=utf-8\r\n\
         Allow: GET, HEAD\r\nContent-Length: {}\r\nConnection: close\r\n\r\n{}",
        body.len(),
        if request.method == Some("HEAD") { "" } else { body }
    ))
}
