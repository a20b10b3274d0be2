//! The virtual clock: one thread takes every stage in turn, as fast as it can.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Instant;

use freshair_radio::antennas::{silence, whole};
use freshair_radio::device::Radio;

use super::engine::{Arrival, Engine};
use super::error::Halt;
use super::frame::{Frame, Submitter};
use super::warm_up::restart_streams;
use crate::frame::Slot;

pub(super) fn drive(engine: &mut Engine, radio: &mut Radio, stop: &AtomicBool) -> Result<(), Halt> {
    let network = engine.network();
    let mut submitter =
        Submitter::new(&mut radio.transmitter, radio.clock.clone(), engine.fates.clone());
    let (mut samples, mut frame) =
        (silence(network.antennas, network.layout.slot_samples), Frame::new(network));
    for slot in (0..).map(Slot) {
        if engine.is_finished() {
            break;
        }
        if stop.load(Relaxed) {
            return Err(Halt::Interrupted);
        }
        let began = Instant::now();
        let lost = radio.receiver.receive_on(&mut samples)?.lost;
        let arrival = Arrival { slot, samples: whole(&samples), lost, waited: began.elapsed() };
        if engine.turn(&arrival, Some(&mut frame))? {
            submitter.submit(&frame)?;
        }
        engine.publish(&arrival);
        if engine.take_restart() {
            restart_streams(&mut radio.receiver);
        }
    }
    Ok(())
}
