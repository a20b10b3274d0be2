//! What the live view draws.

use ratatui::Frame;
use ratatui::layout::{Constraint, Layout};
use ratatui::style::{Color, Stylize};
use ratatui::text::{Line, Span};
use ratatui::widgets::{Row, Table};

use crate::controller::SensorOutcome;
use crate::frame::{Network, Sensor};
use crate::record::{Entry, Stage};

/// From this share of a limit on, its bar is yellow; past the limit it is red.
const NEAR_LIMIT: f64 = 0.8;
/// The widths of the sensor table's columns of text. Its two bars share what is left.
const TEXT_WIDTHS: [u16; 5] = [14, 6, 6, 6, 6];
const LONGEST_NAME: usize = 20;

pub(super) struct View<'a> {
    network: &'a Network,
    slots: Option<u64>,
    latest: Option<Entry>,
    first_row: usize,
}

/// A bar of `width` characters, filled to `share`.
fn bar(share: f64, width: usize, colour: Color) -> Line<'static> {
    let filled = (share.clamp(0.0, 1.0) * width as f64).round() as usize;
    Line::from(vec![
        Span::from("█".repeat(filled)).fg(colour),
        Span::from("·".repeat(width - filled)).dark_gray(),
    ])
}

/// A bar that is full at a limit.
fn limit_bar(share: f64, width: usize) -> Line<'static> {
    let colour = match share {
        ..=NEAR_LIMIT => Color::Green,
        ..=1.0 => Color::Yellow,
        _ => Color::Red,
    };
    bar(share, width, colour)
}

impl<'a> View<'a> {
    pub(super) fn new(network: &'a Network, slots: Option<u64>) -> Self {
        Self { network, slots, latest: None, first_row: 0 }
    }

    pub(super) fn update(&mut self, latest: Option<Entry>) {
        self.latest = latest;
    }

    pub(super) fn scroll(&mut self, rows: isize) {
        self.first_row =
            self.first_row.saturating_add_signed(rows).min(self.network.sensors.len() - 1);
    }

    pub(super) fn draw(&self, frame: &mut Frame) {
        let heights = [
            Constraint::Length(1),
            Constraint::Length(2),
            Constraint::Fill(1),
            Constraint::Length(1),
        ];
        let [head, budget, sensors, foot] = Layout::vertical(heights).areas(frame.area());
        frame.render_widget(Line::from("q stops the run; ↑ and ↓ scroll").dark_gray(), foot);
        let Some(entry) = &self.latest else {
            return frame.render_widget(Line::from("freshair is warming up").bold(), head);
        };
        frame.render_widget(Line::from(self.headline(entry)).bold(), head);
        frame.render_widget(self.budget(entry, usize::from(budget.width / 4)), budget);
        frame.render_widget(self.sensors(entry, sensors.width), sensors);
    }

    fn headline(&self, entry: &Entry) -> String {
        format!(
            "slot {}{}   {}   {} misses   {} late   ε {:.5}",
            entry.outcome.slot + 1,
            self.slots.map_or_else(String::new, |slots| format!(" of {slots}")),
            entry.outcome.status.name(),
            entry.misses.iter().sum::<u64>(),
            entry.late_slots,
            entry.outcome.epsilon
        )
    }

    fn budget(&self, entry: &Entry, width: usize) -> Line<'static> {
        let Network { layout, pipeline, .. } = self.network;
        let budget_ms = layout.milliseconds(pipeline.budget_samples(layout) as i64);
        let used_ms = entry.times.get(Stage::Total).map_or(0.0, |time| time.as_secs_f64() * 1e3);
        let mut line = Line::from("slot budget ");
        line.extend(limit_bar(used_ms / budget_ms, width));
        line.push_span(format!(" {used_ms:.2} of {budget_ms} ms"));
        line
    }

    fn sensors(&self, entry: &Entry, width: u16) -> Table<'a> {
        let names =
            self.network.sensors.iter().map(|sensor| Line::from(sensor.name.as_str()).width());
        let name_width = names.max().unwrap_or(0).clamp("sensor".len(), LONGEST_NAME) as u16;
        let spare = width.saturating_sub(name_width + TEXT_WIDTHS.iter().sum::<u16>() + 7);
        let (age_bar, share_bar) = (spare * 3 / 5, spare * 2 / 5);
        let row = |((sensor, outcome), misses): ((&'a Sensor, &SensorOutcome), &u64)| {
            let share = outcome.cells as f64 / self.network.layout.cells as f64;
            Row::new([
                Line::from(sensor.name.as_str()),
                Line::from(format!("{:.0} / {} ms", outcome.measured_age_ms, sensor.deadline_ms))
                    .right_aligned(),
                limit_bar(outcome.measured_age_ms / sensor.deadline_ms, age_bar.into()),
                Line::from(misses.to_string()).right_aligned(),
                Line::from(outcome.snr_db.map_or_else(|| "-".into(), |snr| format!("{snr:.1}")))
                    .right_aligned(),
                Line::from(format!("{:.1}", outcome.snr_lower_db)).right_aligned(),
                Line::from(format!("{:.0}%", 100.0 * share)).right_aligned(),
                bar(share, share_bar.into(), Color::Blue),
            ])
        };
        let all = self.network.sensors.iter().zip(&entry.outcome.sensors).zip(&entry.misses);
        let [age, misses, snr, bound, share] = TEXT_WIDTHS;
        let right = |heading: &'static str| Line::from(heading).right_aligned();
        let headings = [
            "sensor".into(),
            right("age / deadline"),
            "".into(),
            right("misses"),
            right("SNR dB"),
            right("bound"),
            right("share"),
            "".into(),
        ];
        Table::new(
            all.skip(self.first_row).map(row),
            [name_width, age, age_bar, misses, snr, bound, share, share_bar],
        )
        .header(Row::new(headings).bold())
    }
}
