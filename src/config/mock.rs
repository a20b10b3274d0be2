//! The `[mock]` table: the device's profile, its faults, and the jammers on its air.

use freshair_radio::mock::{Fault, Jammer, JammerKind, MockSpec, Profile};

use super::section::{Result, Section};
use super::trace;
use crate::input::recording::{Datatype, Recording, Told};

pub(super) const KEYS: &[&str] = &["profile", "jitter_samples", "fault", "jammer"];
const JAMMER_KEYS: &[&str] = &[
    "kind",
    "power_db",
    "start_ms",
    "stop_ms",
    "period_ms",
    "duty",
    "antenna",
    "trace",
    "column",
    "row",
    "where",
    "time_column",
    "time_unit",
    "recording",
    "sample_rate",
    "datatype",
];
/// A jammer's recording is held in memory, at the radio's rate.
const MOST_RECORDING_SAMPLES: f64 = 1e8;

/// The mock, and the most by which each local burst is shifted.
pub(super) fn read(section: &mut Section, sample_rate: f64) -> Result<(MockSpec, usize)> {
    let mut spec = MockSpec::default();
    spec.profile = section.choice("profile", Profile::default())?;
    let jitter_samples = section.count("jitter_samples", 0..=1000, 0)?;
    spec.faults = section.tables("fault", None, |fault| fault.whole(Fault::validate))?;
    spec.jammers =
        section.tables("jammer", Some(JAMMER_KEYS), |jammer| read_jammer(jammer, sample_rate))?;
    Ok((spec, jitter_samples))
}

fn read_jammer(section: &mut Section, sample_rate: f64) -> Result<Jammer> {
    let mut jammer = Jammer::default();
    let implied = match (section.raw("trace"), section.raw("recording")) {
        (Some(_), _) => JammerKind::NoiseTrace,
        (_, Some(_)) => JammerKind::Recording,
        _ => JammerKind::Pulsed,
    };
    jammer.kind = section.choice("kind", implied)?;
    let (traced, recorded) =
        (jammer.kind == JammerKind::NoiseTrace, jammer.kind == JammerKind::Recording);
    let misplaced = [
        ("trace", traced),
        ("recording", recorded),
        ("sample_rate", recorded),
        ("datatype", recorded),
        ("duty", !traced && !recorded),
    ];
    let mut misplaced = misplaced.into_iter().chain(trace::KEYS.map(|key| (key, traced)));
    if let Some((key, _)) = misplaced.find(|(key, used)| !used && section.raw(key).is_some()) {
        return Err(section
            .error(key, "this kind of jammer does not use it; take it out, or change `kind`"));
    }

    let mut power_db = 25.0;
    if traced {
        let levels = trace::read(section, 1.0)?;
        let trace::Levels { levels, period_ms, note } = levels
            .ok_or_else(|| section.wants("trace", "a table of noise levels", "\"noise.txt\""))?;
        // Unless told, the trace's quietest reading is taken for the mock's own noise floor.
        power_db = -note.range.map_or(0.0, |[lowest, _]| lowest);
        (jammer.trace_db, jammer.period_ms) = (levels.into(), period_ms);
        section.traces.push(note);
    } else {
        jammer.period_ms = section.number("period_ms", 1e-3..=3.6e6, 100.0)?;
    }
    if recorded {
        let file = section.file("recording", "noise.sigmf-meta")?;
        let file =
            file.ok_or_else(|| section.wants("recording", "a SigMF file", "\"noise.sigmf-meta\""))?;
        let datatype = section.text("datatype", "ci16_le")?.map(|name| Datatype::parse(&name));
        let told = Told {
            sample_rate: section.optional_number("sample_rate", 1.0..=1e10, sample_rate)?,
            datatype: datatype.transpose().map_err(|cause| section.error("datatype", cause))?,
            names: ["`sample_rate`", "`datatype`"],
        };
        let samples = Recording::open(&file, told)
            .and_then(|recording| recording.read_all_at(sample_rate, MOST_RECORDING_SAMPLES));
        jammer.recording = samples.map_err(|error| section.error("recording", error))?.into();
    }
    jammer.power_db = section.number("power_db", power_db - 200.0..=power_db + 100.0, power_db)?;
    jammer.antenna = section.optional_count("antenna", 1..=2, 2)?.map(|antenna| antenna as u8);
    jammer.start_ms = section.number("start_ms", 0.0..=1e12, 0.0)?;
    jammer.stop_ms =
        section.optional_number("stop_ms", jammer.start_ms..=1e12, jammer.start_ms + 1e3)?;
    if !traced && !recorded {
        let usual = if jammer.kind == JammerKind::Pulsed { 0.1 } else { 1.0 };
        jammer.duty = section.number("duty", 0.0..=1.0, usual)?;
    }
    Ok(jammer)
}
