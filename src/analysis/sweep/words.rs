//! A sweep's keys and values in words, for its axes and legends.

use toml::Value;

const UNITS: [(&str, &str); 5] =
    [("_db", "dB"), ("_ms", "ms"), ("_hz", "Hz"), ("_ppm", "ppm"), ("_samples", "samples")];

/// What a key sets, and its unit.
fn name_and_unit(key: &str) -> (String, Option<&'static str>) {
    let (table, last) = key.rsplit_once('.').unwrap_or(("", key));
    let found = UNITS.iter().find_map(|(end, unit)| Some((last.strip_suffix(end)?, Some(*unit))));
    let (stem, unit) = found.unwrap_or((last, None));
    let name = stem.replace('_', " ").replace("snr", "SNR").replace("cfo", "carrier offset");
    let name = match (table.strip_prefix("sensor."), table.strip_prefix("mock.")) {
        (Some(sensor), _) => match sensor.strip_suffix(".channel").unwrap_or(sensor) {
            "*" => format!("{name} of all"),
            sensor => format!("{name} of {sensor}"),
        },
        (_, Some(part)) => format!("{name} of {}", part.replace('.', " ")),
        _ if table == "expect" => format!("expected {name}"),
        _ => name,
    };
    (name, unit)
}

pub(super) fn axis(key: &str) -> String {
    match name_and_unit(key) {
        (name, Some(unit)) => format!("{name}, {unit}"),
        (name, None) => name,
    }
}

/// A value alone, for a tick under its key's name.
pub(super) fn value(key: &str, text: &str) -> String {
    match text.parse() {
        Ok(Value::Boolean(on)) => if on { "on" } else { "off" }.into(),
        Ok(Value::String(text)) => text,
        Ok(Value::Table(table)) if table.is_empty() => "default".into(),
        Ok(Value::Table(table)) => {
            let each = table
                .iter()
                .map(|(inner, value)| setting(&format!("{key}.{inner}"), &value.to_string()));
            each.collect::<Vec<_>>().join(", ")
        }
        _ => text.into(),
    }
}

/// A key with its value, such as "guard off" or "SNR of arm 4 dB".
pub(super) fn setting(key: &str, text: &str) -> String {
    let ((name, unit), value) = (name_and_unit(key), value(key, text));
    match (text.parse(), unit) {
        (Ok(Value::Table(table)), _) if table.is_empty() => format!("{value} {name}"),
        (Ok(Value::Table(_)), _) => value,
        (_, Some(unit)) => format!("{name} {value} {unit}"),
        (_, None) => format!("{name} {value}"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn settings_read_as_words() {
        assert_eq!(axis("sensor.*.deadline_ms"), "deadline of all, ms");
        assert_eq!(setting("sensor.a.1.channel.snr_db", "4"), "SNR of a.1 4 dB");
        assert_eq!(setting("scheduler", "{}"), "default scheduler");
        let table = "{ policy = \"static\", shield = false }";
        assert_eq!(setting("scheduler", table), "policy static, shield off");
    }
}
