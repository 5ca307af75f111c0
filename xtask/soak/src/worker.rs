//! The supervisor's side of a worker: starting it, hearing its reports, and killing it.

use std::env;
use std::io::{BufRead, BufReader};
use std::os::unix::process::ExitStatusExt;
use std::process::{Child, Command, Stdio};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::sync::{Arc, LazyLock};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use rustix::process::{Pid, Signal, kill_process};
use signal_hook::consts::{SIGHUP, SIGINT, SIGKILL, SIGTERM};

use crate::job::{Job, Report};

/// A worker, or one of its threads, that reports nothing for this long is stuck.
pub(crate) const STUCK_AFTER: Duration = Duration::from_secs(90);
/// The longest that [`Worker::poll`] waits.
const TICK: Duration = Duration::from_millis(5);

static INTERRUPTED: LazyLock<Arc<AtomicBool>> = LazyLock::new(Arc::default);

/// Turns the signals that end a program into an error, so that workers and files are cleaned up.
pub(crate) fn catch_interrupts() -> Result<()> {
    for signal in [SIGHUP, SIGINT, SIGTERM] {
        signal_hook::flag::register(signal, INTERRUPTED.clone())?;
    }
    Ok(())
}

pub(crate) fn ensure_not_interrupted() -> Result<()> {
    ensure!(!INTERRUPTED.load(Ordering::Relaxed), "interrupted");
    Ok(())
}

/// A process that does one [`Job`]. Dropping it kills it.
#[derive(Debug)]
pub(crate) struct Worker {
    child: Child,
    lines: Receiver<String>,
    last_heard: Instant,
}

#[derive(Debug)]
pub(crate) enum Event {
    Report(Report),
    Quiet,
    /// The job is done, and the process has exited.
    Finished,
}

impl Worker {
    pub(crate) fn start(job: &Job) -> Result<Self> {
        Self::spawn(Command::new(env::current_exe()?), job)
    }

    /// Starts the worker through `wrapper`, a program that replaces itself with its last arguments.
    pub(crate) fn start_through(mut wrapper: Command, job: &Job) -> Result<Self> {
        wrapper.arg(env::current_exe()?);
        Self::spawn(wrapper, job)
    }

    fn spawn(mut command: Command, job: &Job) -> Result<Self> {
        command.arg("--job").arg(serde_json::to_string(job)?);
        command.stdin(Stdio::piped()).stdout(Stdio::piped());
        let mut child = command.spawn().context("cannot start a worker")?;
        let output = BufReader::new(child.stdout.take().expect("the output is piped"));
        let (sender, lines) = mpsc::channel();
        thread::spawn(move || {
            output.lines().map_while(Result::ok).try_for_each(|line| sender.send(line))
        });
        Ok(Self { child, lines, last_heard: Instant::now() })
    }

    pub(crate) fn id(&self) -> u32 {
        self.child.id()
    }

    /// Waits a moment for the next report. A worker that fails, dies or is stuck gives an error.
    pub(crate) fn poll(&mut self) -> Result<Event> {
        ensure_not_interrupted()?;
        match self.lines.recv_timeout(TICK) {
            Ok(line) => {
                self.last_heard = Instant::now();
                parse(&line).map(Event::Report)
            }
            Err(RecvTimeoutError::Timeout) => {
                ensure!(self.last_heard.elapsed() < STUCK_AFTER, "stuck for {STUCK_AFTER:?}");
                Ok(Event::Quiet)
            }
            Err(RecvTimeoutError::Disconnected) => {
                // Waiting closes the standard input, which a worker takes as an order to fail.
                let _input = self.child.stdin.take();
                let status = self.child.wait()?;
                ensure!(status.success(), "the worker died ({status})");
                Ok(Event::Finished)
            }
        }
    }

    /// Waits for the next report. There is none once the job is done.
    pub(crate) fn next_report(&mut self) -> Result<Option<Report>> {
        loop {
            match self.poll()? {
                Event::Report(report) => return Ok(Some(report)),
                Event::Finished => return Ok(None),
                Event::Quiet => {}
            }
        }
    }

    pub(crate) fn signal(&self, signal: Signal) -> Result<()> {
        Ok(kill_process(Pid::from_child(&self.child), signal)?)
    }

    /// Sends `SIGKILL`, and returns the reports that were still on their way.
    pub(crate) fn kill(self) -> Result<Vec<Report>> {
        self.end(false)
    }

    /// Does the same to a worker that may just have finished its job.
    pub(crate) fn kill_unless_finished(self) -> Result<Vec<Report>> {
        self.end(true)
    }

    fn end(mut self, may_finish: bool) -> Result<Vec<Report>> {
        self.child.kill()?;
        let status = self.child.wait()?;
        let reports = self.lines.iter().map(|line| parse(&line)).collect::<Result<_>>()?;
        let is_expected = status.signal() == Some(SIGKILL) || (may_finish && status.success());
        ensure!(is_expected, "the worker ended before the kill ({status})");
        Ok(reports)
    }
}

impl Drop for Worker {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

fn parse(line: &str) -> Result<Report> {
    match serde_json::from_str(line).with_context(|| format!("a worker printed {line:?}"))? {
        Report::Failed(message) => bail!(message),
        report => Ok(report),
    }
}
