//! Small file systems, and the files that take their room.
//!
//! A volume is mounted only by a worker with a mount namespace of its own. However that worker ends,
//! the kernel then unmounts the volume and frees its loop device, and no other process ever sees it.

use std::fmt;
use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};

use crate::size::Size;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum FileSystem {
    Tmpfs,
    Ext4,
    Btrfs,
}

impl FileSystem {
    pub(super) fn size(self) -> Size {
        match self {
            Self::Tmpfs | Self::Ext4 => Size::mib(64),
            // With data and metadata apart, as they are on a real disk, it needs over 100 MiB.
            Self::Btrfs => Size::mib(160),
        }
    }
}

impl fmt::Display for FileSystem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Tmpfs => "tmpfs",
            Self::Ext4 => "ext4",
            Self::Btrfs => "btrfs",
        })
    }
}

/// The program that runs its arguments in a new mount namespace.
pub(super) fn unshare() -> Command {
    let mut command = Command::new("unshare");
    command.args(["--mount", "--propagation", "private"]);
    command
}

pub(super) fn ensure_can_unshare() -> Result<()> {
    run(unshare().arg("true"))
}

/// The place where a case's file system is mounted.
#[derive(Debug)]
pub(super) struct Volume {
    root: PathBuf,
}

impl Volume {
    pub(super) fn in_folder(folder: &Path) -> Self {
        Self { root: folder.join("volume") }
    }

    pub(super) fn mount(&self, file_system: FileSystem) -> Result<()> {
        if file_system == FileSystem::Tmpfs {
            return mount_tmpfs(&self.root, file_system.size());
        }
        // The image is in memory, since no case cuts the power and real syncs would only cost time.
        let backing = self.root.with_extension("backing");
        mount_tmpfs(&backing, file_system.size())?;
        let image = backing.join("image");
        File::create(&image)?.set_len(file_system.size().bytes())?;
        run(Command::new(format!("mkfs.{file_system}")).arg("-q").arg(&image))?;
        fs::create_dir(&self.root)?;
        run(Command::new("mount").args(["-o", "loop"]).arg(&image).arg(&self.root))
    }

    pub(super) fn database(&self) -> PathBuf {
        self.root.join("db.kist")
    }

    fn ballast(&self) -> PathBuf {
        self.root.join("ballast")
    }

    /// Gives all the remaining room to another file.
    pub(super) fn crowd(&self) -> Result<()> {
        let mut file = File::options().create(true).append(true).open(self.ballast())?;
        // A file system refuses large writes early, and finds more room once it has synced.
        for len in [1 << 20, 4096, 1024, 1024] {
            let block = vec![0xA5; len];
            let error = loop {
                if let Err(error) = file.write_all(&block) {
                    break error;
                }
            };
            ensure!(error.kind() == io::ErrorKind::StorageFull, "cannot fill the disk: {error}");
            self.sync()?;
        }
        Ok(())
    }

    /// Gives all the remaining room but `free` to another file.
    pub(super) fn crowd_leaving(&self, free: Size) -> Result<()> {
        let placeholder = self.root.join("placeholder");
        fs::write(&placeholder, vec![0xA5; free.bytes() as usize])?;
        self.crowd()?;
        fs::remove_file(placeholder)?;
        self.sync()
    }

    /// Removes the other file.
    pub(super) fn make_room(&self) -> Result<()> {
        fs::remove_file(self.ballast())?;
        self.sync()
    }

    fn sync(&self) -> Result<()> {
        run(Command::new("sync").arg("--file-system").arg(&self.root))
    }
}

fn mount_tmpfs(folder: &Path, size: Size) -> Result<()> {
    fs::create_dir(folder)?;
    let size = format!("size={}", size.bytes());
    run(Command::new("mount").args(["-t", "tmpfs", "-o", &size, "tmpfs"]).arg(folder))
}

fn run(command: &mut Command) -> Result<()> {
    let program = command.get_program().display().to_string();
    let output = command.output().with_context(|| format!("cannot start {program}"))?;
    let message = String::from_utf8_lossy(&output.stderr);
    ensure!(output.status.success(), "{program} failed: {}", message.trim());
    Ok(())
}
