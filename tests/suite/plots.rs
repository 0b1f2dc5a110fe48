//! SVG plots.

use approx::assert_abs_diff_eq;
use krylov_dre::plot::{Axis, Figure, Panel, Series};

fn plot(x: Axis, y: Axis, points: impl IntoIterator<Item = (f64, f64)>) -> String {
    Figure::new(1).panel(Panel::new("", x, y).series(Series::new("", points))).to_svg()
}

/// The pixels of each line in the first colour.
fn lines(svg: &str) -> Vec<Vec<(f64, f64)>> {
    let pixel = |text: &str| {
        let (x, y) = text.split_once(',').unwrap();
        (x.parse().unwrap(), y.parse().unwrap())
    };
    let drawn = svg.lines().filter(|line| line.contains("stroke=\"#0072b2\""));
    drawn.map(|line| line.split('"').nth(1).unwrap().split(' ').map(pixel).collect()).collect()
}

fn labels(svg: &str) -> Vec<&str> {
    let texts = svg.lines().filter_map(|line| line.strip_suffix("</text>")?.rsplit('>').next());
    texts.filter(|text| !text.is_empty()).collect()
}

#[test]
fn ticks_are_round_numbers() {
    let svg = plot(Axis::linear(""), Axis::log(""), [(-0.2, 1.0), (0.6, 1e-8)]);
    let x = ["−0.2", "0", "0.2", "0.4", "0.6"];
    assert_eq!(labels(&svg), [x, ["10⁻⁸", "10⁻⁶", "10⁻⁴", "10⁻²", "10⁰"]].concat());
    let svg = plot(Axis::counts(""), Axis::linear(""), [(1.0, 0.0), (2.0, 4e-7)]);
    assert_eq!(labels(&svg), ["0", "1", "2", "0", "1×10⁻⁷", "2×10⁻⁷", "3×10⁻⁷", "4×10⁻⁷"]);
}

#[test]
fn geometric_decay_is_straight_on_a_log_axis() {
    let svg = plot(Axis::linear(""), Axis::log(""), [(0.0, 1.0), (1.0, 1e-3), (3.0, 1e-9)]);
    let [a, b, c] = lines(&svg)[0][..] else { panic!("{svg}") };
    assert!(a.0 < b.0 && a.1 < b.1);
    assert_abs_diff_eq!(3.0 * (b.0 - a.0), c.0 - a.0, epsilon = 0.5);
    assert_abs_diff_eq!(3.0 * (b.1 - a.1), c.1 - a.1, epsilon = 0.5);
}

#[test]
fn line_breaks_at_points_that_cannot_be_shown() {
    let values = [1.0, 2.0, 0.0, 3.0, 4.0, f64::NAN, 5.0, -1.0];
    let svg = plot(Axis::linear(""), Axis::log(""), (0..).map(f64::from).zip(values));
    assert_eq!((lines(&svg).len(), svg.matches("<circle").count()), (2, 1));
}

#[test]
fn any_data_stays_inside_the_picture() {
    let (max, inf) = (f64::MAX, f64::INFINITY);
    let values = [0.0, 1.0, 1.0 + 1e-15, -1.0, 5e-324, 1e-300, max, -max, inf, f64::NAN];
    for axis in [Axis::linear(""), Axis::counts(""), Axis::log("")] {
        for (a, b) in values.iter().flat_map(|&a| values.map(|b| (a, b))) {
            let svg = plot(axis.clone(), axis.clone(), [(a, a), (b, b)]);
            assert!(!svg.contains("NaN") && !svg.contains("inf"), "{a} and {b}: {svg}");
            assert!((4..20).contains(&labels(&svg).len()), "{a} and {b}: {svg}");
            let inside = |&(x, y): &(f64, f64)| x > 0.0 && x < 480.0 && y > 0.0 && y < 260.0;
            assert!(lines(&svg).iter().flatten().all(inside), "{a} and {b}: {svg}");
        }
    }
    assert!(plot(Axis::log(""), Axis::log(""), []).contains("nothing to show"));
    assert!(Figure::new(0).to_svg().ends_with("</svg>\n"));
}

#[test]
fn long_series_is_thinned_but_keeps_its_spike() {
    let points = (0..100_000).map(|i| (f64::from(i), f64::from(i == 54_321)));
    let line = &lines(&plot(Axis::linear(""), Axis::linear(""), points))[0];
    assert!(line.len() < 2000 && line.iter().any(|point| point.1 < line[0].1 - 200.0));
}

#[test]
fn legend_stands_above_the_data_and_is_escaped() {
    let series = Series::new("<a & b>\0", [(0.0, 1.0), (1.0, 0.0)]);
    let panel = Panel::new("", Axis::linear(""), Axis::linear("")).series(series);
    let svg = Figure::new(1).panel(panel).to_svg();
    assert!(labels(&svg).contains(&"&lt;a &amp; b&gt; "));
    let [sample, data] = &lines(&svg)[..] else { panic!("{svg}") };
    assert!(data.iter().all(|point| point.1 > sample[0].1 + 8.0));
}
