//! Ctrl-C, SIGTERM and SIGHUP: commands remove their temporary files before they die of one, and the
//! server outlives SIGHUP.

use std::ffi::c_int;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::{fs, io, thread};

use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};
use signal_hook::iterator::Signals;
use signal_hook::low_level::emulate_default_handler;
use tempfile::TempDir;

static TEMPORARY: Mutex<Vec<PathBuf>> = Mutex::new(Vec::new());

/// Makes a folder with `create`, and has an interrupt remove it before ending the process.
pub(crate) fn remove_on_interrupt(
    create: impl FnOnce() -> io::Result<TempDir>,
) -> io::Result<TempDir> {
    let mut folders = temporary();
    if folders.is_empty() {
        let signals = Signals::new(fatal_signals())?;
        thread::Builder::new().spawn(|| watch(signals))?;
    }
    let folder = create()?;
    folders.push(folder.path().to_owned());
    Ok(folder)
}

/// Keeps the process running when its terminal closes.
pub(crate) fn survive_hangup() -> io::Result<()> {
    // A handler that sets a flag which nobody reads is the safe way to ignore a signal.
    signal_hook::flag::register(SIGHUP, Arc::default()).map(drop)
}

/// The signals that would end the process. One that it was started to ignore, as by `nohup`, must
/// not get a handler.
fn fatal_signals() -> Vec<c_int> {
    let Some(ignored) = ignored_signals() else { return vec![SIGINT, SIGTERM] };
    let is_fatal = |signal: &c_int| ignored & (1 << (signal - 1)) == 0;
    [SIGHUP, SIGINT, SIGTERM].into_iter().filter(is_fatal).collect()
}

/// A mask with bit 0 for signal 1. Only Linux tells this without `sigaction`, which is unsafe.
fn ignored_signals() -> Option<u128> {
    let status = fs::read_to_string("/proc/self/status").ok()?;
    let mask = status.lines().find_map(|line| line.strip_prefix("SigIgn:"))?;
    u128::from_str_radix(mask.trim(), 16).ok()
}

fn watch(mut signals: Signals) {
    for signal in &mut signals {
        let folders = temporary();
        for folder in folders.iter() {
            // The command is still running, and may put its file in during the first attempt.
            let _ = fs::remove_dir_all(folder).or_else(|_| fs::remove_dir_all(folder));
        }
        let _ = emulate_default_handler(signal);
    }
}

fn temporary() -> MutexGuard<'static, Vec<PathBuf>> {
    TEMPORARY.lock().unwrap_or_else(PoisonError::into_inner)
}
