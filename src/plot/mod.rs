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

mod panel;
mod scale;
mod svg;

pub use panel::{Axis, Panel, Series};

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
        svg::figure(&self.title, self.columns, &self.panels)
    }

    /// Writes the figure, or leaves an earlier file as it was.
    #[cfg(feature = "io")]
    pub fn save(&self, path: impl AsRef<std::path::Path>) -> crate::Result<()> {
        crate::io::write_atomically(path, self.to_svg())
    }
}
