//! Passes on what the controller receives: one datagram for each update that has news in it.

use std::io;

use super::outlet::{FORMAT, Header, Outlet};
use crate::config::Config;
use crate::controller::{Heard, HeardCell};
use crate::frame::{Network, Plan, Slot, Stamp};

/// The newest that has arrived of each part of one sensor's update.
struct Image {
    outlet: Outlet,
    bytes: Vec<u8>,
    stamps: Vec<Option<Stamp>>,
}

pub(crate) struct Forwarder {
    images: Vec<Option<Image>>,
    times_ms: Vec<f64>,
}

impl Forwarder {
    pub(crate) fn open(config: &Config) -> io::Result<Self> {
        let Network { layout, sensors, .. } = &config.network;
        let images = sensors.iter().zip(&config.wiring).map(|(sensor, wiring)| {
            let Some(destination) = wiring.forward else { return Ok(None) };
            let bytes = vec![0; sensor.update_cells * layout.cell_bytes];
            let stamps = vec![None; sensor.update_cells];
            Ok(Some(Image { outlet: Outlet::open(destination)?, bytes, stamps }))
        });
        Ok(Self { images: images.collect::<io::Result<_>>()?, times_ms: Vec::new() })
    }

    /// Takes the cells that were heard in the slot of `plan`. `origin` is the run's slot 0.
    pub(crate) fn forward(&mut self, network: &Network, origin: Slot, plan: &Plan, heard: &Heard) {
        let layout = &network.layout;
        let part_bytes = layout.cell_bytes;
        for burst in plan.bursts(layout) {
            let Some(image) = &mut self.images[burst.sensor] else { continue };
            let mut news = None;
            for place in burst.cells {
                let index = usize::from(plan.indices[place]);
                if let HeardCell::Delivered(Some(stamp)) = heard.cells[place]
                    && image.stamps[index].is_none_or(|held| stamp.sample_time > held.sample_time)
                {
                    let payload = &heard.payloads[place * part_bytes..][..part_bytes];
                    image.bytes[index * part_bytes..][..part_bytes].copy_from_slice(payload);
                    image.stamps[index] = Some(stamp);
                    news = news
                        .or(Some(stamp).filter(|_| index * part_bytes < stamp.update_bytes.max(1)));
                }
            }
            let Some(newest) = news else { continue };
            let length = newest.update_bytes.min(image.bytes.len());
            let parts = &image.stamps[..length.div_ceil(part_bytes).max(1)];
            // A part that has never arrived, or is from a shorter datagram, has no bytes to give.
            let holds_bytes = |(index, part): (usize, &Option<Stamp>)| {
                part.is_some_and(|part| part.update_bytes >= length.min((index + 1) * part_bytes))
            };
            if !parts.iter().enumerate().all(holds_bytes) {
                continue;
            }
            let times = parts.iter().flatten().map(|part| part.sample_time.0);
            let stalest = times.clone().min().unwrap_or(newest.sample_time.0);
            let since_origin = |time: i64| layout.milliseconds(time - layout.start_of(origin).0);
            self.times_ms.clear();
            self.times_ms.extend(times.map(since_origin));
            let header = Header {
                format: FORMAT,
                sensor: &network.sensors[burst.sensor].name,
                slot: plan.slot.0 - origin.0,
                sample_time_ms: since_origin(stalest),
                age_ms: layout.milliseconds(layout.start_of(plan.slot + 1).0 - stalest),
                consistent: stalest == newest.sample_time.0,
                part_bytes,
                part_sample_times_ms: &self.times_ms,
            };
            image.outlet.send(&header, &image.bytes[..length]);
        }
    }
}
