//! Commands from a pipe or a file. All lines that one read brings in share a sync, and nothing is
//! held back while waiting for more, so a program can also send a line and wait for its reply.

use std::io::{self, BufRead, BufReader, Read};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};

use super::runner::{Outcome, Runner};
use crate::text::count;

const READ_BYTES: usize = 1 << 20;
const MAX_HELD_BYTES: usize = 8 << 20;
/// Deadlines are judged by when a batch began, so it must not run for long.
const MAX_BATCH_TIME: Duration = Duration::from_millis(100);
/// Room for the longest value with every byte written as `\xFF`, and for a command around it.
const MAX_LINE_BYTES: u64 = 4 * kistdb::MAX_BYTES as u64 + (1 << 20);

pub(super) fn run(mut runner: Runner<'_>) -> Result<()> {
    let mut input = BufReader::with_capacity(READ_BYTES, io::stdin().lock());
    let mut line = Vec::new();
    let (mut failures, mut first_failure) = (0, None);
    let mut batch = None;
    for number in 1_u64.. {
        line.clear();
        let length = input.by_ref().take(MAX_LINE_BYTES).read_until(b'\n', &mut line);
        if length.context("cannot read standard input")? == 0 {
            break;
        }
        let text = checked(&line, number)?;
        let (first, began) = *batch.get_or_insert_with(|| (number, Instant::now()));
        let outcome = runner.line(text).with_context(|| {
            format!("line {number} failed, and none from line {first} on has run")
        })?;
        let is_quit = matches!(outcome, Outcome::Quit);
        if let Outcome::Failed(error) = outcome {
            failures += 1;
            first_failure.get_or_insert((number, error));
        }
        let is_waiting = input.buffer().contains(&b'\n');
        if is_quit
            || !is_waiting
            || runner.held_bytes() > MAX_HELD_BYTES
            || began.elapsed() > MAX_BATCH_TIME
        {
            runner
                .settle()
                .with_context(|| format!("lines {first} to {number} may or may not have run"))?;
            batch = None;
        }
        if is_quit {
            break;
        }
    }
    match first_failure {
        Some((number, error)) if failures == 1 => bail!("line {number}: {error}"),
        Some((number, error)) => {
            bail!("{} failed, the first on line {number}: {error}", count(failures, "command"))
        }
        None if runner.is_queueing() => {
            bail!("the input ended before EXEC, so nothing after MULTI has run")
        }
        None => Ok(()),
    }
}

/// The line without what an editor may have put before the first command.
fn checked(line: &[u8], number: u64) -> Result<&[u8]> {
    if line.len() as u64 == MAX_LINE_BYTES {
        bail!("line {number} is longer than 2 GiB");
    }
    if number > 1 {
        return Ok(line);
    }
    if line.starts_with(b"\xff\xfe") || line.starts_with(b"\xfe\xff") {
        bail!("the commands are in UTF-16; save them as UTF-8");
    }
    Ok(line.strip_prefix(b"\xef\xbb\xbf").unwrap_or(line))
}
