use super::*;

fn labels(axis: Axis, values: &[f64]) -> Vec<String> {
    axis.fit(values, 6).ticks.into_iter().map(|tick| tick.1).collect()
}

fn svg_of(x: Axis, y: Axis, name: &str, marks: Vec<Mark>) -> String {
    let mut panel = Panel::new(name, x, y);
    marks.into_iter().for_each(|mark| _ = panel.add(name, mark));
    Figure { title: name.into(), columns: 1, panels: vec![panel] }.to_svg()
}

fn every_mark(values: &[f64]) -> Vec<Mark> {
    let points: Vec<Point> = values.iter().map(|value| (*value, *value)).collect();
    vec![
        Mark::Line(points.clone()),
        Mark::Guide(points.clone()),
        Mark::Steps(points.clone()),
        Mark::Bars(points),
        Mark::Band(values.iter().map(|&v| (v, v - 1.0, v)).collect()),
        Mark::Points(values.iter().map(|&v| Interval { x: v, y: v, low: -v, high: v }).collect()),
        Mark::Heat(vec![values.to_vec()]),
        Mark::Rule(values.first().copied().unwrap_or(f64::NAN)),
    ]
}

/// The points of each line in the first colour, without the legend's.
fn lines(svg: &str) -> Vec<Vec<Point>> {
    let point =
        |pair: &str| pair.split_once(',').map(|(x, y)| (x.parse().unwrap(), y.parse().unwrap()));
    let lines =
        svg.lines().filter(|line| line.starts_with("<polyline") && line.contains(PALETTE[0]));
    lines
        .map(|line| line.split('"').nth(1).unwrap().split(' ').filter_map(point).collect())
        .collect()
}

#[test]
fn ticks_are_round_distinct_and_cover_the_data() {
    assert_eq!(
        labels(Axis::linear(""), &[0.03, 0.57]),
        ["0", "0.1", "0.2", "0.3", "0.4", "0.5", "0.6"]
    );
    assert_eq!(labels(Axis::linear(""), &[-3.0, 14.0]), ["-5", "0", "5", "10", "15"]);
    assert_eq!(
        labels(Axis::linear(""), &[10_000.0, 10_001.5]),
        ["10000", "10000.5", "10001", "10001.5"]
    );
    assert_eq!(labels(Axis::log(""), &[2.0, 50.0]), ["2", "5", "10", "20", "50"]);
    assert_eq!(labels(Axis::log(""), &[1e-9, 0.0, 1e3]), ["1e-9", "1e-6", "0.001", "1", "1000"]);
}

#[test]
fn all_text_is_escaped() {
    let name = "<b>&\"\u{1}";
    let x = Axis::categories(name, vec![name.into()]);
    let svg = svg_of(x, Axis::linear(name), name, every_mark(&[1.0]));
    assert!(svg.contains("&lt;b&gt;&amp;&quot; "));
    assert!(!svg.contains("<b>") && !svg.contains("&\"") && !svg.contains('\u{1}'));
}

#[test]
fn awkward_values_never_reach_the_coordinates() {
    let awkward: [&[f64]; 7] = [
        &[],
        &[0.0],
        &[5.0, 5.0],
        &[f64::NAN, f64::INFINITY],
        &[-1e299, 1e299],
        &[1e-320],
        &[-2.0, -1.0],
    ];
    for values in awkward {
        for axis in [Axis::linear("v"), Axis::log("v"), Axis::categories("v", Vec::new())] {
            let svg = svg_of(axis.clone(), axis, "s", every_mark(values));
            assert!(!svg.contains("NaN") && !svg.contains("inf"), "{values:?}");
        }
    }
}

#[test]
fn a_long_series_stays_small_and_keeps_its_peak() {
    let points =
        (0..200_000).map(|x| (f64::from(x), if x == 77_777 { 10.0 } else { f64::from(x % 2) }));
    let svg = svg_of(Axis::linear(""), Axis::linear(""), "", vec![Mark::Line(points.collect())]);
    assert!(svg.len() < 60_000);
    // The axis ends at 10, and the plot starts 32 pixels down.
    assert_eq!(lines(&svg)[0].iter().filter(|point| point.1 == 32.0).count(), 1);
}

#[test]
fn steps_hold_their_value_and_a_missing_one_breaks_the_line() {
    let points = vec![(0.0, 1.0), (1.0, 2.0), (2.0, f64::NAN), (3.0, 1.0), (4.0, 1.0)];
    let lines = lines(&svg_of(Axis::linear(""), Axis::linear(""), "", vec![Mark::Steps(points)]));
    assert_eq!(lines.iter().map(Vec::len).collect::<Vec<_>>(), [4, 2]);
    assert!(lines[0].windows(2).all(|pair| pair[0].0 == pair[1].0 || pair[0].1 == pair[1].1));
}
