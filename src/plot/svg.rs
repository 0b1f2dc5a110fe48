//! Lays a figure out and writes it as SVG. Lengths are in pixels.

use super::panel::{Panel, Series};
use super::scale::Scale;

/// Okabe and Ito's colours, which stay apart under colour blindness. Their yellow is too faint on
/// white.
const PALETTE: [&str; 7] =
    ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000"];

const PANEL_WIDTH: f64 = 480.0;
const FRAME_HEIGHT: f64 = 220.0;
const TITLE_HEIGHT: f64 = 32.0;
const LEGEND_LINE: f64 = 17.0;
const BELOW_FRAME: f64 = 50.0;
const RIGHT_OF_FRAME: f64 = 20.0;
/// The length of a line's sample in the legend.
const SAMPLE: f64 = 22.0;
/// A generous mean width of a letter at the base size, since the viewer picks the font.
const LETTER: f64 = 7.2;
const BASE_SIZE: f64 = 12.0;
/// Further series are counted in the legend but not named.
const MOST_LABELS: usize = 16;

pub(super) fn figure(title: &str, columns: usize, panels: &[Panel]) -> String {
    let columns = columns.min(panels.len()).max(1);
    let width = PANEL_WIDTH * columns as f64;
    let layouts: Vec<_> = panels.iter().map(Layout::new).collect();
    let (mut svg, mut top) = (Svg::default(), 0.0);
    if !title.is_empty() {
        let style = r#"text-anchor="middle" font-size="16" font-weight="bold""#;
        svg.text((width / 2.0, 25.0), style, &shortened(title, width / 1.45));
        top += TITLE_HEIGHT;
    }
    // Frames line up in both directions.
    let left_of = |column: usize| {
        layouts.iter().skip(column).step_by(columns).map(Layout::left).fold(0.0, f64::max)
    };
    for row in layouts.chunks(columns) {
        let legends: Vec<_> =
            row.iter().enumerate().map(|(column, panel)| panel.legend(left_of(column))).collect();
        let lines = legends.iter().map(Vec::len).max().unwrap_or(0);
        let frame_top = top + TITLE_HEIGHT + LEGEND_LINE * lines as f64;
        for (column, (layout, legend)) in row.iter().zip(&legends).enumerate() {
            let (edge, left) = (PANEL_WIDTH * column as f64, left_of(column));
            let frame = Frame { left: edge + left, top: frame_top, width: frame_width(left) };
            layout.draw_headings(&mut svg, &frame, top, legend);
            layout.draw_axes(&mut svg, &frame, edge);
            layout.draw_series(&mut svg, &frame);
        }
        top = frame_top + FRAME_HEIGHT + BELOW_FRAME;
    }
    let height = top.max(TITLE_HEIGHT);
    format!(
        "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"{width}\" height=\"{height}\" \
         viewBox=\"0 0 {width} {height}\" font-family=\"Helvetica, Arial, sans-serif\" \
         font-size=\"{BASE_SIZE}\" fill=\"#222\">\n\
         <rect width=\"{width}\" height=\"{height}\" fill=\"white\"/>\n{}</svg>\n",
        svg.0
    )
}

fn frame_width(left: f64) -> f64 {
    PANEL_WIDTH - left - RIGHT_OF_FRAME
}

/// The rectangle that holds a panel's data.
struct Frame {
    left: f64,
    top: f64,
    width: f64,
}

impl Frame {
    /// The pixel at these shares of the width and the height, counted from the lower left.
    fn at(&self, x: f64, y: f64) -> (f64, f64) {
        (self.left + x * self.width, self.top + (1.0 - y) * FRAME_HEIGHT)
    }
}

/// A label in a legend: its offset in the line, the index of its series, and its text.
type Entry = (f64, Option<usize>, String);

struct Layout<'a> {
    panel: &'a Panel,
    x: Scale,
    y: Scale,
}

impl Panel {
    fn can_show(&self, &(x, y): &(f64, f64)) -> bool {
        self.x.kind.can_show(x) && self.y.kind.can_show(y)
    }

