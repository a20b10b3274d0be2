//! Each pendulum's angle against time, with a column for each scheme.

use crate::pendulum::{FALLEN_DEGREES, Pendulum, STEP_S};
use crate::testbed::Outcome;

const LEFT: usize = 108;
const TOP: usize = 36;
const WIDTH: usize = 260;
const HEIGHT: usize = 56;
const GAP: usize = 16;
const COLOURS: [&str; 3] = ["#d55e00", "#009e73", "#0072b2"];

pub fn svg(outcomes: &[Outcome]) -> String {
    let pendulums = &outcomes[0].pendulums;
    let top_of = |row: usize| TOP + row * (HEIGHT + GAP / 2);
    let (width, bottom) = (LEFT + outcomes.len() * (WIDTH + GAP), top_of(pendulums.len()));
    let mut svg = format!(
        "<svg xmlns='http://www.w3.org/2000/svg' viewBox='0 0 {width} {height}' width='{width}' \
         height='{height}' font-family='Helvetica, Arial, sans-serif' font-size='12' fill='#222'>\n\
         <rect width='100%' height='100%' fill='#fff'/>\n",
        height = bottom + 20
    );
    for (row, pendulum) in pendulums.iter().enumerate() {
        let (y, length_m) = (top_of(row) + HEIGHT / 2 + 4, pendulum.length_m);
        svg += &format!("<text x='8' y='{y}'>{length_m} m, {} ms</text>\n", pendulum.deadline_ms());
    }
    for (column, (outcome, colour)) in outcomes.iter().zip(COLOURS).enumerate() {
        let left = LEFT + column * (WIDTH + GAP);
        svg += &format!(
            "<text x='{left}' y='24' font-size='13' font-weight='600'>{}: {:.1}° RMS, {} falls</text>\n\
             <text x='{left}' y='{}'>{:.0} s; strips span ±{FALLEN_DEGREES}°; a dot is a fall</text>\n",
            outcome.scheme.name(),
            outcome.rms_degrees(),
            outcome.falls(),
            bottom + 8,
            outcome.pendulums[0].degrees.len() as f64 * STEP_S
        );
        for (row, pendulum) in outcome.pendulums.iter().enumerate() {
            let strip = strip(pendulum, colour);
            svg += &format!("<g transform='translate({left} {})'>{strip}</g>\n", top_of(row));
        }
    }
    svg + "</svg>\n"
}

fn strip(pendulum: &Pendulum, colour: &str) -> String {
    let steps = pendulum.degrees.len().max(1);
    let x = |step: usize| step * WIDTH / steps;
    let y =
        |degrees: f64| HEIGHT as f64 / 2.0 * (1.0 - (degrees / FALLEN_DEGREES).clamp(-1.0, 1.0));
    let per_pixel = steps.div_ceil(WIDTH);
    let mut points = String::new();
    for (pixel, angles) in pendulum.degrees.chunks(per_pixel).enumerate() {
        for extreme in [f64::min, f64::max] {
            let angle = angles.iter().copied().fold(f64::NAN, extreme);
            points += &format!("{},{:.1} ", x(pixel * per_pixel), y(angle));
        }
    }
    let dot = |step: usize| {
        format!("<circle cx='{}' cy='{}' r='3.5'/>", x(step), y(pendulum.degrees[step]))
    };
    format!(
        "<rect width='{WIDTH}' height='{HEIGHT}' fill='#f4f4f4'/>\
         <polyline points='{points}' fill='none' stroke='{colour}' stroke-linejoin='round'/>{}",
        pendulum.falls().into_iter().map(dot).collect::<String>()
    )
}
