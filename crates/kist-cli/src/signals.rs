//! Ctrl-C and SIGTERM. A process has one handler, so each command uses one of these at most.

use std::path::PathBuf;
use std::sync::{Mutex, MutexGuard, Once, PoisonError};
use std::{fs, io, process};

use tempfile::TempDir;

/// What a shell reports for a command that Ctrl-C ended.
const INTERRUPTED: i32 = 130;

static TEMPORARY: Mutex<Vec<PathBuf>> = Mutex::new(Vec::new());

/// Makes a folder with `create`, and has an interrupt remove it before ending the process.
pub(crate) fn remove_on_interrupt(
    create: impl FnOnce() -> io::Result<TempDir>,
) -> io::Result<TempDir> {
    static HANDLER: Once = Once::new();
    HANDLER.call_once(|| {
        // It declines a signal that is being ignored, as under `nohup`, which must stay so.
        let _ = ctrlc::try_set_handler(|| {
            let paths = temporary();
            for path in paths.iter() {
                let _ = fs::remove_dir_all(path);
            }
            process::exit(INTERRUPTED);
        });
    });
    let mut paths = temporary();
    let folder = create()?;
    paths.push(folder.path().to_owned());
    Ok(folder)
}

fn temporary() -> MutexGuard<'static, Vec<PathBuf>> {
    TEMPORARY.lock().unwrap_or_else(PoisonError::into_inner)
}
