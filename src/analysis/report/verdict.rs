//! What a run came to, in words.

use freshair_radio::device::is_mock;

use super::digest::Digest;
use super::episodes;
use super::html::{Html, Tone, count, counted, percent};
use crate::plot::number;
use crate::record::{Stage, Stopped};

pub(super) fn write(page: &mut Html, run: &Digest) {
    write_as(page, run, &headline(run));
}

pub(super) fn write_as(page: &mut Html, run: &Digest, headline: &str) {
    let summary = &run.summary;
    let failed = summary.measured.misses + summary.model.unexplained_violations > 0;
    let doubtful = summary.slots == 0 || run.killed || !summary.errors.is_empty();
    let tone = match (failed || run.inconsistent, doubtful) {
        (true, _) => Tone::Bad,
        (false, true) => Tone::Unsure,
        (false, false) => Tone::Good,
    };
    let mut points = Vec::new();
    if summary.slots > 0 {
        points.push(("Measured age.", measured(run)));
        points.push(("Model age.", model(run)));
        points.push(("Timing.", timing(run)));
    }
    points.push(("The run.", circumstances(run)));
    page.verdict(tone, headline, &points);
}

pub(super) fn headline(run: &Digest) -> String {
    let summary = &run.summary;
    let missing = summary.sensors.iter().filter(|sensor| sensor.measured_misses > 0).count();
    let mut text = match (summary.slots, summary.measured.misses) {
        (0, _) => "No slot was recorded, so there is nothing to judge.".into(),
        (slots, 0) => format!("No measured age passed its deadline in {}.", counted(slots, "slot")),
        (_, misses) => format!(
            "{missing} of {} missed a deadline, in {} of {} sensor-slots ({}).",
            counted(summary.sensors.len() as u64, "sensor"),
            count(misses),
            count(run.sensor_slots()),
            percent(misses, run.sensor_slots())
        ),
    };
    if ending(run) != "finished" {
        text += &format!(" The run was {}.", ending(run));
    }
    if summary.model.unexplained_violations > 0 {
        text += " The model's guarantee was broken.";
    }
    if summary.measured.certified_misses > 0 {
        text += " The measured age's guarantee was broken.";
    }
    if run.inconsistent {
        text += " The log and the summary disagree.";
    }
    text
}

pub(super) fn ending(run: &Digest) -> &'static str {
    match run.summary.stopped {
        _ if run.killed => "killed or could not write its summary, or still runs",
        Stopped::Finished => "finished",
        Stopped::Interrupted => "interrupted",
        Stopped::Fault => "stopped by a fault",
    }
}

fn measured(run: &Digest) -> String {
    let summary = &run.summary;
    let worst = &summary.sensors[run.worst_sensors(1)[0]];
    let causes = match run.episodes.count {
        0 => String::new(),
        episodes => format!(
            " The log has {} of misses, put down to: {}.",
            counted(episodes, "episode"),
            episodes::describe(&run.episodes.totals())
        ),
    };
    let theorem = match (summary.measured.covered_slots, summary.measured.certified_misses) {
        _ if summary.sensors.iter().all(|sensor| sensor.measured_covered_slots == 0) => {
            "No theorem covers it in this run.".into()
        }
        (slots, 0) => format!(
            "Its theorem covered every sensor in {} of {}, and no sensor missed while it was covered.",
            count(slots),
            counted(summary.slots, "slot")
        ),
        (slots, misses) => format!(
            "Its theorem covered every sensor in {}, yet it rules out {} of the misses. That is a bug \
             in freshair: please report it.",
            counted(slots, "slot"),
            count(misses)
        ),
    };
    format!(
        "The worst sensor, {}, reached {:.1} ms against a deadline of {} ms. The weighted mean was \
         {:.1} ms.{causes} This is the age of the data that really arrived. {theorem}",
        worst.name,
        worst.measured_peak_ms,
        worst.deadline_ms,
        summary.measured.weighted_mean_age_ms
    )
}

fn model(run: &Digest) -> String {
    let model = &run.summary.model;
    let outcome = match model.violations {
        0 => "It never passed a model deadline.".into(),
        over => format!("It passed a model deadline in {}.", counted(over, "sensor-slot")),
    };
    if !run.manifest.shield {
        return format!("{outcome} The shield was off, so the theorem promised nothing.");
    }
    let judgement = match (model.violations, model.unexplained_violations) {
        (0, 0) => String::new(),
        (_, 0) => " Every violation lies outside those conditions, so the theorem held.".into(),
        (_, broken) => format!(
            " {} came although the conditions held. That is a bug in freshair: please report it.",
            counted(broken, "violation")
        ),
    };
    let covered = match run.knows_cover() {
        true => format!(" It covered {}.", counted(model.covered_slots, "slot")),
        false => String::new(),
    };
    format!(
        "{outcome} The theorem keeps this age within its deadlines while a safe grant exists and \
         execution stays within ε of it; {} had no safe grant, and {} strayed further.{covered}{judgement}",
        counted(model.infeasible_slots, "slot"),
        count(model.perturbed_slots)
    )
}

pub(super) fn is_virtual(run: &Digest) -> bool {
    run.manifest.clock == "virtual"
}

fn timing(run: &Digest) -> String {
    let timing = &run.summary.timing;
    if is_virtual(run) {
        let faults = match timing.late_slots {
            0 => String::new(),
            late => format!(" The mock's faults made {} late.", counted(late, "slot")),
        };
        return format!(
            "The clock was virtual: the air waits for the host, so a slow host makes no slot late, \
             and the stages receive and total include the mock's own computing. This run does not \
             show that the host keeps up in real time.{faults}"
        );
    }
    let total = timing.stages.get(Stage::Total.name()).map_or_else(String::new, |total| {
        format!(
            " From a slot's end to the next frame took {:.0} µs at the 99th percentile and {:.0} µs \
             at worst, against a budget of {:.0} µs.",
            total.p99_us, total.max_us, run.manifest.budget_us
        )
    });
    let slots = counted(run.summary.slots, "slot");
    let stale = match timing.stale_proposals {
        0 => String::new(),
        stale => format!(" The policy's proposal was stale in {}.", counted(stale, "slot")),
    };
    format!("On the real clock, {} of {slots} came late.{total}{stale}", count(timing.late_slots))
}

fn circumstances(run: &Digest) -> String {
    let (manifest, summary) = (&run.manifest, &run.summary);
    let radio = match is_mock(&manifest.device) {
        true => "the mock radio, a simulation".into(),
        false => format!("the radio {}", manifest.device),
    };
    let mut sentences = vec![format!(
        "{} of {} ms on {radio}, with seed {} and the {} clock.",
        counted(summary.slots, "slot"),
        number(1e3 * manifest.slot_s()),
        manifest.seed,
        manifest.clock
    )];
    if run.killed {
        let text = "There is no summary.json, so the figures are counted from the log, up to its \
                    last whole slot.";
        sentences.push(text.into());
    }
    if run.inconsistent {
        sentences.push("The log does not give the summary's counts: run freshair audit.".into());
    } else if run.unlogged_slots > 0 {
        let counted_in = if run.killed { "nothing here" } else { "the summary's figures only" };
        sentences.push(format!(
            "The log lacks {}, counted in {counted_in}: the charts and the list of misses leave them out.",
            counted(run.unlogged_slots, "slot")
        ));
    }
    sentences.extend(summary.errors.iter().map(|error| format!("It reported: {error}.")));
    sentences.join(" ")
}
