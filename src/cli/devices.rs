//! `freshair devices`.

use clap::Args;
use freshair_radio::device::{self, Chain, DeviceError, Found};

use super::output::{Outcome, print};
use super::table::printable;
use crate::RunError;

const EXAMPLES: &str = "\
Examples:
  freshair devices
  freshair devices driver=uhd
  freshair devices driver=freshair_mock,profile=lime";

const NONE_FOUND: &str = "Check the radio's cable and power, your permission to use its USB device, and \
    that its SoapySDR module is installed: `SoapySDRUtil --info` lists the modules";

#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct DevicesArgs {
    /// SoapySDR arguments that the radios must match [default: any radio, and the mock]
    args: Option<String>,
}

pub(super) fn devices(args: &DevicesArgs) -> Outcome {
    let describe_all = |found: &[Found]| found.iter().map(describe).collect::<Vec<_>>().join("\n");
    let text = match args.args.as_deref().map(str::trim).filter(|args| !args.is_empty()) {
        Some(args) => match device::list(args)? {
            found if found.is_empty() => {
                return Err(RunError::Failed(format!("no radio matches \"{args}\". {NONE_FOUND}")));
            }
            found => describe_all(&found),
        },
        None => {
            let hardware = match device::list("") {
                Ok(found) if found.is_empty() => format!("No hardware was found. {NONE_FOUND}.\n"),
                Ok(found) => describe_all(&found),
                Err(error @ DeviceError::NoSoapy(_)) => {
                    format!("No hardware was looked for: {error}.\n")
                }
                Err(error) => return Err(error.into()),
            };
            format!("{hardware}\n{}", describe_all(&device::list("mock")?))
        }
    };
    print(&printable(&text))
}

fn describe(found: &Found) -> String {
    let mut lines = vec![("device", format!("{:?}", found.arguments))];
    if let Some(problem) = &found.problem {
        lines.push(("not examined", problem.clone()));
    } else {
        let needs = [
            ("hardware time", found.hardware_time),
            ("timed transmit", found.timed_transmit),
            ("full duplex", found.full_duplex),
        ];
        lines.extend(needs.map(|(need, met)| (need, if met { "yes" } else { "no" }.into())));
        lines.push(("receive", found.receive.as_ref().map_or("none".into(), offers)));
        lines.push(("transmit", found.transmit.as_ref().map_or("none".into(), offers)));
        let lacks: Vec<&str> = needs.iter().filter(|need| !need.1).map(|need| need.0).collect();
        lines.push(match lacks.is_empty() {
            true => ("usable", "yes".into()),
            false => ("usable", format!("no: it lacks {}", lacks.join(", "))),
        });
    }
    let lines = lines.iter().map(|(what, text)| format!("  {what:<16}{text}\n"));
    format!("{}\n{}", found.label, lines.collect::<String>())
}

fn offers(chain: &Chain) -> String {
    let hull = |ranges: &[(f64, f64)]| {
        let hull = ranges.iter().copied().reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)));
        let millions = |value: f64| (value / 1e3).round() / 1e3;
        hull.map_or("?".into(), |(low, high)| format!("{} to {}", millions(low), millions(high)))
    };
    format!(
        "{} MHz, {} MS/s, gain {} to {} dB, antennas {}, channels {}",
        hull(&chain.frequencies),
        hull(&chain.sample_rates),
        chain.gain_db.0,
        chain.gain_db.1,
        chain.antennas.join(" "),
        chain.channels
    )
}
