//! Real payloads: data into a sensor and out of the controller, and commands the other way.

mod commands;
mod forwarder;
mod inbox;
mod outlet;

pub(super) use commands::Commands;
pub(super) use forwarder::Forwarder;
pub(super) use inbox::Inbox;
pub(super) use outlet::Outlet;
