//! Compares what the two antennas have of the same pilots, to notice one that adds nothing.

use freshair_radio::phy::MAX_ANTENNAS;

use super::listener::{AntennaPower, Heard};
use crate::frame::Layout;

/// A verdict takes this long, so that no fade decides it, and this many clear pilots.
const WINDOW_S: f64 = 1.0;
const LEAST_PILOTS: u32 = 50;
/// A pilot is clear when one antenna has it at this SNR.
const CLEAR_SNR: f32 = 4.0;
/// An antenna is deaf to a pilot that it has this much weaker than the other, or not at all.
const DEAF_RATIO: f32 = 300.0;
/// It is jammed when its noise is this many times the other's, and too near to its signal to be
/// the sender's own distortion.
const LOUD_RATIO: f32 = 10.0;
const DISTORTION: f32 = 0.03;

#[derive(Debug, Clone, Copy, PartialEq, Eq, serde::Serialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Trouble {
    Dead,
    Jammed,
    Unplugged,
}

/// Each trouble, and the share of a window's pilots that must show it.
const SHARES: [(Trouble, f64); 3] =
    [(Trouble::Dead, 0.9), (Trouble::Jammed, 0.05), (Trouble::Unplugged, 0.99)];

fn symptom(own: AntennaPower, other: AntennaPower) -> Option<Trouble> {
    if own.noise == 0.0 {
        Some(Trouble::Dead)
    } else if other.noise == 0.0 {
        None
    } else if own.noise > (LOUD_RATIO * other.noise).max(DISTORTION * own.signal) {
        Some(Trouble::Jammed)
    } else {
        (own.signal * DEAF_RATIO < other.signal).then_some(Trouble::Unplugged)
    }
}

pub(crate) struct AntennaWatch {
    window_slots: u32,
    /// In this window: the slots, the clear pilots, and those with each symptom on each antenna.
    slots: u32,
    pilots: u32,
    symptoms: [[u32; SHARES.len()]; MAX_ANTENNAS],
    /// The last trouble that each antenna has had.
    pub(crate) troubles: [Option<Trouble>; MAX_ANTENNAS],
}

impl AntennaWatch {
    pub(crate) fn new(layout: &Layout) -> Self {
        let window_slots = (WINDOW_S * layout.sample_rate / layout.slot_samples as f64) as u32;
        Self {
            window_slots,
            slots: 0,
            pilots: 0,
            symptoms: Default::default(),
            troubles: [None; _],
        }
    }

    /// Takes a slot, and returns each antenna's trouble if that is news.
    pub(crate) fn observe(&mut self, heard: &Heard) -> [Option<Trouble>; MAX_ANTENNAS] {
        let pilots = heard.pilots.iter().filter_map(|pilot| pilot.as_ref()?.antennas);
        for pair in pilots.filter(|pair| pair.iter().any(|one| one.signal > CLEAR_SNR * one.noise))
        {
            self.pilots += 1;
            for (antenna, counts) in self.symptoms.iter_mut().enumerate() {
                if let Some(trouble) = symptom(pair[antenna], pair[1 - antenna]) {
                    counts[trouble as usize] += 1;
                }
            }
        }
        self.slots = self.slots.saturating_add(1);
        if self.slots < self.window_slots || self.pilots < LEAST_PILOTS {
            return [None; _];
        }
        let (pilots, symptoms) = (f64::from(self.pilots), std::mem::take(&mut self.symptoms));
        (self.slots, self.pilots) = (0, 0);
        std::array::from_fn(|antenna| {
            let shown = |&(trouble, share): &(Trouble, f64)| {
                f64::from(symptoms[antenna][trouble as usize]) >= share * pilots
            };
            let (trouble, _) = SHARES.into_iter().find(shown)?;
            (self.troubles[antenna].replace(trouble) != Some(trouble)).then_some(trouble)
        })
    }
}
