//! Standard output, notes on standard error, the progress bar and Ctrl-C.

use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle};
use riemsolve::{Error, ErrorKind, Progress, Result};
use signal_hook::consts::{SIGINT, SIGTERM};
use std::io::{self, Write};
use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

const BAR_STEPS: f64 = 1000.0;
/// The shell's convention for death by SIGINT.
const KILLED: i32 = 130;

/// Under MPI only rank 0 speaks.
static SILENT: AtomicBool = AtomicBool::new(false);

pub fn silence() {
    SILENT.store(true, Ordering::Relaxed);
}

pub fn is_speaker() -> bool {
    !SILENT.load(Ordering::Relaxed)
}

/// Prints a result. A reader that has gone away is no error.
pub fn print(text: &str) -> Result<()> {
    match is_speaker().then(|| writeln!(io::stdout().lock(), "{}", text.trim_end())) {
        Some(Err(cause)) if cause.kind() != io::ErrorKind::BrokenPipe => {
            Err(Error::new(ErrorKind::Io, format!("standard output cannot be written: {cause}")))
        }
        _ => Ok(()),
    }
}

/// Prints a line on standard error, if that is open.
pub fn note(text: &str) {
    if is_speaker() {
        let _ = writeln!(io::stderr().lock(), "{text}");
    }
}

/// A bar that shows only on a terminal, and clears itself when dropped.
pub fn bar(template: &str) -> ProgressBar {
    let target = if is_speaker() { ProgressDrawTarget::stderr() } else { ProgressDrawTarget::hidden() };
    let style = ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar());
    ProgressBar::with_draw_target(Some(BAR_STEPS as u64), target)
        .with_style(style)
        .with_finish(indicatif::ProgressFinish::AndClear)
}

/// An observer that shows the residual's way down to `tolerance`, and stops the run on Ctrl-C or
/// SIGTERM. A second Ctrl-C ends the process at once. `size` names what `Progress::size` counts.
pub fn observer(tolerance: f64, size: &'static str) -> impl FnMut(&Progress) -> ControlFlow<()> {
    let interrupted = Arc::new(AtomicBool::new(false));
    // Without handlers, a signal just keeps its default meaning.
    let _ = signal_hook::flag::register_conditional_shutdown(SIGINT, KILLED, interrupted.clone());
    for signal in [SIGINT, SIGTERM] {
        let _ = signal_hook::flag::register(signal, interrupted.clone());
    }
    let bar = bar("{elapsed:>4} {bar:30} {msg}").with_message("setting up");
    if !bar.is_hidden() {
        bar.enable_steady_tick(std::time::Duration::from_millis(200));
    }
    move |progress| {
        bar.set_position((BAR_STEPS * (progress.residual.ln() / tolerance.ln()).clamp(0.0, 1.0)) as u64);
        bar.set_message(format!(
            "iteration {}, residual {:.1e}, {size} {}",
            progress.iteration, progress.residual, progress.size
        ));
        if interrupted.load(Ordering::Relaxed) { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    }
}
