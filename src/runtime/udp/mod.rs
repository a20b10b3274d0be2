//! Real payloads: datagrams into a sensor, and out of the controller.

mod forwarder;
mod inbox;

pub(super) use forwarder::Forwarder;
pub(super) use inbox::Inbox;
