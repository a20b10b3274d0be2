use std::fs;

use rand::Rng;
use rand::seq::IndexedRandom;

use super::mutate::{fuzz, mutate};
use crate::analysis::{audit, report};
use crate::record::RunLog;
use crate::record::folder::{CONFIG, LATENCY, MANIFEST, SLOTS, SUMMARY};
use crate::{Clock, Config, Run};

const NETWORK: &str = r#"
sensor = [
  { name = "a", deadline_ms = 50, update_cells = 4, refreshes = ["b"], weakly_hard = [2, 3] },
  { name = "b", deadline_ms = 50, update_cells = 4, sample_period_ms = 10 },
  { name = "c", deadline_ms = 50, update_cells = 2, channel = { blocked_ms = [[10, 90]] } },
]
frame = { rates = "adaptive" }"#;

#[test]
fn run_folder() {
    let scratch = tempfile::tempdir().unwrap();
    let folder = scratch.path().join("run");
    let run = Run::new(Config::from_toml(NETWORK).unwrap()).clock(Clock::Virtual).slots(12);
    run.out(&folder).execute().unwrap();
    let files = [CONFIG, LATENCY, MANIFEST, MANIFEST, SLOTS, SLOTS, SLOTS, SUMMARY]
        .map(|name| (folder.join(name), fs::read(folder.join(name)).unwrap()));
    let mut accepted = 0;
    fuzz(150, |random| {
        files.iter().for_each(|(path, bytes)| fs::write(path, bytes).unwrap());
        let (path, bytes) = files.choose(random).unwrap();
        fs::write(path, mutate(bytes, random)).unwrap();
        if random.random_bool(0.3) {
            fs::remove_file(folder.join(SUMMARY)).unwrap();
        }
        let _ = RunLog::open(&folder).and_then(|mut log| audit::audit(&mut log));
        if let Ok(report) = report::report(&vec![folder.clone(); random.random_range(1..=2)]) {
            accepted += 1;
            assert!(report.html.ends_with("</html>\n") && report.html.len() < 2_000_000);
        }
    });
    assert!(accepted > 10, "{accepted}");
}
