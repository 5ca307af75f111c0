//! Eight live readers beside a writer, while all of them are stopped, killed and started again.
//!
//! Each snapshot must be one whole commit, no older than the last that was acknowledged, and part of
//! the history of every later snapshot. Any error or unexpected signal in a process fails the run.
//! A kill loses nothing that the system has cached, so power cuts are left to the simulation.

mod bank;
mod roles;

use std::path::Path;
use std::time::{Duration, Instant};
use std::{fmt, fs};

use anyhow::{Context, Result, bail, ensure};
use fastrand::Rng;
use kistdb::Database;
use rustix::process::Signal;

pub(crate) use self::roles::Role;
use crate::ensure_sound;
use crate::job::{Job, Report};
use crate::size::Size;
use crate::worker::{Event, Worker};

const READERS: usize = 8;
/// A version of the data takes under 6 MB. Each reader holds up to three, and the writer needs a few
/// more and its log.
const FILE_CAP: Size = Size::mb(6 * (3 * READERS as u64 + 4) + 16);
/// What the file may take once the readers are dead and it is compacted.
const COMPACTED_CAP: Size = Size::mb(6);

pub(crate) fn run(folder: &Path, seed: u64, time: Duration) -> Result<()> {
    let (database, acknowledged) = (folder.join("readers.kist"), folder.join("readers.step"));
    Database::open(&database)?.close()?;
    fs::write(&acknowledged, [0; 16])?;
    let (role, rng) = (Role { database, acknowledged, seed }, Rng::with_seed(seed));
    let mut supervisor = Supervisor { role, rng, tally: Tally::default() };
    supervisor.supervise(time)?;
    supervisor.verify()
}

struct Supervisor {
    role: Role,
    rng: Rng,
    tally: Tally,
}

/// A worker, and whether it is stopped.
struct Process {
    worker: Worker,
    is_stopped: bool,
}

impl Supervisor {
    fn supervise(&mut self, time: Duration) -> Result<()> {
        let mut readers =
            (0..READERS).map(|_| self.start(Job::LiveReader)).collect::<Result<Vec<_>>>()?;
        let (start, mut writer) = (Instant::now(), None);
        while start.elapsed() < time {
            writer = self.tend_writer(writer).context("in the writer")?;
            let tended = readers.into_iter().map(|reader| self.tend_reader(reader));
            readers = tended.collect::<Result<_>>().context("in a reader")?;
            let bytes = self.role.database.metadata()?.len();
            self.tally.largest_file = self.tally.largest_file.max(bytes);
            ensure!(bytes <= FILE_CAP.bytes(), "the file has grown to {bytes} bytes");
        }
        readers.into_iter().chain(writer).try_for_each(|process| self.kill(process))
    }

    fn start(&mut self, job: impl FnOnce(Role) -> Job) -> Result<Process> {
        let role = Role { seed: self.rng.u64(..), ..self.role.clone() };
        Ok(Process { worker: Worker::start(&job(role))?, is_stopped: false })
    }

    /// This and [`tend_reader`](Self::tend_reader) run about twenty times a second.
    fn tend_writer(&mut self, writer: Option<Process>) -> Result<Option<Process>> {
        let Some(mut writer) = writer else {
            let time = Duration::from_millis(self.rng.u64(..4000));
            return self
                .rng
                .bool()
                .then(|| self.start(|role| Job::LiveWriter(role, time)))
                .transpose();
        };
        if !self.hear(&mut writer)? {
            self.tally.closes += 1;
            return Ok(None);
        }
        match self.rng.u8(..120) {
            0..4 => {
                self.tally.writer_kills += 1;
                return self.kill(writer).map(|()| None);
            }
            4 => self.stop_or_continue(&mut writer)?,
            5..30 if writer.is_stopped => self.stop_or_continue(&mut writer)?,
            _ => {}
        }
        Ok(Some(writer))
    }

    fn tend_reader(&mut self, mut reader: Process) -> Result<Process> {
        ensure!(self.hear(&mut reader)?, "it ended");
        match self.rng.u8(..120) {
            0 => {
                self.tally.reader_kills += 1;
                self.kill(reader)?;
                return self.start(Job::LiveReader);
            }
            1..5 => self.stop_or_continue(&mut reader)?,
            _ => {}
        }
        Ok(reader)
    }

    fn stop_or_continue(&mut self, process: &mut Process) -> Result<()> {
        process.is_stopped = !process.is_stopped;
        self.tally.stops += u64::from(process.is_stopped);
        process.worker.signal(if process.is_stopped { Signal::STOP } else { Signal::CONT })
    }

    /// Takes the reports that have come, and says whether the process is still there.
    fn hear(&mut self, process: &mut Process) -> Result<bool> {
        loop {
            match process.worker.poll()? {
                Event::Report(report) => self.note(report)?,
                Event::Quiet => return Ok(true),
                Event::Finished => return Ok(false),
            }
        }
    }

    fn kill(&mut self, process: Process) -> Result<()> {
        process.worker.kill_unless_finished()?.into_iter().try_for_each(|report| self.note(report))
    }

    fn note(&mut self, report: Report) -> Result<()> {
        match report {
            Report::Read { snapshots } => self.tally.snapshots += snapshots,
            Report::KeptUp { compacted, readers } => {
                self.tally.compactions += u64::from(compacted);
                self.tally.most_readers = self.tally.most_readers.max(readers);
            }
            other => bail!("unexpected {other:?}"),
        }
        Ok(())
    }

    fn verify(&self) -> Result<()> {
        let (db, tally) = (Database::open(&self.role.database)?, &self.tally);
        let step = bank::moment_after(&db.snapshot(), bank::Moment::default())?.step;
        println!("readers: {step} commits, {tally}");
        ensure!(step >= self.role.acknowledged_step()?, "an acknowledged commit was lost");
        bank::verify(&db.snapshot(), step)?;
        ensure_sound(&db)?;
        ensure!(db.stats().live_readers.is_empty(), "a dead reader is still listed");
        let bytes = db.compact()?.bytes_after;
        ensure!(bytes <= COMPACTED_CAP.bytes(), "the compacted file has {bytes} bytes");
        ensure!(step > 0 && tally.snapshots > 0, "nothing was written and read");
        ensure!(tally.most_readers == READERS, "the writer listed {} readers", tally.most_readers);
        Ok(())
    }
}

#[derive(Default)]
struct Tally {
    snapshots: u64,
    compactions: u64,
    closes: u64,
    writer_kills: u64,
    reader_kills: u64,
    stops: u64,
    most_readers: usize,
    largest_file: u64,
}

impl fmt::Display for Tally {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { snapshots, compactions, closes, writer_kills, reader_kills, stops, .. } = self;
        write!(
            f,
            "{snapshots} snapshots and {compactions} compactions; the writer was killed \
             {writer_kills} times and closed {closes} times; {reader_kills} readers were killed, and \
             {stops} processes stopped; the file reached {} MB",
            self.largest_file / 1_000_000
        )
    }
}
