use ratatui::Terminal;
use ratatui::backend::TestBackend;

use super::view::View;
use crate::Config;
use crate::controller::SlotOutcome;
use crate::record::{Entry, StageTimes};

/// The screen of a network whose last sensor has all the misses.
fn screen(sensors: usize, width: u16, height: u16) -> Vec<String> {
    let table = |n| format!("[[sensor]]\nname = 's{n}'\ndeadline_ms = 900\nupdate_cells = 1\n");
    let text = (0..sensors).map(table).collect::<String>() + "[frame]\nslot_ms = 40";
    let network = Config::from_toml(&text).unwrap().network;
    let mut misses = vec![0; sensors];
    misses[sensors - 1] = 60;
    let (outcome, times) = (SlotOutcome::new(&network.layout), StageTimes::default());
    let mut view = View::new(&network, None);
    view.update(Some(Entry { outcome, times, late: false, late_slots: 0, misses }));
    let mut terminal = Terminal::new(TestBackend::new(width, height)).unwrap();
    terminal.draw(|frame| view.draw(frame)).unwrap();
    terminal.backend().to_string().lines().map(|line| line.replace('"', "")).collect()
}

#[test]
fn the_worst_sensor_is_on_top_and_the_hidden_are_counted() {
    let lines = screen(64, 100, 24);
    assert!(lines[4].starts_with("s63") && lines[4].contains(" 60 "), "{lines:#?}");
    assert!(lines[23].contains("45 of 64 sensors are hidden, with 0 misses"), "{lines:#?}");
}

#[test]
fn spare_rows_show_the_history_and_any_size_draws() {
    let lines = screen(4, 100, 24).concat();
    assert!(lines.contains("worst age since") && !lines.contains("hidden"), "{lines}");
    for (width, height) in [(1, 1), (10, 5), (300, 3)] {
        assert_eq!(screen(4, width, height).len(), usize::from(height));
    }
}
