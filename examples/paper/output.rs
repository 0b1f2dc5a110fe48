//! Tables and plots in the output folder.

use krylov_dre::Result;
use krylov_dre::io::write_atomically;
use krylov_dre::plot::{Figure, Panel, Series};

use crate::Options;

/// Rows of numbers under headings. The first column is the one that the others are plotted against.
pub struct Table {
    headings: Vec<String>,
    rows: Vec<Vec<f64>>,
}

impl Table {
    pub fn new(headings: &[&str]) -> Self {
        Self { headings: headings.iter().map(|&heading| heading.into()).collect(), rows: vec![] }
    }

    /// Adds a row, with NaN where it has no value.
    pub fn push(&mut self, row: &[f64]) {
        assert_eq!(row.len(), self.headings.len(), "a row needs a value for each heading");
        self.rows.push(row.to_vec());
    }

    /// One column against the first, under its heading.
    pub fn series(&self, column: usize) -> Series {
        Series::new(&self.headings[column], self.rows.iter().map(|row| (row[0], row[column])))
    }

    /// Prints the table as Markdown, and writes it to `name`.md.
    pub fn save(&self, options: &Options, name: &str) -> Result<()> {
        let line = |cells: Vec<String>| format!("| {} |\n", cells.join(" | "));
        let mut text = line(self.headings.clone()) + &"|---".repeat(self.headings.len()) + "|\n";
        text.extend(self.rows.iter().map(|row| line(row.iter().copied().map(cell).collect())));
        println!("{name}\n\n{text}");
        write_atomically(options.out.join(format!("{name}.md")), text)
    }
}

fn cell(value: f64) -> String {
    match value {
        _ if value.is_nan() => String::new(),
        _ if (value - value.round()).abs() <= 1e-14 * value && value < 1e6 => format!("{value:.0}"),
        _ => format!("{value:.2e}"),
    }
}

/// Writes the panels side by side to paper-`name`.svg.
pub fn plot<const N: usize>(options: &Options, name: &str, panels: [Panel; N]) -> Result<()> {
    let figure = panels.into_iter().fold(Figure::new(N), Figure::panel);
    figure.save(options.out.join(format!("paper-{name}.svg")))
}
