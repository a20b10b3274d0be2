use std::fs;
use std::path::Path;

use freshair_radio::Complex32;
use rand::Rng;
use rand::seq::IndexedRandom;

use super::mutate::{fuzz, mutate};
use crate::input::recording::{Recording, Told};
use crate::input::trace::{self, Column, Request, TimeUnit};

fn cases(folder: &str) -> Vec<(String, Vec<u8>)> {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/cases").join(folder);
    let entries = fs::read_dir(folder).unwrap().map(Result::unwrap);
    let read =
        |one: fs::DirEntry| (one.file_name().into_string().unwrap(), fs::read(one.path()).unwrap());
    let mut all: Vec<_> = entries.map(read).collect();
    all.sort();
    all
}

#[test]
fn tables() {
    let (cases, scratch) = (cases("traces"), tempfile::tempdir().unwrap());
    let (file, mut accepted) = (scratch.path().join("trace"), 0);
    let names = ["snr", "snr_db", "mean_rssi", "rsrp", "dl_snr"];
    fuzz(1500, |random| {
        let original = &cases.choose(random).unwrap().1;
        fs::write(&file, mutate(original, random)).unwrap();
        let text = String::from_utf8_lossy(original).to_lowercase();
        let name = names.iter().rfind(|name| text.contains(**name));
        let number = Column::Number(random.random_range(1..4));
        let mut request = Request::default();
        match random.random_range(0..6) {
            0 => request.row = Some(random.random_range(1..3)),
            1 => request.column = Some(number),
            _ => request.column = name.map(|name| Column::Named((*name).into())),
        }
        request.filter = text.contains("src").then(|| vec![("src".into(), "1".into())]);
        request.time_column = random.random_bool(0.2).then_some(Column::Number(1));
        request.time_unit = random.random_bool(0.2).then_some(TimeUnit::S);
        match trace::read(&file, &request) {
            Err(message) => assert!(message.len() < 1500, "{message}"),
            Ok(trace) => {
                accepted += 1;
                let is_level = |level: &f32| level.abs() <= 1000.0 || *level == f32::NEG_INFINITY;
                assert!(!trace.levels.is_empty() && trace.levels.iter().all(is_level));
                assert!(trace.timing.is_none_or(|(ms, _)| ms > 0.0 && ms.is_finite()));
            }
        }
    });
    assert!(accepted > 100, "{accepted}");
}

#[test]
fn sigmf() {
    let (mut cases, scratch) = (cases("recordings"), tempfile::tempdir().unwrap());
    for (name, bytes) in &mut cases {
        fs::write(scratch.path().join(&name), &bytes).unwrap();
        // An archive's padding is not worth mutating.
        bytes.truncate(if name.ends_with(".sigmf") { 5120 } else { bytes.len() });
    }
    cases.retain(|(name, _)| name.ends_with("-meta") || name.ends_with(".sigmf"));
    let (told, mut accepted) = (Told { sample_rate: None, datatype: None, names: ["", ""] }, 0);
    fuzz(3000, |random| {
        let (name, original) = cases.choose(random).unwrap();
        let file = scratch.path().join(name);
        fs::write(&file, mutate(original, random)).unwrap();
        let read = Recording::open(&file, told).and_then(|one| one.read_all_at(2.5e6, 1e5));
        if let Ok(samples) = read {
            accepted += 1;
            assert!(!samples.is_empty());
        }
        if let Ok(mut recording) = Recording::open(&file, told)
            && (0.01..2000.0).contains(&recording.step_for(2e6))
        {
            recording.play_at(2e6, 100.0);
            let mut samples = [Complex32::ZERO; 1000];
            assert!((0..1000).any(|_| !recording.read(0, &mut samples).is_ok_and(|read| read > 0)));
        }
    });
    assert!(accepted > 100, "{accepted}");
}
