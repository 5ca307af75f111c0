//! Ctrl-C and SIGTERM, for commands that have temporary files to remove.

use std::path::PathBuf;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::{fs, io, thread};

use signal_hook::consts::{SIGINT, SIGTERM};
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
        let signals = Signals::new([SIGINT, SIGTERM])?;
        thread::Builder::new().spawn(|| watch(signals))?;
    }
    let folder = create()?;
    folders.push(folder.path().to_owned());
    Ok(folder)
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
