//! Dates and times of day, as loggers and spreadsheets write them.

use jiff::civil::{Date, Time, date};
use jiff::fmt::strtime;

pub(super) const DAY: f64 = 86_400.0;
const DATES: [&str; 18] = [
    "%Y-%m-%d",
    "%Y/%m/%d",
    "%Y.%m.%d",
    "%Y%m%d",
    "%d.%m.%Y",
    "%d/%m/%Y",
    "%m/%d/%Y",
    "%d-%m-%Y",
    "%m-%d-%Y",
    "%d.%m.%y",
    "%d/%m/%y",
    "%m/%d/%y",
    "%d-%b-%Y",
    "%d-%b-%y",
    "%d %b %Y",
    "%b %d, %Y",
    "%d %B %Y",
    "%B %d, %Y",
];
const CLOCKS: [&str; 9] = [
    "%H:%M:%S%.f",
    "%H:%M:%S%.f%:z",
    "%H:%M:%S%.f%z",
    "%H:%M:%S%.f %z",
    "%H:%M:%S%.f %:z",
    "%H:%M",
    "%H.%M.%S%.f",
    "%I:%M:%S%.f %p",
    "%I:%M %p",
];

/// A stamp's date and its time of day. Either may be empty.
pub(super) fn split(stamp: &str) -> (&str, &str) {
    let clock = match stamp.find(':') {
        Some(colon) => stamp[..colon].trim_end_matches(|c: char| c.is_ascii_digit()).len(),
        None => stamp.find('_').map_or(stamp.len(), |mark| mark + 1),
    };
    (stamp[..clock].trim_end_matches([' ', 'T', '_', ',']), &stamp[clock..])
}

/// The seconds since midnight, in UTC if it names its zone. `format` is the one that last fitted.
pub(super) fn seconds_of(clock: &str, format: &mut usize) -> Option<f64> {
    if clock.is_empty() {
        return Some(0.0);
    }
    let clock = clock.trim_end_matches("UTC").trim_end_matches(['Z', ' ']);
    let pointed = clock.contains(',').then(|| clock.replace(',', "."));
    let clock = pointed.as_deref().unwrap_or(clock);
    [*format].into_iter().chain(0..CLOCKS.len()).find_map(|index| {
        let parts = strtime::parse(CLOCKS[index], clock).ok()?;
        let since_midnight = parts.to_time().ok()?.duration_since(Time::midnight());
        *format = index;
        Some(since_midnight.as_secs_f64() - f64::from(parts.offset().map_or(0, |o| o.seconds())))
    })
}

/// The seconds from the first of `dates` to each, if every format that fits them all agrees.
pub(super) fn starts_of<'a>(dates: impl Iterator<Item = &'a str> + Clone) -> Option<Vec<f64>> {
    let mut readings = DATES.iter().filter_map(|format| {
        let parse = |text| Date::strptime(format, text).ok().filter(|day| *day > date(1900, 1, 1));
        let days: Vec<Date> = dates.clone().map(parse).collect::<Option<_>>()?;
        Some(days.iter().map(|day| day.duration_since(days[0]).as_secs_f64()).collect::<Vec<_>>())
    });
    let first = readings.next()?;
    readings.all(|other| other == first).then_some(first)
}
