//! The account of a command, as a few lines or as JSON.

use std::fmt::{Display, Write};

use krylov_dre::{Complex, LinearSolver, Report, Space};
use serde_json::{Map, Value, json};

use crate::console;
use crate::failure::Failure;

/// Labelled lines for people, and the same facts by key for programs.
#[derive(Default)]
pub struct Summary {
    lines: Vec<(String, String)>,
    facts: Map<String, Value>,
}

impl Summary {
    pub fn line(&mut self, label: &str, text: impl Display) {
        self.lines.push((label.into(), text.to_string()));
    }

    /// NaN and infinity become `null`.
    pub fn fact(&mut self, key: &str, value: impl Into<Value>) {
        self.facts.insert(key.into(), value.into());
    }

    /// The sizes of a problem, each under the singular of its name.
    pub fn model(&mut self, sizes: &[(&str, usize)], origin: impl Display) {
        let listed: Vec<_> = sizes.iter().map(|&(noun, size)| counted(size, noun)).collect();
        self.line("model", format_args!("{}; {origin}", listed.join(", ")));
        sizes.iter().for_each(|&(noun, size)| self.fact(&format!("{noun}s"), size));
    }

    pub fn report(&mut self, report: &Report) {
        let (space, described) = match report.space {
            Some(Space::Rational) => ("rational", "rational space"),
            Some(Space::Polynomial) => ("polynomial", "polynomial space"),
            _ => ("full", "full size"),
        };
        let mut method = vec![described.into(), counted(report.columns, "column")];
        if report.steps > 1 {
            method.push(counted(report.steps, "time step"));
        }
        let solver = match report.linear_solver {
            Some(LinearSolver::Multigrid) => "multigrid",
            Some(LinearSolver::Backend) => "backend",
            _ => "direct",
        };
        if report.factorizations > 0 && report.linear_solver == Some(LinearSolver::Multigrid) {
            method.push(counted(report.factorizations, "shift"));
            method.push(counted(report.multigrid_cycles, "multigrid cycle"));
        } else if report.factorizations > 0 {
            method.push(counted(report.factorizations, "factorisation"));
        }
        self.line("method", format_args!("{}, on {}", method.join(", "), report.backend));
        self.fact("space", space);
        self.fact("steps", report.steps);
        self.fact("factorizations", report.factorizations);
        self.fact("linear_solver", solver);
        self.fact("fallback", report.fallback);
        self.fact("multigrid_cycles", report.multigrid_cycles);
        self.fact("backend", report.backend);
        self.fact("value_error", report.value_error);
        self.fact("gain_error", report.gain_error);
        self.fact("late_error", report.late_error);
        self.fact("incomplete_mode_search", report.incomplete_mode_search);
        self.fact("cut_error", report.cut_error);
        self.fact("shortfall", report.shortfall.map(krylov_dre::Shortfall::name));
        self.fact("columns", report.columns);
        self.accuracy(report.error_estimate, report.tolerance, report.shortfall.is_none());
        if let Some(error) = report.feedforward_error {
            self.fact("feedforward_error", error);
        }
        if let Some(residual) = report.residual {
            self.line("residual", format_args!("{residual:.1e} of the constant term"));
            self.fact("residual", residual);
        }
        report.slowest_mode.into_iter().for_each(|it| self.slowest_mode("closed loop", it));
        let timings = &report.timings;
        let phases = json!({
            "setup": timings.setup,
            "factorization": timings.factorization,
            "generation": timings.generation,
            "orthogonalization": timings.orthogonalization,
            "small_equation": timings.small_equation,
        });
        self.fact("solving_seconds", phases);
    }

    /// The `report` on one of several solves, under its `name`, and under its `key` in the JSON.
    pub fn part(&mut self, name: &str, key: &str, report: &Report) {
        let mut own = Self::default();
        own.report(report);
        let shown = own
            .lines
            .into_iter()
            .filter(|(label, _)| ["method", "closed loop"].contains(&&**label));
        shown
            .enumerate()
            .for_each(|(i, (_, text))| self.line(if i == 0 { name } else { "" }, text));
        self.fact(key, own.facts);
    }

    pub fn slowest_mode(&mut self, label: &str, Complex { re, im }: Complex<f64>) {
        let frequency = if im == 0.0 { String::new() } else { format!(" ± {im:.4e}i") };
        self.line(label, format_args!("slowest mode {re:.4e}{frequency}"));
        self.fact("slowest_mode", vec![re, im]);
    }

    pub fn accuracy(&mut self, estimate: f64, tolerance: f64, converged: bool) {
        let verdict = if converged { "within" } else { "ABOVE" };
        let text = format!("{estimate:.1e} (estimated), {verdict} the tolerance {tolerance:e}");
        self.line("error", text);
        self.fact("error_estimate", estimate);
        self.fact("tolerance", tolerance);
        self.fact("converged", converged);
    }

    pub fn print(self, json: bool) -> Result<(), Failure> {
        if json {
            return console::print(&format!("{:#}\n", Value::Object(self.facts)));
        }
        let width = self.lines.iter().map(|(label, _)| label.len()).max().unwrap_or(0);
        let mut text = String::new();
        for (label, line) in &self.lines {
            writeln!(text, "{label:width$}  {line}").expect("a string takes any text");
        }
        console::print(&text)
    }
}

/// "1 input", "7 inputs"
pub fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}
