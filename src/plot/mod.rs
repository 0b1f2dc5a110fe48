//! Line plots as SVG, for the program and the examples. This is not part of the stable API.
//!
//! ```
//! use krylov_dre::plot::{Axis, Figure, Panel, Series};
//!
//! let estimate = Series::new("estimate", [(6.0, 1e-1), (12.0, 1e-4), (18.0, 1e-9)]).markers();
//! let panel = Panel::new("Convergence", Axis::counts("columns"), Axis::log("error"));
//! let svg = Figure::new(1).panel(panel.series(estimate)).to_svg();
//! assert!(svg.contains("Convergence"));
//! ```

mod scale;
mod svg;

/// Panels in a grid that fills row by row.
#[derive(Clone, Debug)]
pub struct Figure {
    title: String,
    columns: usize,
    panels: Vec<Panel>,
}

impl Figure {
    /// A figure with up to this many panels side by side.
    pub fn new(columns: usize) -> Self {
        Self { title: String::new(), columns, panels: Vec::new() }
    }

    /// Sets a title above all panels.
    #[must_use]
    pub fn title(mut self, title: impl Into<String>) -> Self {
        self.title = title.into();
        self
    }

    /// Adds a panel.
    #[must_use]
    pub fn panel(mut self, panel: Panel) -> Self {
        self.panels.push(panel);
        self
    }

    /// The figure as an SVG document.
    pub fn to_svg(&self) -> String {
        svg::figure(self)
    }

    /// Writes the figure, or leaves an earlier file as it was.
    #[cfg(feature = "io")]
    pub fn save(&self, path: impl AsRef<std::path::Path>) -> crate::Result<()> {
        crate::io::write_atomically(path, self.to_svg())
    }
}

/// Series on a common pair of axes, under a title and a legend.
#[derive(Clone, Debug)]
pub struct Panel {
    title: String,
    x: Axis,
    y: Axis,
    series: Vec<Series>,
}

impl Panel {
    /// A panel without series.
    pub fn new(title: impl Into<String>, x: Axis, y: Axis) -> Self {
        Self { title: title.into(), x, y, series: Vec::new() }
    }

    /// Adds a series.
    #[must_use]
    pub fn series(mut self, series: Series) -> Self {
        self.series.push(series);
        self
    }
}

/// An axis, whose range follows the data.
#[derive(Clone, Debug)]
pub struct Axis {
    label: String,
    kind: Kind,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Kind {
    Linear,
    Counts,
    Log,
}

impl Axis {
    /// A linear axis.
    pub fn linear(label: impl Into<String>) -> Self {
        Self { label: label.into(), kind: Kind::Linear }
    }

    /// A linear axis that includes zero and has whole numbers as ticks.
    pub fn counts(label: impl Into<String>) -> Self {
        Self { label: label.into(), kind: Kind::Counts }
    }

    /// A logarithmic axis.
    pub fn log(label: impl Into<String>) -> Self {
        Self { label: label.into(), kind: Kind::Log }
    }
}

/// Points joined by a line. The line breaks at a point that its axes cannot show.
#[derive(Clone, Debug)]
pub struct Series {
    label: String,
    points: Vec<(f64, f64)>,
    colour: Option<usize>,
    dashed: bool,
    markers: bool,
}

impl Series {
    /// A solid line through the (x, y) points. An empty label keeps it out of the legend.
    pub fn new(label: impl Into<String>, points: impl IntoIterator<Item = (f64, f64)>) -> Self {
        let (label, points) = (label.into(), points.into_iter().collect());
        Self { label, points, colour: None, dashed: false, markers: false }
    }

    /// Takes this colour of the palette, not the one of its position, to pair it with another.
    #[must_use]
    pub fn colour(mut self, index: usize) -> Self {
        self.colour = Some(index);
        self
    }

    /// Dashes the line.
    #[must_use]
    pub fn dashed(mut self) -> Self {
        self.dashed = true;
        self
    }

    /// Marks each point.
    #[must_use]
    pub fn markers(mut self) -> Self {
        self.markers = true;
        self
    }
}
