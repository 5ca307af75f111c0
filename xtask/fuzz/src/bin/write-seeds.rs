//! Writes the seeds of each target to a folder of its name, in the folder that is given.

use std::path::PathBuf;
use std::{env, fs, io};

fn main() -> io::Result<()> {
    let root =
        env::args_os().nth(1).ok_or_else(|| io::Error::other("usage: write-seeds FOLDER"))?;
    for target in kist_fuzz::TARGETS {
        let folder = PathBuf::from(&root).join(target.name());
        fs::create_dir_all(&folder)?;
        for (number, seed) in target.seeds().iter().enumerate() {
            fs::write(folder.join(number.to_string()), seed)?;
        }
    }
    Ok(())
}
