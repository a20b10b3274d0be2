//! Lays out one panel and draws its marks.

use super::axis::{Scale, number};
use super::canvas::{Anchor, Canvas, INK, text_width};
use super::{Mark, PALETTE, Panel, Point};

const PLOT_HEIGHT: f64 = 230.0;
const LINE_HEIGHT: f64 = 17.0;
const SWATCH_WIDTH: f64 = 22.0;
/// Slanted labels that stand closer than this run into each other.
const SLANTED_LABEL_WIDTH: f64 = 22.0;
const GRID: &str = "#e4e4e4";
const GUIDE: &str = "#555555";
/// Once the colours run out, they come round again with dashes.
const DASHES: [&str; 3] = ["none", "7 3", "2 2"];
/// From pale to dark, so that the order survives any colour blindness.
const HEAT: [[f64; 3]; 3] = [[255.0, 250.0, 230.0], [240.0, 150.0, 60.0], [110.0, 20.0, 30.0]];

/// The plotting area, and the way from data to pixels.
struct Frame {
    left: f64,
    right: f64,
    top: f64,
    bottom: f64,
    x: Scale,
    y: Scale,
}

impl Frame {
    fn x(&self, value: f64) -> Option<f64> {
        Some(self.left + self.x.fraction(value)? * (self.right - self.left))
    }

    fn y(&self, value: f64) -> Option<f64> {
        Some(self.bottom - self.y.fraction(value)? * (self.bottom - self.top))
    }

    fn point(&self, (x, y): Point) -> Option<Point> {
        self.x(x).zip(self.y(y))
    }
}

#[derive(Clone, Copy)]
struct Pen {
    colour: &'static str,
    dashes: &'static str,
}

impl Pen {
    fn of(name: &str, mark: &Mark, names: &[&str]) -> Self {
        let index = names.iter().position(|known| *known == name).unwrap_or(0);
        match mark {
            Mark::Guide(_) if !names.contains(&name) => Self { colour: GUIDE, dashes: "6 4" },
            Mark::Guide(_) => Self { colour: PALETTE[index % PALETTE.len()], dashes: "6 4" },
            Mark::Rule(_) => Self { colour: INK, dashes: "2 3" },
            _ => Self {
                colour: PALETTE[index % PALETTE.len()],
                dashes: DASHES[index / PALETTE.len() % DASHES.len()],
            },
        }
    }
}

/// Draws `panel` from its top left `corner`, and returns the height that it took.
pub(super) fn panel(
    canvas: &mut Canvas,
    panel: &Panel,
    names: &[&str],
    corner: Point,
    width: f64,
) -> f64 {
    let (xs, ys) = extents(panel);
    let y = panel.y.fit(&ys, 7);
    let labels = y.ticks.iter().map(|tick| text_width(&tick.1)).fold(28.0, f64::max);
    let (left, right) = (corner.0 + 34.0 + labels.min(width / 3.0), corner.0 + width - 22.0);
    let x = panel.x.fit(&xs, ((right - left) / 55.0) as usize);
    let top = corner.1 + 32.0;
    let frame = Frame { left, right, top, bottom: top + PLOT_HEIGHT, x, y };

    canvas.heading((left, top - 12.0), Anchor::Start, 13, &panel.title);
    let middle = (corner.0 + 20.0, top + PLOT_HEIGHT / 2.0);
    canvas.text(middle, Anchor::Middle, 90, INK, &panel.y.label);
    let below = ticks(canvas, &frame) + LINE_HEIGHT;
    canvas.text((f64::midpoint(left, right), below), Anchor::Middle, 0, INK, &panel.x.label);

    let groups = panel.series.iter().filter(|series| matches!(series.1, Mark::Bars(_))).count();
    let (bar_width, mut group) = (0.8 * bar_spacing(panel) / groups.max(1) as f64, 0.0);
    for (name, mark) in &panel.series {
        let offset = (group - groups as f64 / 2.0) * bar_width;
        group += f64::from(matches!(mark, Mark::Bars(_)));
        draw(canvas, &frame, mark, Pen::of(name, mark, names), (offset, offset + bar_width));
    }
    canvas.line(&[(left, top), (left, frame.bottom), (right, frame.bottom)], INK, 1.0, "none");
    legend(canvas, panel, names, (left, below + 4.0), right) + 12.0 - corner.1
}

/// The values that each axis must reach.
fn extents(panel: &Panel) -> (Vec<f64>, Vec<f64>) {
    let mut points: Vec<Point> = Vec::new();
    let half = bar_spacing(panel) / 2.0;
    for (_, mark) in &panel.series {
        match mark {
            Mark::Line(line) | Mark::Guide(line) | Mark::Steps(line) => points.extend(line),
            Mark::Band(band) => points.extend(band.iter().flat_map(|b| [(b.0, b.1), (b.0, b.2)])),
            Mark::Points(dots) => {
                points.extend(
                    dots.iter().flat_map(|dot| [dot.y, dot.low, dot.high].map(|y| (dot.x, y))),
                );
            }
            Mark::Bars(bars) => {
                points.extend(bars.iter().flat_map(|&(x, y)| [(x - half, 0.0), (x + half, y)]));
            }
            Mark::Rule(height) => points.push((f64::NAN, *height)),
            Mark::Heat(_) => {}
        }
    }
    points.into_iter().unzip()
}

