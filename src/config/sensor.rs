//! The `[[sensor]]` tables.

use std::net::{Ipv4Addr, SocketAddr};

use freshair_radio::mock::ChannelSpec;
use freshair_radio::phy::Rate;
use toml::Value;

use super::channel;
use super::section::{Result, Section};
use super::trial::Trial;
use crate::frame::{MOST_COMMAND_BYTES, MOST_INDICES, Sampling, Sensor};
use crate::input::suggest;

const KEYS: &[&str] = &[
    "name",
    "deadline_ms",
    "weight",
    "update_cells",
    "refreshes",
    "min_snr_db",
    "outage_ms",
    "rate",
    "remote",
    "sample_period_ms",
    "weakly_hard",
    "listen",
    "forward",
    "command",
    "channel",
];
const MOST_NAME_CHARACTERS: usize = 200;
/// An hour.
const MOST_MILLISECONDS: f64 = 3.6e6;
/// From this SNR on, a node's peaks reach the mock's full scale.
const CLIPPING_DB: f64 = 56.0;
const MOST_WINDOW_SLOTS: usize = 1_000_000;

/// How a sensor is wired up, beyond what the MAC knows of it.
#[derive(Debug, Clone)]
pub(crate) struct Wiring {
    /// `None` on hardware when the config gives none: the burst goes out as it is.
    pub(crate) channel: Option<ChannelSpec>,
    /// The median of that channel's SNR at one antenna, fading and blockage aside.
    pub(crate) median_snr_db: Option<f64>,
    /// Where its application sends its data, and where the controller passes that on to.
    pub(crate) listen: Option<SocketAddr>,
    pub(crate) forward: Option<SocketAddr>,
    /// Where the controller takes its commands, and where the sensor passes them on to.
    pub(crate) command: Option<(SocketAddr, SocketAddr)>,
    /// `min_snr_db`, if the config gives it.
    pub(crate) min_snr_db: Option<f64>,
    /// How the modem fares on that channel, and what that adds to the channel's SNR.
    pub(crate) trial: Trial,
    pub(crate) gain_db: f64,
    /// Whether its node is so strong on the mock that a receiver clips.
    pub(crate) clips: bool,
}

/// What the sensors' tables depend on.
pub(super) struct Context {
    pub(super) sample_rate: f64,
    pub(super) frequency: f64,
    /// The default of `update_cells`.
    pub(super) cells: usize,
    /// The slowest and the fastest rate of a link that is not pinned.
    pub(super) rates: (Rate, Rate),
    pub(super) antennas: usize,
    pub(super) on_mock: bool,
    pub(super) risk: f64,
    /// The SNR of a sensor that has no channel.
    pub(super) cable_snr_db: f64,
}

pub(super) fn read_all(
    root: &mut Section,
    context: &Context,
) -> Result<(Vec<Sensor>, Vec<Wiring>)> {
    let tables = root.raw("sensor").and_then(Value::as_array).map_or(&[][..], Vec::as_slice);
    if tables.len() > MOST_INDICES {
        let cause = format!("there are {} sensors; keep to {MOST_INDICES}", tables.len());
        return Err(root.error("sensor", cause));
    }
    let mut index = 0..;
    let sensors = root.tables("sensor", Some(KEYS), |section| {
        read(section, index.next().unwrap_or(0), tables, context)
    })?;
    if sensors.is_empty() {
        let cause = "there is none; add [[sensor]] with name = \"arm\" and deadline_ms = 90";
        return Err(root.error("sensor", cause));
    }
    if sensors.iter().all(|(sensor, _)| sensor.weight == 0.0) {
        return Err(root.error("sensor", "every weight is 0; give one sensor weight = 1"));
    }
    Ok(sensors.into_iter().unzip())
}

fn name_of(table: &Value) -> &str {
    table.get("name").and_then(Value::as_str).unwrap_or("")
}

/// A leading sign would make a formula of the name in a spreadsheet, and a control character a
/// command in a terminal.
fn is_plain(name: &str) -> bool {
    name.starts_with(char::is_alphanumeric)
        && !name.contains(char::is_control)
        && name.chars().count() <= MOST_NAME_CHARACTERS
}

