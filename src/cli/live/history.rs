//! The worst age at each look, for the part of the screen that the sensors leave.

use std::collections::VecDeque;

use ratatui::Frame;
use ratatui::layout::Rect;
use ratatui::style::{Color, Style, Stylize};
use ratatui::widgets::{Block, Borders, Sparkline, SparklineBar};

use super::view::colour_at;

/// No terminal is wider.
const MOST_LOOKS: usize = 1024;
const LEAST_HEIGHT: u16 = 4;
/// A bar's height at the deadline.
const FULL: f64 = 1000.0;

struct Look {
    time_ms: f64,
    /// The highest age, as a share of its deadline.
    worst: f64,
    /// Those since the run began, and whether any came since the look before.
    misses: u64,
    missed: bool,
}

#[derive(Default)]
pub(super) struct History(VecDeque<Look>);

impl History {
    pub(super) fn add(&mut self, time_ms: f64, worst: f64, misses: u64) {
        let last = self.0.back();
        if last.is_some_and(|last| last.time_ms == time_ms) {
            return;
        }
        let missed = misses > last.map_or(0, |last| last.misses);
        self.0.push_back(Look { time_ms, worst, misses, missed });
        self.0.drain(..self.0.len().saturating_sub(MOST_LOOKS));
    }

    pub(super) fn draw(&self, frame: &mut Frame, area: Rect) {
        let looks = self.0.range(self.0.len().saturating_sub(area.width.into())..);
        let Some(first) = looks.clone().next().filter(|_| area.height >= LEAST_HEIGHT) else {
            return;
        };
        let title = format!(
            "worst age since {:.1} s; the top is the deadline, and red is a miss ",
            first.time_ms / 1e3
        );
        let bars = looks.map(|look| {
            // A miss between two looks shows too.
            let (share, colour) =
                if look.missed { (1.0, Color::Red) } else { (look.worst, colour_at(look.worst)) };
            SparklineBar::from((FULL * share.min(1.0)) as u64).style(Style::new().fg(colour))
        });
        let block = Block::new().borders(Borders::TOP).title(title.bold());
        frame.render_widget(Sparkline::default().data(bars).max(FULL as u64).block(block), area);
    }
}