/// The least distance between neighbouring bars.
fn bar_spacing(panel: &Panel) -> f64 {
    let gaps = panel.series.iter().flat_map(|(_, mark)| match mark {
        Mark::Bars(bars) => bars.windows(2),
        _ => [].windows(2),
    });
    let gaps = gaps.map(|pair| (pair[1].0 - pair[0].0).abs()).filter(|gap| *gap > 0.0);
    gaps.reduce(f64::min).unwrap_or(1.0)
}

/// Draws the grid and the tick labels, and returns how far down they reach.
fn ticks(canvas: &mut Canvas, frame: &Frame) -> f64 {
    for (y, label) in frame.y.ticks.iter().filter_map(|(at, label)| Some((frame.y(*at)?, label))) {
        canvas.line(&[(frame.left, y), (frame.right, y)], GRID, 1.0, "none");
        canvas.text((frame.left - 6.0, y + 4.0), Anchor::End, 0, INK, label);
    }
    let widest = frame.x.ticks.iter().map(|tick| text_width(&tick.1)).fold(0.0, f64::max);
    let crowded = widest * frame.x.ticks.len() as f64 > frame.right - frame.left;
    let (anchor, degrees) = if crowded { (Anchor::End, 35) } else { (Anchor::Middle, 0) };
    let mut free_from = f64::NEG_INFINITY;
    for (x, label) in frame.x.ticks.iter().filter_map(|(at, label)| Some((frame.x(*at)?, label))) {
        if crowded && x < free_from {
            continue;
        }
        free_from = x + SLANTED_LABEL_WIDTH;
        canvas.line(&[(x, frame.bottom), (x, frame.bottom + 4.0)], INK, 1.0, "none");
        canvas.text((x, frame.bottom + LINE_HEIGHT), anchor, degrees, INK, label);
    }
    frame.bottom + LINE_HEIGHT + if crowded { 0.57 * widest } else { 0.0 }
}

/// `bar` is where this series' bars start and end, from their x.
fn draw(canvas: &mut Canvas, frame: &Frame, mark: &Mark, pen: Pen, bar: (f64, f64)) {
    match mark {
        Mark::Line(points) | Mark::Guide(points) | Mark::Steps(points) => {
            let mut pixels: Vec<Option<Point>> = Vec::with_capacity(points.len());
            for &point in points {
                if let (Mark::Steps(_), Some(Some((_, held)))) = (mark, pixels.last()) {
                    pixels.push(frame.x(point.0).map(|x| (x, *held)));
                }
                pixels.push(frame.point(point));
            }
            for run in pixels.split(Option::is_none).filter(|run| !run.is_empty()) {
                canvas.line(&thin(run.iter().flatten().copied()), pen.colour, 1.6, pen.dashes);
            }
        }
        Mark::Band(band) => {
            let edges = |&(x, low, high): &(f64, f64, f64)| {
                let (x, high) = frame.point((x, high))?;
                // A log axis has no zero, so there the band stands on the axis.
                Some([(x, frame.y(low).or((low <= 0.0).then_some(frame.bottom))?), (x, high)])
            };
            let edges: Vec<_> = band.iter().map(edges).collect();
            for run in edges.split(Option::is_none).filter(|run| !run.is_empty()) {
                let mut outline = thin(run.iter().flatten().map(|edge| edge[0]));
                outline.extend(thin(run.iter().rev().flatten().map(|edge| edge[1])));
                canvas.area(&outline, pen.colour, 0.22);
            }
        }
        Mark::Points(dots) => {
            for dot in dots {
                let Some((x, y)) = frame.point((dot.x, dot.y)) else { continue };
                if let Some(high) = frame.y(dot.high).filter(|_| dot.low < dot.high) {
                    let low = frame.y(dot.low).unwrap_or(frame.bottom);
                    let cap = |y| [(x - 3.0, y), (x + 3.0, y), (x, y)];
                    canvas.line(
                        &[cap(low), [(x, high), (x - 3.0, high), (x + 3.0, high)]].concat(),
                        pen.colour,
                        1.2,
                        "none",
                    );
                }
                canvas.dot((x, y), 3.2, pen.colour);
            }
        }
        Mark::Bars(bars) => {
            let base = frame.y(0.0).unwrap_or(frame.bottom);
            for &(x, y) in bars {
                if let Some((from, right)) = frame.point((x + bar.0, y)).zip(frame.x(x + bar.1)) {
                    canvas.rectangle(from, (right, base), pen.colour, 1.0);
                }
            }
        }
        Mark::Heat(rows) => heat(canvas, frame, rows),
        Mark::Rule(height) => {
            if let Some(y) = frame.y(*height) {
                canvas.line(&[(frame.left, y), (frame.right, y)], pen.colour, 1.3, pen.dashes);
            }
        }
    }
}