fn read(
    section: &mut Section,
    index: usize,
    all: &[Value],
    context: &Context,
) -> Result<(Sensor, Wiring)> {
    let plain =
        "text that starts with a letter or digit, has no control character and at most 200 others";
    let name: Option<String> =
        section.optional("name", (plain, "\"arm\""), |name: &String| is_plain(name))?;
    let name = name.ok_or_else(|| section.wants("name", plain, "\"arm\""))?;
    if all[..index].iter().any(|earlier| name_of(earlier) == name) {
        let cause =
            format!("an earlier sensor has this name too; try name = \"{name}-{}\"", index + 1);
        return Err(section.error("name", cause));
    }
    let deadline_ms = (section.optional_number("deadline_ms", 0.001..=MOST_MILLISECONDS, 90.0)?)
        .ok_or_else(|| section.wants("deadline_ms", "a time", 90))?;
    let weight = section.number("weight", 0.0..=1e9, 1.0)?;
    let update_cells = section.count("update_cells", 1..=MOST_INDICES, context.cells)?;
    let carries = read_refreshes(section, index, update_cells, all, context)?;
    let min_snr_db = section.optional_number("min_snr_db", -100.0..=200.0, 10.0)?;
    let outage_ms = section.optional_number("outage_ms", 0.0..=MOST_MILLISECONDS, 50.0)?;
    let rungs = ("one of 0.125, 0.25, 0.5, 1, 1.5, 2, 3, 4 and 4.5", "2");
    let pinned = section.optional("rate", rungs, |&rate| Rate::from_value(rate).is_some())?;
    let (slowest, fastest) =
        pinned.and_then(Rate::from_value).map_or(context.rates, |one| (one, one));
    let remote = section.flag("remote", false)?;
    let period_ms = section.optional_number("sample_period_ms", 0.0..=MOST_MILLISECONDS, 50.0)?;
    let weakly_hard = section.optional(
        "weakly_hard",
        ("[m, k] with 1 ≤ m ≤ k ≤ 1000000: m slots in time among any k", "[9, 10]"),
        |&[m, k]: &[usize; 2]| 1 <= m && m <= k && k <= MOST_WINDOW_SLOTS,
    )?;
    let (listen, forward) = (address(section, "listen")?, address(section, "forward")?);
    let command = (section.raw("command").is_some())
        .then(|| section.table("command", &["listen", "forward", "bytes"], read_command))
        .transpose()?;
    let channel = match section.raw("channel").is_some() || context.on_mock {
        true => Some(section.table("channel", channel::KEYS, channel::read)?),
        false => None,
    };
    let unblocked = channel.clone().map(|mut level| {
        level.blocked_ms.clear();
        level
    });
    let median_snr_db = unblocked.clone().map(|mut level| {
        level.rician_k = None;
        level.snr_quantile_db(0.5)
    });
    let trial = channel.as_ref().zip(median_snr_db).map_or(Trial::PLAIN, |(channel, snr_db)| {
        Trial::of(channel, snr_db, fastest, (context.sample_rate, context.frequency))
    });
    let clips = remote && context.on_mock && median_snr_db.is_some_and(|db| db > CLIPPING_DB);
    let gain_db = -trial.echo_loss_db;
    let usual_snr_db =
        unblocked.map(|level| level.snr_quantile_db_on(context.antennas, context.risk) + gain_db);
    let sensor = Sensor {
        name,
        deadline_ms,
        weight,
        update_cells,
        carries,
        remote,
        sampling: Sampling {
            period_samples: (period_ms.unwrap_or(0.0) * context.sample_rate / 1e3).round() as i64,
            external: listen.is_some(),
        },
        weakly_hard: weakly_hard.map(<(usize, usize)>::from),
        min_snr_db: min_snr_db.or(usual_snr_db).unwrap_or(context.cable_snr_db),
        outage_ms: outage_ms.unwrap_or(0.0),
        slowest,
        fastest,
        command_bytes: command.map(|command| command.1),
    };
    let command = command.map(|command| command.0);
    Ok((
        sensor,
        Wiring {
            channel,
            median_snr_db,
            listen,
            forward,
            command,
            min_snr_db,
            trial,
            clips,
            gain_db,
        },
    ))
}

/// The items that sensor `index` carries, its own first.
fn read_refreshes(
    section: &mut Section,
    index: usize,
    update_cells: usize,
    all: &[Value],
    context: &Context,
) -> Result<Vec<usize>> {
    let names: Option<Vec<String>> =
        section.optional("refreshes", ("a list of sensors' names", "[\"arm\"]"), |_| true)?;
    let mut carries = vec![index];
    for name in names.unwrap_or_default() {
        let Some(item) = all.iter().position(|other| name_of(other) == name) else {
            let hint = suggest(&name, all.iter().map(name_of));
            return Err(section.error("refreshes", format!("there is no sensor `{name}`; {hint}")));
        };
        let size =
            all[item].get("update_cells").and_then(|size| size.clone().try_into::<f64>().ok());
        let size = size.unwrap_or(context.cells as f64);
        if size != update_cells as f64 {
            let cause = format!(
                "`{name}` has updates of {size} cells and this sensor of {update_cells}, but their \
                 cells must match one to one; try update_cells = {size}"
            );
            return Err(section.error("refreshes", cause));
        }
        if !carries.contains(&item) {
            carries.push(item);
        }
    }
    Ok(carries)
}

/// A sensor's `command` table: its two ports, and the room for a command.
fn read_command(section: &mut Section) -> Result<((SocketAddr, SocketAddr), usize)> {
    let mut port = |key: &str, example: u16| {
        address(section, key)?.ok_or_else(|| section.wants(key, "a UDP port", example))
    };
    let (listen, forward) = (port("listen", 9101)?, port("forward", 9201)?);
    Ok(((listen, forward), section.count("bytes", 1..=MOST_COMMAND_BYTES, 16)?))
}

/// A UDP port on loopback, or any address with its port.
fn address(section: &mut Section, key: &str) -> Result<Option<SocketAddr>> {
    let address = match section.raw(key) {
        None => return Ok(None),
        Some(Value::Integer(port)) => {
            u16::try_from(*port).ok().map(|port| SocketAddr::from((Ipv4Addr::LOCALHOST, port)))
        }
        Some(Value::String(text)) => text.replace("localhost", "127.0.0.1").parse().ok(),
        Some(_) => None,
    };
    let address = address.filter(|address| address.port() != 0);
    section.resolve(key, address.map(|address| address.to_string()));
    address.map(Some).ok_or_else(|| section.wants(key, "a UDP port, or \"ADDRESS:PORT\"", 9000))
}