    fn shown(&self) -> impl Iterator<Item = &(f64, f64)> {
        self.series.iter().flat_map(|series| &series.points).filter(|point| self.can_show(point))
    }
}

impl<'a> Layout<'a> {
    fn new(panel: &'a Panel) -> Self {
        let x = Scale::new(panel.x.kind, panel.shown().map(|point| point.0));
        Self { panel, x, y: Scale::new(panel.y.kind, panel.shown().map(|point| point.1)) }
    }

    /// The room that the labels left of the frame need.
    fn left(&self) -> f64 {
        36.0 + widest(&self.y.ticks())
    }

    /// The lines of the legend, which stands above the frame and so never covers data.
    fn legend(&self, left: f64) -> Vec<Vec<Entry>> {
        let room = frame_width(left);
        let mut named = self.panel.series.iter().enumerate().filter(|(_, s)| !s.label.is_empty());
        let label = |(index, series): (usize, &Series)| {
            (Some(index), shortened(&series.label, room - SAMPLE - 5.0))
        };
        let mut labels: Vec<_> = named.by_ref().take(MOST_LABELS).map(label).collect();
        if let more @ 1.. = named.count() {
            labels.push((None, format!("and {more} more")));
        }
        let (mut lines, mut line, mut used) = (Vec::new(), Vec::new(), 0.0);
        for (index, label) in labels {
            let width = SAMPLE + 5.0 + width_of(&label);
            if used + width > room && !line.is_empty() {
                lines.push(std::mem::take(&mut line));
                used = 0.0;
            }
            line.push((used, index, label));
            used += width + 10.0;
        }
        lines.extend((!line.is_empty()).then_some(line));
        lines
    }

