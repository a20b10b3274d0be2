//! A small SVG chart writer.
//!
//! A [`Figure`] is a grid of [`Panel`]s. Series with the same name have the same colour throughout
//! a figure. The SVG has no ids, scripts or style sheets, so any number can sit in one HTML page.

mod axis;
mod canvas;
mod draw;
#[cfg(test)]
mod tests;

pub(crate) use axis::{Axis, number};
use canvas::{Anchor, Canvas};

/// Okabe and Ito's colours, which stay apart under the common kinds of colour blindness.
const PALETTE: [&str; 8] =
    ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#999999", "#000000"];
const FIGURE_WIDTH: f64 = 1000.0;
const TITLE_HEIGHT: f64 = 34.0;

type Point = (f64, f64);

/// A value with its uncertainty.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Interval {
    pub(crate) x: f64,
    pub(crate) y: f64,
    pub(crate) low: f64,
    pub(crate) high: f64,
}

/// What a series looks like. A value that its axis cannot show, such as NaN, leaves a gap.
#[derive(Debug, Clone)]
pub(crate) enum Mark {
    Line(Vec<Point>),
    /// A dashed line, for a bound or a reference. It is grey unless another series has its name.
    Guide(Vec<Point>),
    /// Each value holds until the next.
    Steps(Vec<Point>),
    /// The area between `(x, low, high)`.
    Band(Vec<(f64, f64, f64)>),
    /// Dots with error bars.
    Points(Vec<Interval>),
    /// Several series of bars stand side by side.
    Bars(Vec<Point>),
    /// Cells at whole coordinates, as `values[y][x]`, for axes of categories. Its name is their unit.
    Heat(Vec<Vec<f64>>),
    /// A dotted line across the panel at this height.
    Rule(f64),
}

/// One pair of axes, with its series and its legend.
#[derive(Debug, Clone)]
pub(crate) struct Panel {
    title: String,
    x: Axis,
    y: Axis,
    series: Vec<(String, Mark)>,
}

impl Panel {
    pub(crate) fn new(title: impl Into<String>, x: Axis, y: Axis) -> Self {
        Self { title: title.into(), x, y, series: Vec::new() }
    }

    /// Draws `mark` over the earlier ones. An empty name keeps it out of the legend.
    pub(crate) fn add(&mut self, name: impl Into<String>, mark: Mark) -> &mut Self {
        self.series.push((name.into(), mark));
        self
    }
}

#[derive(Debug, Clone)]
pub(crate) struct Figure {
    pub(crate) title: String,
    pub(crate) columns: usize,
    pub(crate) panels: Vec<Panel>,
}

impl Figure {
    /// One `<svg>` element, which is also a whole file.
    pub(crate) fn to_svg(&self) -> String {
        let mut names: Vec<&str> = Vec::new();
        for (name, mark) in self.panels.iter().flat_map(|panel| &panel.series) {
            let coloured = !matches!(mark, Mark::Guide(_) | Mark::Rule(_) | Mark::Heat(_));
            if coloured && !names.contains(&name.as_str()) {
                names.push(name);
            }
        }
        let mut canvas = Canvas::default();
        let mut top = 0.0;
        if !self.title.is_empty() {
            canvas.heading((FIGURE_WIDTH / 2.0, 24.0), Anchor::Middle, 16, &self.title);
            top = TITLE_HEIGHT;
        }
        let columns = self.columns.max(1);
        let width = FIGURE_WIDTH / columns as f64;
        for row in self.panels.chunks(columns) {
            let heights = row.iter().enumerate().map(|(column, panel)| {
                draw::panel(&mut canvas, panel, &names, (column as f64 * width, top), width)
            });
            top += heights.fold(0.0, f64::max);
        }
        canvas.finish(FIGURE_WIDTH, top, &self.title)
    }
}

/// Makes text safe in XML and HTML, as content or as a quoted attribute.
pub(crate) fn escape(text: &str) -> String {
    let mut escaped = String::with_capacity(text.len());
    for character in text.chars() {
        match character {
            '&' => escaped.push_str("&amp;"),
            '<' => escaped.push_str("&lt;"),
            '>' => escaped.push_str("&gt;"),
            '"' => escaped.push_str("&quot;"),
            '\'' => escaped.push_str("&#39;"),
            // XML has no way to write these.
            '\0'..='\x1f' | '\u{fffe}' | '\u{ffff}' => escaped.push(' '),
            other => escaped.push(other),
        }
    }
    escaped
}
