//! What is special to each family of radios. The rest of the device layer reads it from here.

mod bladerf;
mod lime;
mod usrp;

use super::driver::{Description, Direction};
use super::{DeviceError, Settings, argument, is_mock};
use std::time::Duration;

#[cfg(feature = "soapy")]
pub(crate) use usrp::needs_claim;

/// A driver's ways. [`Family::PLAIN`] is what SoapySDR promises.
#[derive(Clone, Debug)]
pub(super) struct Family {
    /// If `OFFSET` is ignored, and the digital mixer must be tuned apart: the sign with which each
    /// direction's mixer reads back.
    pub mixer_signs: Option<[f64; 2]>,
    /// Lock sensors that read false on a sound radio.
    pub false_alarms: &'static [&'static str],
    /// Settings that take a bandwidth, and calibrate. The driver does not do so by itself.
    pub calibrations: &'static [&'static str],
    /// Arguments for both streams, unless the user gives others.
    pub stream_defaults: &'static [(&'static str, &'static str)],
    /// Stream arguments that must be the same in both directions.
    pub shared_arguments: &'static [&'static str],
    /// The samples in a packet, if the MTU does not tell and a read can hide a gap between packets.
    pub packet: Option<usize>,
    /// The fewest samples that a burst's last packet may hold.
    pub least_last_packet: usize,
    /// The driver itself ends a burst with up to this many zeros.
    pub own_padding: usize,
    /// A burst is dropped if it starts within this many samples of the end of the last.
    pub idle_samples: usize,
    /// Whether the transmit stream must be made anew to be restarted.
    pub renews_transmitter: bool,
    /// Whether queued bursts are got rid of by setting the time past them, and not by a restart.
    pub flushes_by_time: bool,
    /// Whether a transmit report, once made, is given again at every asking.
    pub repeats_reports: bool,
    /// Whether the receiver must be told a time at which to start, so that its channels are in step.
    pub timed_start: bool,
    /// A longer pause between bursts can put the transmit channels out of step.
    pub longest_pause: Option<Duration>,
    pub master_clocks: MasterClocks,
}

/// What the device argument `master_clock_rate` takes.
#[derive(Clone, Copy, Debug)]
pub(super) enum MasterClocks {
    /// There is no such argument.
    Hidden,
    OneOf(&'static [f64]),
    UpTo(f64),
}

impl Family {
    pub const PLAIN: Self = Self {
        mixer_signs: None,
        false_alarms: &[],
        calibrations: &[],
        stream_defaults: &[],
        shared_arguments: &[],
        packet: None,
        least_last_packet: 1,
        own_padding: 0,
        idle_samples: 0,
        renews_transmitter: true,
        flushes_by_time: true,
        repeats_reports: false,
        timed_start: false,
        longest_pause: None,
        master_clocks: MasterClocks::Hidden,
    };

    /// The device's own keys tell, since they come through SoapyRemote and the mock too.
    pub fn of(description: &Description, settings: &Settings) -> Self {
        Self::named(&format!("{} {}", description.driver, description.hardware), settings)
    }

    /// As far as `settings` tell, before the radio is open.
    pub fn expected(settings: &Settings) -> Self {
        match is_mock(&settings.device) {
            true => Self::named(&format!("{:?}", settings.mock.profile), settings),
            false => Self::named(&settings.device, settings),
        }
    }

    fn named(name: &str, settings: &Settings) -> Self {
        let name = name.to_lowercase();
        [lime::recognise, bladerf::recognise, usrp::recognise]
            .iter()
            .find_map(|recognise| recognise(&name, settings))
            .unwrap_or(Self::PLAIN)
    }

    pub fn stream_arguments(
        &self,
        settings: &Settings,
        direction: Direction,
    ) -> Result<String, DeviceError> {
        let (mut own, mut other) = (&settings.rx_stream_args, &settings.tx_stream_args);
        if direction == Direction::Transmit {
            (own, other) = (other, own);
        }
        let shared =
            self.shared_arguments.iter().filter_map(|&key| Some((key, argument(other, key)?)));
        let mut arguments = own.clone();
        for (key, value) in shared.chain(self.stream_defaults.iter().copied()) {
            match argument(&arguments, key) {
                None => arguments += &format!(",{key}={value}"),
                Some(given) if given != value && self.shared_arguments.contains(&key) => {
                    return Err(DeviceError::Setting(format!(
                        "{key} differs between rx_stream_args and tx_stream_args, and this radio \
                         has one for both directions; give it once"
                    )));
                }
                Some(_) => {}
            }
        }
        Ok(arguments.trim_start_matches(',').to_owned())
    }

    /// The shortest burst of at least `samples` that the radio can end.
    pub fn burst_length(&self, samples: usize) -> usize {
        match self.packet.map_or(0, |packet| samples % packet) {
            0 => samples,
            last => samples + self.least_last_packet.saturating_sub(last),
        }
    }

    /// A master clock that `rate` divides, evenly if there is one: odd divisors have poorer filters.
    pub fn master_clock_for(&self, rate: f64) -> Option<f64> {
        let divides = |clock: f64, by: f64| {
            let quotient = clock / (by * rate);
            (1.0..=256.0).contains(&quotient) && (quotient - quotient.round()).abs() < 1e-9
        };
        match self.master_clocks {
            MasterClocks::Hidden => None,
            MasterClocks::OneOf(clocks) => [2.0, 1.0]
                .iter()
                .find_map(|&by| clocks.iter().copied().find(|&clock| divides(clock, by))),
            MasterClocks::UpTo(most) => [8.0, 4.0, 2.0, 1.0]
                .map(|times| times * rate)
                .into_iter()
                .find(|clock| *clock <= most),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_usrp_is_advised_a_master_clock_that_it_has() {
        let advice = |name, rate| {
            usrp::recognise(name, &Settings::new("", rate)).unwrap().master_clock_for(rate)
        };
        for (name, clock) in [
            ("b200 b205mini", 20e6),
            ("e3xx e320", 20e6),
            ("x300 x310", 200e6),
            ("n3xx n310", 125e6),
            ("n3xx n320", 200e6),
            ("x4xx x410", 250e6),
        ] {
            assert_eq!(advice(name, 2.5e6), Some(clock), "{name}");
        }
        assert_eq!(advice("x300 x310", 3.84e6), Some(184.32e6));
        assert_eq!(advice("x4xx x410", 3e6), None);
    }

    #[test]
    fn a_limes_link_format_goes_to_both_streams_and_sizes_its_packets() {
        let mut settings = Settings::new("", 1e6);
        settings.tx_stream_args = "linkFormat=CS12,latency=1".into();
        let family = lime::recognise("fx3 limesdr-usb", &settings).unwrap();
        let arguments = |direction| family.stream_arguments(&settings, direction).unwrap();
        assert_eq!(arguments(Direction::Receive), "linkFormat=CS12,latency=0");
        assert_eq!(arguments(Direction::Transmit), settings.tx_stream_args);
        assert_eq!([1360, 1364, 1368].map(|n| family.burst_length(n)), [1360, 1368, 1368]);
        settings.rx_stream_args = "linkFormat=CS16".into();
        assert!(family.stream_arguments(&settings, Direction::Receive).is_err());
    }
}
