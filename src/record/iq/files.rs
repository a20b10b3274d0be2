//! The two files of a recording. After every slot both are whole, so a killed run's can be read.

use std::fs::File;
use std::io::{self, Seek, SeekFrom, Write};

use serde_json::{Value, json};

use super::Capture;
use crate::config::Config;
use crate::controller::HeardCell;
use crate::frame::{BEACON_START, Network, Slot};
use crate::record::RunFolder;

const DATA: &str = "recording.sigmf-data";
const META: &str = "recording.sigmf-meta";
/// The version of our keys in the metadata.
pub(crate) const FORMAT: u64 = 2;
/// What closes the metadata. Each slot's annotations are written over it, and it is put back.
const ENDING: &[u8] = b"\n]}\n";
const SAMPLE_BYTES: usize = 8;

/// The keys of the `freshair` extension that a replay reads.
pub(crate) mod keys {
    /// Global: the version of these keys, and the config of the frame.
    pub(crate) const FORMAT: &str = crate::input::recording::FORMAT_KEY;
    pub(crate) const CONFIG: &str = "freshair:config";
    /// On a beacon's annotation: its slot's guard time, and the cells that each sensor was to send.
    pub(crate) const GUARD: &str = "freshair:guard";
    pub(crate) const CELLS: &str = "freshair:cells";
    /// Beside those, in a frame with several rates: each sensor's places and rate.
    pub(crate) const PLACES: &str = "freshair:places";
    pub(crate) const RATES: &str = "freshair:rates";
    /// On the annotation that marks the start of the run's slot 0.
    pub(crate) const ORIGIN: &str = "freshair:origin";
}

pub(super) struct Files {
    folder: RunFolder,
    network: Network,
    data: File,
    meta: File,
    /// Where [`ENDING`] starts.
    meta_end: u64,
    annotated: bool,
    next: Slot,
    origin_marked: bool,
    bytes: Vec<u8>,
}

impl Files {
    pub(super) fn create(folder: &RunFolder, config: &Config) -> io::Result<Self> {
        let global = json!({
            "core:datatype": "cf32_le",
            "core:num_channels": config.network.antennas,
            "core:version": "1.2.0",
            "core:sample_rate": config.radio.sample_rate,
            "core:hw": config.radio.device,
            "core:recorder": concat!("freshair ", env!("CARGO_PKG_VERSION")),
            "core:extensions": [{ "name": "freshair", "version": format!("{FORMAT}.0.0"), "optional": true }],
            keys::FORMAT: FORMAT,
            keys::CONFIG: config.frame_toml(),
        });
        let mut capture = json!({ "core:sample_start": 0 });
        if let Some(frequency) = config.radio.frequency {
            capture["core:frequency"] = frequency.into();
        }
        let head =
            format!("{{\"global\": {global:#},\n\"captures\": [{capture}],\n\"annotations\": [");
        let (data, mut meta) = (folder.create_file(DATA)?, folder.create_file(META)?);
        meta.write_all(&[head.as_bytes(), ENDING].concat())
            .map_err(|error| folder.explain(META, error))?;
        Ok(Self {
            folder: folder.clone(),
            network: config.network.clone(),
            data,
            meta,
            meta_end: head.len() as u64,
            annotated: false,
            next: Slot(0),
            origin_marked: false,
            bytes: Vec::new(),
        })
    }

