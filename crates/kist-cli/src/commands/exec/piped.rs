//! Commands from a pipe or a file. All lines that one read brings in share a sync, and nothing is
//! held back while waiting for more, so a program can also send a line and wait for its reply.

use std::io::{self, BufRead, BufReader, Read};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};

use super::runner::{Mark, Outcome, Runner};
use crate::text::count;

const READ_BYTES: usize = 1 << 20;
const MAX_HELD_BYTES: usize = 8 << 20;
/// Deadlines are judged by when a batch began, so it must not run for long.
const MAX_BATCH_TIME: Duration = Duration::from_millis(100);
/// Room for the longest value with every byte written as `\xFF`, and for a command around it.
const MAX_LINE_BYTES: u64 = 4 * kistdb::MAX_BYTES as u64 + (1 << 20);

/// Lines that share a transaction.
struct Batch {
    first: u64,
    began: Instant,
    start: Mark,
    /// Kept so that they can run again.
    lines: Vec<Vec<u8>>,
    /// The failures up to its last line.
    failures: Failures,
}

#[derive(Clone, Default)]
struct Failures {
    count: u64,
    first: Option<(u64, String)>,
}

impl Failures {
    fn note(&mut self, number: u64, outcome: Outcome) {
        if let Outcome::Failed(error) = outcome {
            self.count += 1;
            self.first.get_or_insert((number, error));
        }
    }
}

pub(super) fn run(mut runner: Runner<'_>) -> Result<()> {
    let mut input = BufReader::with_capacity(READ_BYTES, io::stdin().lock());
    let (mut failures, mut open) = (Failures::default(), None);
    for number in 1_u64.. {
        let Some(line) = read_line(&mut input, number)? else { break };
        let mut batch = open.take().unwrap_or_else(|| Batch {
            first: number,
            began: Instant::now(),
            start: runner.mark(),
            lines: Vec::new(),
            failures: failures.clone(),
        });
        let (first, outcome) = (batch.first, runner.line(&line));
        batch.lines.push(line);
        let is_quit = matches!(outcome, Ok(Outcome::Quit));
        let has_room = unless_full(outcome)
            .with_context(|| {
                format!("line {number} failed, and none from line {first} on has run")
            })?
            .map(|outcome| batch.failures.note(number, outcome))
            .is_some();
        let can_grow = input.buffer().contains(&b'\n')
            && runner.held_bytes() <= MAX_HELD_BYTES
            && batch.began.elapsed() <= MAX_BATCH_TIME;
        if has_room && can_grow && !is_quit {
            open = Some(batch);
            continue;
        }
        let in_doubt = || format!("lines {first} to {number} may or may not have run");
        if has_room && unless_full(runner.submit()).with_context(in_doubt)?.is_some() {
            failures = batch.failures;
            runner.answer().with_context(in_doubt)?;
        } else {
            run_singly(&mut runner, batch, &mut failures)?;
        }
        if is_quit {
            break;
        }
    }
    match failures.first {
        Some((number, error)) if failures.count == 1 => bail!("line {number}: {error}"),
        Some((number, error)) => {
            let failed = count(failures.count, "command");
            bail!("{failed} failed, the first on line {number}: {error}")
        }
        None if runner.is_queueing() => {
            bail!("the input ended before EXEC, so nothing after MULTI has run")
        }
        None => Ok(()),
    }
}

/// `None` if the disk had no room.
fn unless_full<T>(outcome: kistdb::Result<T>) -> kistdb::Result<Option<T>> {
    match outcome {
        Err(error) if error.is_disk_full() => Ok(None),
        outcome => outcome.map(Some),
    }
}

/// Runs a batch that found no room again, a line at a time, so that deletions and reads go on.
fn run_singly(runner: &mut Runner<'_>, batch: Batch, failures: &mut Failures) -> Result<()> {
    runner.rewind(batch.start);
    for (number, line) in (batch.first..).zip(batch.lines) {
        let in_doubt = || format!("line {number} may or may not have run");
        failures.note(number, runner.line_alone(&line).with_context(in_doubt)?);
        runner.answer().with_context(in_doubt)?;
    }
    Ok(())
}

/// The next line, without what an editor may have put before the first command.
fn read_line(input: &mut impl BufRead, number: u64) -> Result<Option<Vec<u8>>> {
    const UTF8_MARK: &[u8] = b"\xef\xbb\xbf";
    let mut line = Vec::new();
    let length = input.take(MAX_LINE_BYTES).read_until(b'\n', &mut line);
    match length.context("cannot read standard input")? as u64 {
        0 => return Ok(None),
        MAX_LINE_BYTES => bail!("line {number} is longer than 2 GiB"),
        _ => {}
    }
    if number == 1 && (line.starts_with(b"\xff\xfe") || line.starts_with(b"\xfe\xff")) {
        bail!("the commands are in UTF-16; save them as UTF-8");
    }
    if number == 1 && line.starts_with(UTF8_MARK) {
        line.drain(..UTF8_MARK.len());
    }
    Ok(Some(line))
}