    fn draw_headings(&self, svg: &mut Svg, frame: &Frame, top: f64, legend: &[Vec<Entry>]) {
        let title = shortened(&self.panel.title, frame.width / 1.15);
        svg.text((frame.left, top + 22.0), r#"font-size="14" font-weight="bold""#, &title);
        for (line, entries) in legend.iter().enumerate() {
            let y = top + TITLE_HEIGHT + LEGEND_LINE * line as f64 + 5.0;
            for (offset, index, label) in entries {
                let x = frame.left + offset;
                if let Some(index) = *index {
                    let series = &self.panel.series[index];
                    svg.line(&[(x, y), (x + SAMPLE, y)], &stroke(series, index));
                    if series.markers {
                        svg.marker((x + SAMPLE / 2.0, y), colour(series, index));
                    }
                }
                svg.text((x + SAMPLE + 5.0, y + 4.0), "", label);
            }
        }
    }

    fn draw_axes(&self, svg: &mut Svg, frame: &Frame, edge: f64) {
        const GRID: &str = r##"stroke="#e4e4e4""##;
        const CENTRED: &str = r#"text-anchor="middle""#;
        let ticks = self.x.ticks();
        let spacing = ticks.get(1).map_or(1.0, |second| second.0 - ticks[0].0) * frame.width;
        let labelled = ((widest(&ticks) + 6.0) / spacing).ceil() as usize;
        for (index, (at, label)) in ticks.iter().enumerate() {
            let (x, y) = frame.at(*at, 0.0);
            svg.line(&[(x, y), frame.at(*at, 1.0)], GRID);
            if index % labelled.max(1) == 0 {
                let x = x.min(edge + PANEL_WIDTH - width_of(label) / 2.0);
                svg.text((x, y + 17.0), CENTRED, label);
            }
        }
        for (at, label) in self.y.ticks() {
            let (x, y) = frame.at(0.0, at);
            svg.line(&[(x, y), frame.at(1.0, at)], GRID);
            svg.text((x - 6.0, y + 4.0), r#"text-anchor="end""#, &label);
        }
        let corners = [(0.0, 0.0), (1.0, 0.0), (1.0, 1.0), (0.0, 1.0), (0.0, 0.0)];
        svg.line(&corners.map(|(x, y)| frame.at(x, y)), r##"stroke="#777""##);

        let (x, y) = frame.at(0.5, 0.0);
        svg.text((x, y + 36.0), CENTRED, &shortened(&self.panel.x.label, frame.width));
        let (x, y) = (edge + 20.0, frame.at(0.0, 0.5).1);
        let style = format!(r#"{CENTRED} transform="rotate(-90 {x} {y})""#);
        svg.text((x, y), &style, &shortened(&self.panel.y.label, FRAME_HEIGHT + BELOW_FRAME));
        if self.panel.shown().next().is_none() {
            svg.text(frame.at(0.5, 0.5), CENTRED, "nothing to show");
        }
    }

    fn draw_series(&self, svg: &mut Svg, frame: &Frame) {
        let pixel = |&(x, y): &(f64, f64)| frame.at(self.x.position(x), self.y.position(y));
        for (index, series) in self.panel.series.iter().enumerate() {
            for run in series.points.split(|point| !self.panel.can_show(point)) {
                let run = thinned(run.iter().map(pixel).collect());
                if run.len() > 1 {
                    svg.line(&run, &stroke(series, index));
                }
                // A point without neighbours has no line to show it.
                if series.markers || run.len() == 1 {
                    run.iter().for_each(|&point| svg.marker(point, colour(series, index)));
                }
            }
        }
    }
}

/// Keeps the ends and the extremes of each stretch within one column of pixels. That draws the
/// same picture, and bounds the size of the file.
fn thinned(points: Vec<(f64, f64)>) -> Vec<(f64, f64)> {
    let mut kept = Vec::new();
    for stretch in points.chunk_by(|a, b| a.0.floor() == b.0.floor()) {
        let by_height = |a: &usize, b: &usize| stretch[*a].1.total_cmp(&stretch[*b].1);
        let all = || 0..stretch.len();
        let mut picks =
            [Some(0), all().min_by(by_height), all().max_by(by_height), all().next_back()];
        picks.sort_unstable();
        kept.extend(picks.into_iter().flatten().map(|at| stretch[at]));
    }
    kept.dedup();
    kept
}

fn colour(series: &Series, index: usize) -> &'static str {
    PALETTE[series.colour.unwrap_or(index) % PALETTE.len()]
}

fn stroke(series: &Series, index: usize) -> String {
    let dashes = if series.dashed { r#" stroke-dasharray="6 3""# } else { "" };
    let colour = colour(series, index);
    format!(r#"stroke="{colour}" stroke-width="1.7" stroke-linejoin="round"{dashes}"#)
}

fn width_of(text: &str) -> f64 {
    LETTER * text.chars().count() as f64
}

fn widest(ticks: &[(f64, String)]) -> f64 {
    ticks.iter().map(|(_, label)| width_of(label)).fold(0.0, f64::max)
}

/// `text`, cut to fit `room` at the base size.
fn shortened(text: &str, room: f64) -> String {
    if width_of(text) <= room {
        return text.into();
    }
    text.chars().take((room / LETTER - 1.0) as usize).chain(['…']).collect()
}

/// The elements of a document.
#[derive(Default)]
struct Svg(String);

impl Svg {
    fn text(&mut self, (x, y): (f64, f64), style: &str, text: &str) {
        // XML has no way to write most control characters.
        let text =
            text.replace(|c: char| c.is_control() || c == '\u{fffe}' || c == '\u{ffff}', " ");
        let text = text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;");
        self.0 += &format!("<text x=\"{x:.1}\" y=\"{y:.1}\" {style}>{text}</text>\n");
    }

    fn line(&mut self, points: &[(f64, f64)], style: &str) {
        let points: Vec<_> = points.iter().map(|(x, y)| format!("{x:.1},{y:.1}")).collect();
        self.0 += &format!("<polyline points=\"{}\" fill=\"none\" {style}/>\n", points.join(" "));
    }

    fn marker(&mut self, (x, y): (f64, f64), colour: &str) {
        self.0 += &format!("<circle cx=\"{x:.1}\" cy=\"{y:.1}\" r=\"2.8\" fill=\"{colour}\"/>\n");
    }
}
