//! SVG elements, in pixels from the top left.

use super::{Point, escape};

/// The mean width of a character of the 12-pixel font, a little on the wide side.
const CHARACTER_WIDTH: f64 = 6.8;
pub(super) const INK: &str = "#222222";

#[derive(Clone, Copy)]
pub(super) enum Anchor {
    Start,
    Middle,
    End,
}

pub(super) fn text_width(text: &str) -> f64 {
    let is_wide = |character: &char| "mwMW".contains(*character) || *character >= '\u{2e80}';
    (text.chars().count() as f64 + 0.7 * text.chars().filter(is_wide).count() as f64)
        * CHARACTER_WIDTH
}

#[derive(Default)]
pub(super) struct Canvas {
    body: String,
}

impl Canvas {
    /// Text on a baseline through the point, turned anticlockwise by `degrees`.
    pub(super) fn text(&mut self, at: Point, anchor: Anchor, degrees: i32, ink: &str, text: &str) {
        let turn = match degrees {
            0 => String::new(),
            _ => format!(r#" transform="rotate({} {:.1} {:.1})""#, -degrees, at.0, at.1),
        };
        self.styled_text(at, anchor, &format!(r#"fill="{ink}"{turn}"#), text);
    }

    pub(super) fn heading(&mut self, at: Point, anchor: Anchor, size: u32, text: &str) {
        let style = format!(r#"fill="{INK}" font-size="{size}" font-weight="600""#);
        self.styled_text(at, anchor, &style, text);
    }

    fn styled_text(&mut self, (x, y): Point, anchor: Anchor, style: &str, text: &str) {
        let (anchor, text) = (["start", "middle", "end"][anchor as usize], escape(text));
        self.add(format!(
            r#"<text x="{x:.1}" y="{y:.1}" text-anchor="{anchor}" {style}>{text}</text>"#
        ));
    }

    /// `dashes` is an SVG dash array, or "none". A single point shows as a dot.
    pub(super) fn line(&mut self, points: &[Point], colour: &str, width: f64, dashes: &str) {
        if let [point] = points {
            return self.dot(*point, width, colour);
        }
        let points = coordinates(points);
        self.add(format!(
            r#"<polyline points="{points}" fill="none" stroke="{colour}" stroke-width="{width}" stroke-dasharray="{dashes}"/>"#
        ));
    }

    pub(super) fn area(&mut self, points: &[Point], colour: &str, opacity: f64) {
        let points = coordinates(points);
        self.add(format!(
            r#"<polygon points="{points}" fill="{colour}" fill-opacity="{opacity}"/>"#
        ));
    }

    pub(super) fn rectangle(&mut self, from: Point, to: Point, colour: &str, opacity: f64) {
        self.area(&[from, (to.0, from.1), to, (from.0, to.1)], colour, opacity);
    }

    pub(super) fn dot(&mut self, (x, y): Point, radius: f64, colour: &str) {
        self.add(format!(r#"<circle cx="{x:.1}" cy="{y:.1}" r="{radius}" fill="{colour}"/>"#));
    }

    fn add(&mut self, element: String) {
        self.body.push_str(&element);
        self.body.push('\n');
    }

    pub(super) fn finish(self, width: f64, height: f64, title: &str) -> String {
        let (title, body) = (escape(title), self.body);
        format!(
            r##"<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {width} {height:.0}" width="{width}" height="{height:.0}" style="max-width:100%;height:auto" role="img" aria-label="{title}" font-family="Helvetica, Arial, sans-serif" font-size="12" stroke-linejoin="round">
<rect width="100%" height="100%" fill="#ffffff"/>
{body}</svg>
"##
        )
    }
}

fn coordinates(points: &[Point]) -> String {
    points.iter().map(|(x, y)| format!("{x:.1},{y:.1}")).collect::<Vec<_>>().join(" ")
}
