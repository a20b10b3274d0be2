//! What the live view draws.

use ratatui::Frame;
use ratatui::layout::{Constraint, Layout};
use ratatui::style::{Color, Stylize};
use ratatui::text::{Line, Span};
use ratatui::widgets::{Row, Table};

use super::history::History;
use crate::frame::Network;
use crate::record::{Entry, Stage};

/// From this share of a limit on, its bar is yellow; past the limit it is red.
const NEAR_LIMIT: f64 = 0.8;
/// The widths of the sensor table's columns of text. Its two bars share what is left.
const TEXT_WIDTHS: [u16; 6] = [15, 6, 6, 6, 5, 5];
const LONGEST_NAME: usize = 20;

pub(super) struct View<'a> {
    network: &'a Network,
    slots: Option<u64>,
    latest: Option<Entry>,
    first_row: usize,
    /// Each sensor's highest age that was seen, as a share of its deadline.
    peaks: Vec<f64>,
    /// The sensors, from the worst down.
    order: Vec<usize>,
    history: History,
}

/// A bar of `width` characters, filled to `share`.
fn bar(share: f64, width: usize, colour: Color) -> Line<'static> {
    let filled = (share.clamp(0.0, 1.0) * width as f64).round() as usize;
    Line::from(vec![
        Span::from("█".repeat(filled)).fg(colour),
        Span::from("·".repeat(width - filled)).dark_gray(),
    ])
}

/// The colour of this share of a limit.
pub(super) fn colour_at(share: f64) -> Color {
    match share {
        ..=NEAR_LIMIT => Color::Green,
        ..=1.0 => Color::Yellow,
        _ => Color::Red,
    }
}

/// A bar that is full at a limit.
fn limit_bar(share: f64, width: usize) -> Line<'static> {
    bar(share, width, colour_at(share))
}

impl<'a> View<'a> {
    pub(super) fn new(network: &'a Network, slots: Option<u64>) -> Self {
        let count = network.sensors.len();
        let (peaks, order, history) = (vec![0.0; count], (0..count).collect(), History::default());
        Self { network, slots, latest: None, first_row: 0, peaks, order, history }
    }

    pub(super) fn update(&mut self, latest: Option<Entry>) {
        self.latest = latest;
        let Some(Entry { outcome, misses, .. }) = &self.latest else { return };
        let mut worst = 0_f64;
        for ((peak, row), sensor) in
            self.peaks.iter_mut().zip(&outcome.sensors).zip(&self.network.sensors)
        {
            let share = row.measured_age_ms / sensor.deadline_ms;
            (*peak, worst) = (peak.max(share), worst.max(share));
        }
        self.history.add(outcome.time_ms, worst, misses.iter().sum());
        // By peaks and not by the latest ages, so that the rows stay still enough to read.
        let badness = |sensor: usize| (outcome.sensors[sensor].missed, misses[sensor]);
        let peaks = &self.peaks;
        self.order
            .sort_by(|&a, &b| badness(b).cmp(&badness(a)).then(peaks[b].total_cmp(&peaks[a])));
    }

    pub(super) fn scroll(&mut self, rows: isize) {
        self.first_row = self.first_row.saturating_add_signed(rows);
    }

    pub(super) fn draw(&mut self, frame: &mut Frame) {
        let heights = [
            Constraint::Length(1),
            Constraint::Length(2),
            Constraint::Fill(1),
            Constraint::Length(1),
        ];
        let [head, budget, sensors, foot] = Layout::vertical(heights).areas(frame.area());
        let Some(entry) = &self.latest else {
            frame.render_widget(Line::from("q stops the run").dark_gray(), foot);
            return frame.render_widget(Line::from("freshair is warming up").bold(), head);
        };
        frame.render_widget(Line::from(self.headline(entry)).bold(), head);
        frame.render_widget(self.budget(entry, usize::from(budget.width / 4)), budget);
        let count = self.order.len();
        let room = count.min(sensors.height.saturating_sub(1).into());
        self.first_row = self.first_row.min(count - room);
        let shown = &self.order[self.first_row..][..room];
        let heights = [Constraint::Length(room as u16 + 2), Constraint::Fill(1)];
        let [table, spare] = Layout::vertical(heights).areas(sensors);
        frame.render_widget(self.sensors(entry, shown, table.width), table);
        self.history.draw(frame, spare);
        frame.render_widget(self.footer(entry, shown), foot);
    }

    fn footer(&self, entry: &Entry, shown: &[usize]) -> Line<'static> {
        let (count, keys) = (self.order.len(), "q stops the run".dark_gray());
        let hidden = count - shown.len();
        if hidden == 0 {
            return keys.into();
        }
        let seen: u64 = shown.iter().map(|&sensor| entry.misses[sensor]).sum();
        let misses = entry.misses.iter().sum::<u64>() - seen;
        let text = format!("{hidden} of {count} sensors are hidden, with {misses} misses. ");
        let text = if misses > 0 { text.red() } else { text.into() };
        Line::from(vec![text, "↑ and ↓ scroll; ".dark_gray(), keys])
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

    fn sensors(&self, entry: &Entry, shown: &[usize], width: u16) -> Table<'a> {
        let names =
            self.network.sensors.iter().map(|sensor| Line::from(sensor.name.as_str()).width());
        let name_width = names.max().unwrap_or(0).clamp("sensor".len(), LONGEST_NAME) as u16;
        let spare = width.saturating_sub(name_width + TEXT_WIDTHS.iter().sum::<u16>() + 8);
        let (age_bar, share_bar) = (spare * 3 / 5, spare * 2 / 5);
        let row = |&index: &usize| {
            let (sensor, outcome) = (&self.network.sensors[index], &entry.outcome.sensors[index]);
            let misses = entry.misses[index];
            let colour = if misses > 0 { Color::Red } else { Color::Reset };
            let share = outcome.cells as f64 / self.network.layout.cells as f64;
            Row::new([
                Line::from(sensor.name.as_str()).fg(colour),
                Line::from(format!("{:.0} / {} ms", outcome.measured_age_ms, sensor.deadline_ms))
                    .right_aligned(),
                limit_bar(outcome.measured_age_ms / sensor.deadline_ms, age_bar.into()),
                Line::from(misses.to_string()).fg(colour).right_aligned(),
                Line::from(outcome.snr_db.map_or_else(|| "-".into(), |snr| format!("{snr:.1}")))
                    .right_aligned(),
                Line::from(format!("{:.1}", outcome.snr_lower_db)).right_aligned(),
                Line::from(outcome.rate.value().to_string()).right_aligned(),
                Line::from(format!("{:.0}%", 100.0 * share)).right_aligned(),
                bar(share, share_bar.into(), Color::Blue),
            ])
        };
        let [age, misses, snr, bound, rate, share] = TEXT_WIDTHS;
        let right = |heading: &'static str| Line::from(heading).right_aligned();
        let headings = [
            "sensor".into(),
            right("age / deadline"),
            "".into(),
            right("misses"),
            right("SNR dB"),
            right("bound"),
            right("rate"),
            right("share"),
            "".into(),
        ];
        Table::new(
            shown.iter().map(row),
            [name_width, age, age_bar, misses, snr, bound, rate, share, share_bar],
        )
        .header(Row::new(headings).bold())
    }
}
