//! Standard output, notes on standard error, the progress bar and Ctrl-C.

use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle};
use riemsolve::{Error, ErrorKind, Progress, Result};
use signal_hook::consts::{SIGINT, SIGTERM};
use std::io::{self, Write};
use std::ops::ControlFlow;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock, mpsc};
use std::time::Duration;

const BAR_STEPS: f64 = 1000.0;
/// The shell's convention for death by SIGINT.
const KILLED: i32 = 130;

/// Under MPI only rank 0 speaks.
static SILENT: AtomicBool = AtomicBool::new(false);

#[cfg(feature = "mpi")]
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

/// Whether Ctrl-C or SIGTERM has come since the first call. A second Ctrl-C ends the process at once.
fn is_interrupted() -> bool {
    static FLAG: OnceLock<Arc<AtomicBool>> = OnceLock::new();
    let listen = || {
        let flag = Arc::new(AtomicBool::new(false));
        // Without handlers, a signal just keeps its default meaning.
        let _ = signal_hook::flag::register_conditional_shutdown(SIGINT, KILLED, flag.clone());
        for signal in [SIGINT, SIGTERM] {
            let _ = signal_hook::flag::register(signal, flag.clone());
        }
        flag
    };
    FLAG.get_or_init(listen).load(Ordering::Relaxed)
}

/// Runs `work` that cannot be stopped. If a signal comes first, the process prints `last_words` and ends, as fallen short.
pub fn unless_interrupted<R>(last_words: &str, work: impl FnOnce() -> R) -> R {
    let (alive, watched) = mpsc::channel::<()>();
    std::thread::scope(|scope| {
        let watch = move || {
            while !is_interrupted() {
                if watched.recv_timeout(Duration::from_millis(20)) != Err(mpsc::RecvTimeoutError::Timeout) {
                    return;
                }
            }
            std::process::exit(print(last_words).map_or(crate::BAD_INPUT, |()| crate::FELL_SHORT).into());
        };
        // Without a watcher, the work is just done.
        let _ = std::thread::Builder::new().spawn_scoped(scope, watch);
        let _alive = alive;
        work()
    })
}

/// An observer that shows the residual's way down to `tolerance`, and stops the run on Ctrl-C or SIGTERM. `size` names what
/// `Progress::size` counts.
pub fn observer(tolerance: f64, size: &'static str) -> impl FnMut(&Progress) -> ControlFlow<()> {
    is_interrupted();
    let bar = bar("{elapsed:>4} {bar:30} {msg}").with_message("setting up");
    if !bar.is_hidden() {
        bar.enable_steady_tick(Duration::from_millis(200));
    }
    move |progress| {
        bar.set_position((BAR_STEPS * (progress.residual.ln() / tolerance.ln()).clamp(0.0, 1.0)) as u64);
        bar.set_message(format!(
            "iteration {}, residual {:.1e}, {size} {}",
            progress.iteration, progress.residual, progress.size
        ));
        if is_interrupted() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    }
}
