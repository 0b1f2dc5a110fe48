//! What the user sees: messages and the progress bar on stderr, and the summary on stdout.

use std::cell::Cell;
use std::fmt::Display;
use std::io::{self, IsTerminal, Write};
use std::ops::ControlFlow;
use std::time::Duration;

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use krylov_dre::{Observer, Progress};

use crate::failure::Failure;

pub fn error(message: impl Display) {
    // If stderr is gone, there is nobody left to tell.
    let _ = writeln!(io::stderr(), "error: {message}");
}

pub fn warning(message: impl Display) {
    let _ = writeln!(io::stderr(), "warning: {message}");
}

/// Writes to stdout. A reader that has left, as `head` does, is no fault.
pub fn print(text: &str) -> Result<(), Failure> {
    match io::stdout().write_all(text.as_bytes()).and_then(|()| io::stdout().flush()) {
        Err(cause) if cause.kind() != io::ErrorKind::BrokenPipe => {
            Err(Failure::failed(format_args!("cannot print the summary: {cause}")))
        }
        _ => Ok(()),
    }
}

/// The progress bar, which exists on a terminal only.
pub struct Bar {
    shown: Option<ProgressBar>,
    /// Whether the phase is a solve, whose progress is the fall of the estimate.
    solving: Cell<bool>,
}

impl Bar {
    const LENGTH: f64 = 1000.0;

    pub fn new(quiet: bool) -> Self {
        let shown = (!quiet && io::stderr().is_terminal()).then(|| {
            let template = "{prefix:10} [{bar:30}] {elapsed:>3}  {wide_msg}";
            let style = ProgressStyle::with_template(template).expect("the template is valid");
            let bar = ProgressBar::new(Self::LENGTH as u64).with_style(style.progress_chars("=> "));
            bar.enable_steady_tick(Duration::from_millis(200));
            bar.with_finish(ProgressFinish::AndClear)
        });
        Self { shown, solving: Cell::new(false) }
    }

    /// Starts the phase of this name.
    pub fn begin(&self, phase: &'static str) {
        self.solving.set(phase == "solving");
        if let Some(bar) = &self.shown {
            bar.set_prefix(phase);
            bar.set_message("");
            bar.set_position(0);
        }
    }

    /// Shows that this share of the phase is done.
    pub fn show(&self, done: f64) {
        self.shown.iter().for_each(|bar| bar.set_position((done * Self::LENGTH) as u64));
    }

    pub fn warn(&self, message: impl Display) {
        match &self.shown {
            Some(bar) => bar.suspend(|| warning(message)),
            None => warning(message),
        }
    }

    pub fn clear(&self) {
        self.shown.iter().for_each(ProgressBar::finish_and_clear);
    }
}

impl Observer for Bar {
    fn observe(&self, progress: &Progress) -> ControlFlow<()> {
        let Some(bar) = &self.shown else { return ControlFlow::Continue(()) };
        let &Progress { columns, estimate, target, covered, .. } = progress;
        let digits_won = (estimate.ln() / target.ln()).clamp(0.0, 1.0);
        let done = if covered > 0.0 || !self.solving.get() { covered } else { digits_won };
        self.show(done);
        if self.solving.get() {
            bar.set_message(match estimate.is_finite() {
                true => format!("{columns} columns, error {estimate:.1e}"),
                false => format!("{columns} columns"),
            });
        }
        ControlFlow::Continue(())
    }
}
