//! The end of the program on Ctrl-C, a hang-up or a request to terminate.

use krylov_dre::io;

use crate::console;
use crate::failure::Status;

fn stop() {
    io::abandon_writes();
    console::error("interrupted");
    std::process::exit(Status::Failed as i32);
}

/// Has a thread wait for the signals. It must be called before any other thread starts.
///
/// A signal that the parent has set to be ignored, as `nohup` does, stays so.
#[cfg(unix)]
pub fn watch() {
    use nix::sys::signal::{SigSet, Signal};

    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let mask = status.lines().find_map(|line| line.strip_prefix("SigIgn:"));
    // Where the system does not tell, a hang-up keeps the action that it has.
    let ignored = mask.and_then(|it| u128::from_str_radix(it.trim(), 16).ok());
    let ignored = ignored.unwrap_or(1 << (Signal::SIGHUP as u32 - 1));
    let endings = [Signal::SIGINT, Signal::SIGTERM, Signal::SIGHUP].into_iter();
    let watched: SigSet = endings.filter(|&it| ignored >> (it as u32 - 1) & 1 == 0).collect();
    // With this one blocked, a write past `ulimit -f` fails as any other does.
    if (watched | Signal::SIGXFSZ).thread_block().is_ok() {
        let waiting = std::thread::Builder::new().spawn(move || watched.wait().map(|_| stop()));
        // Without the thread a signal still ends the program, and only leaves a temporary file behind.
        let _ = waiting.map(drop).or_else(|_| watched.thread_unblock());
    }
}

#[cfg(not(unix))]
pub fn watch() {
    // Without a handler Ctrl-C still ends the program, and only leaves a temporary file behind.
    let _ = ctrlc::set_handler(stop);
}
