//! Keeps one freshair from opening a radio that another is using, where the driver does not.

use crate::device::driver::{DriverError, DriverResult};
use crate::device::{argument, family};
use std::io;
use std::os::unix::net::UnixDatagram;

/// A name among the host's abstract sockets. It needs no file, holds between users, and goes with
/// its process however that ends.
pub(super) struct Claim {
    _name: UnixDatagram,
}

impl Claim {
    /// Claims the radio that discovery describes with `found`, if it needs that.
    pub fn on(found: &str) -> DriverResult<Option<Self>> {
        if !family::needs_claim(found) {
            return Ok(None);
        }
        let [serial, address] = ["serial", "addr"].map(|key| argument(found, key).unwrap_or(""));
        match bind(&format!("freshair radio {serial} {address}")) {
            Err(error) if error.kind() == io::ErrorKind::AddrInUse => {
                Err(DriverError::Failed("another freshair is using it".to_owned()))
            }
            bound => Ok(bound.ok().map(|name| Self { _name: name })),
        }
    }
}

#[cfg(target_os = "linux")]
fn bind(name: &str) -> io::Result<UnixDatagram> {
    use std::os::{linux::net::SocketAddrExt, unix::net::SocketAddr};
    UnixDatagram::bind_addr(&SocketAddr::from_abstract_name(name)?)
}

#[cfg(not(target_os = "linux"))]
fn bind(_: &str) -> io::Result<UnixDatagram> {
    Err(io::ErrorKind::Unsupported.into())
}