/// Keeps the first, highest, lowest and last point of each pixel column, so that a long series
/// stays small and loses no peak.
fn thin(points: impl Iterator<Item = Point>) -> Vec<Point> {
    let points: Vec<Point> = points.collect();
    let mut kept = Vec::new();
    for column in points.chunk_by(|a, b| a.0.floor() == b.0.floor()) {
        let by_height = |a: &usize, b: &usize| column[*a].1.total_cmp(&column[*b].1);
        let (top, bottom) =
            ((0..column.len()).min_by(by_height), (0..column.len()).max_by(by_height));
        let mut chosen = [0, top.unwrap_or(0), bottom.unwrap_or(0), column.len() - 1];
        chosen.sort_unstable();
        kept.extend(chosen.map(|index| column[index]));
    }
    kept.dedup();
    kept
}

fn heat_range(rows: &[Vec<f64>]) -> (f64, f64) {
    let finite = rows.iter().flatten().filter(|value| value.is_finite());
    let (low, high) = finite.fold((0_f64, 0_f64), |(low, high), v| (low.min(*v), high.max(*v)));
    (low, if high > low { high } else { low + 1.0 })
}

fn heat_colour(fraction: f64) -> String {
    let (from, along) =
        if fraction < 0.5 { (0, 2.0 * fraction) } else { (1, 2.0 * fraction - 1.0) };
    let [red, green, blue] = [0, 1, 2]
        .map(|part| (HEAT[from][part] + along * (HEAT[from + 1][part] - HEAT[from][part])) as u8);
    format!("#{red:02x}{green:02x}{blue:02x}")
}

fn heat(canvas: &mut Canvas, frame: &Frame, rows: &[Vec<f64>]) {
    let (low, high) = heat_range(rows);
    for (y, row) in rows.iter().enumerate() {
        for (x, &value) in row.iter().enumerate().filter(|cell| cell.1.is_finite()) {
            let corner = |shift: f64| frame.point((x as f64 + shift, y as f64 + shift));
            let Some((from, to)) = corner(-0.5).zip(corner(0.5)) else { continue };
            let (fraction, label) = ((value - low) / (high - low), number(value));
            canvas.rectangle(from, to, &heat_colour(fraction), 1.0);
            if text_width(&label) < to.0 - from.0 && from.1 - to.1 > 13.0 {
                let middle = (f64::midpoint(from.0, to.0), f64::midpoint(from.1, to.1) + 4.0);
                canvas.text(
                    middle,
                    Anchor::Middle,
                    0,
                    if fraction > 0.65 { "#ffffff" } else { INK },
                    &label,
                );
            }
        }
    }
}

/// Draws the legend in rows under `start`, and returns how far down it reaches.
fn legend(canvas: &mut Canvas, panel: &Panel, names: &[&str], start: Point, right: f64) -> f64 {
    let (mut x, mut y) = (f64::INFINITY, start.1);
    let mut entry = |canvas: &mut Canvas, label: &str| {
        let width = SWATCH_WIDTH + 12.0 + text_width(label);
        if x + width - 12.0 > right {
            (x, y) = (start.0, y + LINE_HEIGHT);
        }
        canvas.text((x + SWATCH_WIDTH + 4.0, y), Anchor::Start, 0, INK, label);
        x += width;
        ((x - width, y - 9.0), (x - width + SWATCH_WIDTH, y + 1.0))
    };
    for (index, (name, mark)) in panel.series.iter().enumerate() {
        if let Mark::Heat(rows) = mark {
            let (low, high) = heat_range(rows);
            for fraction in [0.0, 0.5, 1.0] {
                let label = format!("{}{name}", number(low + fraction * (high - low)));
                let (from, to) = entry(canvas, &label);
                canvas.rectangle(from, to, &heat_colour(fraction), 1.0);
            }
        } else if !name.is_empty() && panel.series[..index].iter().all(|other| other.0 != *name) {
            let (from, to) = entry(canvas, name);
            let middle = f64::midpoint(from.1, to.1);
            for (_, mark) in panel.series.iter().filter(|other| other.0 == *name) {
                let Pen { colour, dashes } = Pen::of(name, mark, names);
                match mark {
                    Mark::Band(_) => canvas.rectangle(from, to, colour, 0.22),
                    Mark::Bars(_) => canvas.rectangle(from, to, colour, 1.0),
                    Mark::Points(_) => {
                        canvas.dot((f64::midpoint(from.0, to.0), middle), 3.2, colour)
                    }
                    _ => canvas.line(&[(from.0, middle), (to.0, middle)], colour, 2.0, dashes),
                }
            }
        }
    }
    y
}
