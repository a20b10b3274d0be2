//! Keeps deadlines on the age of sensor data over one shared uplink.

pub mod scheduler;
