//! A Rust policy on a thread of its own.

use std::sync::mpsc::{Receiver, Sender, channel};

use freshair::scheduler::{Feedback, Policy, Situation};
use freshair::{Clock, Config, Run, Stopped};

use crate::common::{Bench, STEADY, eventually, read_rows};

/// Slots that a busy host can keep by the wall clock.
fn roomy() -> Config {
    let changes = ["frame.slot_ms=20", "frame.lead_ms=20", "sensor.*.deadline_ms=600"];
    changes.iter().fold(Config::from_toml(STEADY).unwrap(), |config, one| config.set(one).unwrap())
}

/// Answers nothing until its gate opens, and tells what it learns.
struct Gated(Receiver<()>, Sender<(Option<String>, f64)>);

impl Policy for Gated {
    fn propose(&mut self, situation: &Situation, proposal: &mut [f64]) {
        let _ = self.0.recv();
        assert_eq!(situation.cell_age(1, 0), Some(situation.measured_ages[1]));
        assert!(situation.cell_age(1, 31).is_some() && situation.cell_age(1, 32).is_none());
        proposal[2] = 1.0;
    }

    fn learn(&mut self, situation: &Situation, feedback: &Feedback) {
        let thread = std::thread::current().name().map(String::from);
        let _ = self.1.send((thread, situation.safe_set.violation(feedback.action)));
    }
}

#[test]
fn the_radio_goes_on_without_it_and_the_stale_proposals_are_counted() {
    let (bench, (open, gate), (tell, told)) = (Bench::new(), channel(), channel());
    let run = Run::new(roomy()).slow_policy(Gated(gate, tell)).slots(100).out(bench.path("run"));
    let running = std::thread::spawn(|| run.execute().unwrap());
    eventually("five slots", || read_rows(&bench.path("run")).into_iter().nth(20));
    drop(open);
    let summary = running.join().unwrap();

    assert_eq!((summary.stopped, &summary.errors[..]), (Stopped::Finished, &[][..]));
    assert!((1..100).contains(&summary.timing.stale_proposals), "{:?}", summary.timing);
    bench.freshair(&["audit", "run"]).expect(0);
    let proposals: Vec<f64> =
        read_rows(&bench.path("run")).iter().map(|row| row.proposal).collect();
    assert!(proposals.contains(&0.25) && proposals.contains(&1.0));
    let (thread, violation) = told.recv().unwrap();
    assert!(thread.as_deref() == Some("policy") && violation < 1e-9, "{thread:?} {violation}");
    bench.freshair(&["report", "run", "--out", "run.html"]).expect(0);
    assert!(bench.read("run.html").contains("proposal was stale in"));
}

/// Panics from its decision of this number on.
struct Oldest(u64);

impl Policy for Oldest {
    fn propose(&mut self, situation: &Situation, proposal: &mut [f64]) {
        assert!(situation.slot < self.0, "it is too late");
        proposal.copy_from_slice(situation.measured_ages);
    }
}

#[test]
fn the_virtual_clock_waits_for_it() {
    let bench = Bench::new();
    let run = |out| Run::new(roomy()).clock(Clock::Virtual).slots(40).out(bench.path(out));
    run("quick").policy(Oldest(u64::MAX)).execute().unwrap();
    run("slow").slow_policy(Oldest(u64::MAX)).execute().unwrap();
    assert!(bench.read("quick/slots.csv") == bench.read("slow/slots.csv"));
}

#[test]
fn its_panic_ends_the_run_with_a_whole_folder() {
    let bench = Bench::new();
    let run = Run::new(roomy()).slow_policy(Oldest(5)).slots(1 << 20).out(bench.path("run"));
    let summary = run.execute().unwrap();
    assert_eq!(summary.stopped, Stopped::Fault);
    assert_eq!(summary.errors, ["the policy failed: it is too late"]);
    assert!(bench.freshair(&["audit", "run"]).expect(0).stdout.contains("summary.json agrees"));
}
