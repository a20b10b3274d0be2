//! A loopback for each antenna. The one that leads sets the frames' timing, and says whether they went out.

use std::ops::Range;

use freshair_radio::Complex32;
use freshair_radio::phy::CYCLIC_DELAYS;

use super::Loopback;
use crate::frame::{Network, Slot};

/// While another leads, an antenna that has missed this many beacons is tried only now and then,
/// since a search is slow.
const GIVEN_UP: u64 = 8;
const RETRY_SLOTS: i64 = 64;
/// The modem bears about 10 samples of echoes and of delay between the antennas together.
pub(crate) const MOST_SKEW_SAMPLES: f64 = 6.0;

pub(crate) struct Loopbacks {
    each: Vec<Loopback>,
    leader: usize,
}

impl Loopbacks {
    pub(crate) fn new(network: &Network) -> Self {
        let mut each: Vec<_> = (0..network.antennas).map(|_| Loopback::new(network)).collect();
        if network.antennas > 1 {
            each.iter_mut().zip(CYCLIC_DELAYS).for_each(|(one, by)| one.beacon_delay = by.into());
        }
        Self { each, leader: 0 }
    }

    pub(crate) fn each(&self) -> &[Loopback] {
        &self.each
    }

    pub(crate) fn leading(&self) -> usize {
        self.leader
    }

    pub(crate) fn leader(&self) -> &Loopback {
        &self.each[self.leader]
    }

    /// How much later than the leader's this antenna's samples come back.
    pub(crate) fn skew_samples(&self, antenna: usize) -> Option<i64> {
        Some(self.each.get(antenna)?.delay_samples()? - self.leader().delay_samples()?)
    }

    /// Whether this antenna's delay is too far from the leader's for the two to be added up.
    pub(crate) fn is_skewed(&self, antenna: usize) -> bool {
        self.skew_samples(antenna).is_some_and(|skew| skew.abs() as f64 > MOST_SKEW_SAMPLES)
    }

    /// Whether this antenna's copy of the beacon would spoil the leader's: it is skewed, or no longer
    /// comes back as the leader's does.
    pub(crate) fn is_out_of_step(&self, antenna: usize) -> bool {
        let one = &self.each[antenna];
        let lost = one.delay_samples().is_some() && one.missing() > 1;
        antenna != self.leader && self.leader().missing() == 0 && (lost || self.is_skewed(antenna))
    }

    /// Whether this antenna should leave out the beacon of `slot`. One that was lost is tried now and then.
    pub(crate) fn is_muted(&self, antenna: usize, slot: Slot) -> bool {
        self.is_out_of_step(antenna) && (slot.0 % RETRY_SLOTS != 0 || self.is_skewed(antenna))
    }

    pub(crate) fn hear_silence(&mut self, antennas: &[&[Complex32]]) {
        self.each.iter_mut().zip(antennas).for_each(|(one, samples)| one.hear_silence(samples));
    }

    /// As [`Loopback::hear`]. A leader that misses the beacon gives way to one that hears it.
    pub(crate) fn hear(
        &mut self,
        slot: Slot,
        antennas: &[&[Complex32]],
        advance_samples: i64,
        measuring: bool,
    ) {
        let leader = self.leader;
        self.each[leader].hear(slot, antennas[leader], advance_samples, measuring);
        let wanted = self.leader().missing() > 0;
        for antenna in (0..self.each.len()).filter(|&antenna| antenna != leader) {
            let one = &mut self.each[antenna];
            if measuring || wanted || one.missing() < GIVEN_UP || slot.0 % RETRY_SLOTS == 0 {
                one.hear(slot, antennas[antenna], advance_samples, measuring);
            }
            if wanted && one.missing() == 0 && (measuring || one.snr().is_some()) {
                self.leader = antenna;
            }
        }
    }

    /// Whether the leader shows that the frame cannot have gone out.
    pub(crate) fn shows_no_beacon(
        &self,
        antennas: &[&[Complex32]],
        lost: Option<&Range<usize>>,
    ) -> bool {
        self.leader().shows_no_beacon(antennas[self.leader], lost)
    }
}