    /// Sample n of the file is sample n of the radio's timeline. Slots that never came are zeros.
    pub(super) fn append(&mut self, capture: &Capture) -> io::Result<()> {
        let (layout, stride) = (&self.network.layout, self.network.antennas * SAMPLE_BYTES);
        let offset = layout.start_of(capture.slot).0 as u64 * stride as u64;
        self.bytes.resize(layout.slot_samples * stride, 0);
        for (antenna, samples) in capture.samples.iter().enumerate() {
            for (bytes, sample) in
                self.bytes[antenna * SAMPLE_BYTES..].chunks_mut(stride).zip(samples)
            {
                bytes[..4].copy_from_slice(&sample.re.to_le_bytes());
                bytes[4..SAMPLE_BYTES].copy_from_slice(&sample.im.to_le_bytes());
            }
        }
        replace_from(&mut self.data, offset, &self.bytes, &[])
            .map_err(|error| self.folder.explain(DATA, error))?;

        self.bytes.clear();
        for annotation in self.annotations(capture) {
            self.bytes.extend(if std::mem::replace(&mut self.annotated, true) {
                &b",\n"[..]
            } else {
                b"\n"
            });
            serde_json::to_writer(&mut self.bytes, &annotation)?;
        }
        let added = self.bytes.len() as u64;
        self.bytes.extend(ENDING);
        replace_from(&mut self.meta, self.meta_end, &self.bytes, ENDING)
            .map_err(|error| self.folder.explain(META, error))?;
        (self.meta_end, self.next) = (self.meta_end + added, capture.slot + 1);
        Ok(())
    }

    /// In the order of their first samples, as SigMF requires.
    fn annotations(&mut self, capture: &Capture) -> Vec<Value> {
        let Network { layout, sensors, .. } = &self.network;
        let start = layout.start_of(capture.slot).0;
        let note = |from: i64, count: usize, label: &str, comment: &str| json!({ "core:sample_start": from, "core:sample_count": count, "core:label": label, "core:comment": comment });
        let mut notes = Vec::new();
        if let missing @ 1.. = start - layout.start_of(self.next).0 {
            notes.push(note(
                start - missing,
                missing as usize,
                "gap",
                "zeros: the disk was too slow",
            ));
        }
        if let Some(lost) = &capture.lost {
            notes.push(note(
                start + lost.start as i64,
                lost.len(),
                "gap",
                "zeros where the radio lost samples",
            ));
        }
        if let Some(origin) =
            capture.origin.filter(|origin| !self.origin_marked && *origin <= capture.slot)
        {
            let mut mark =
                note(layout.start_of(origin).0, layout.slot_samples, "slot 0", "the warm-up ends");
            mark[keys::ORIGIN] = true.into();
            notes.push(mark);
            self.origin_marked = true;
        }
        if let Capture { plan, heard, .. } = capture
            && plan.slot == capture.slot
        {
            let mut beacon =
                note(start + BEACON_START as i64, layout.beacon_samples, "beacon", "as planned");
            beacon[keys::GUARD] = plan.guard.into();
            beacon[keys::CELLS] =
                plan.bursts(layout).map(|burst| &plan.indices[burst.cells]).collect();
            if layout.graded {
                beacon[keys::PLACES] = plan.grant.clone().into();
                beacon[keys::RATES] = plan.rates.iter().map(|rate| rate.value()).collect();
            }
            notes.push(beacon);
            for burst in plan.bursts(layout) {
                let Some(pilot) = heard.pilots[burst.sensor] else { continue };
                let delivered = heard.cells[burst.cells.clone()]
                    .iter()
                    .filter(|cell| **cell != HeardCell::Lost);
                let comment =
                    format!("{} of {} cells delivered", delivered.count(), burst.cells.len());
                let from = start + burst.start as i64 + pilot.error_samples.round() as i64;
                notes.push(note(
                    from,
                    layout.format.burst_samples(burst.places),
                    &sensors[burst.sensor].name,
                    &comment,
                ));
            }
        }
        notes.sort_by_key(|note| note["core:sample_start"].as_i64());
        notes
    }
}

/// Writes `bytes` at `offset`. If that fails, as on a full disk, the file ends there with `ending`.
fn replace_from(file: &mut File, offset: u64, bytes: &[u8], ending: &[u8]) -> io::Result<()> {
    let mut write = |bytes: &[u8], cut: bool| {
        if cut {
            file.set_len(offset + bytes.len() as u64)?;
        }
        file.seek(SeekFrom::Start(offset))?;
        file.write_all(bytes)
    };
    write(bytes, false).inspect_err(|_| drop(write(ending, true)))
}
