//! A released `kist` and today's open one file, in every order.
//!
//! Three programs open the file in turn, each an old or a new reader or writer. Before the third
//! comes, the first stays, closes or is killed. A writer that gets in replaces all values after each
//! opening. A reader is an export that is held up by a full pipe until all writers have closed.
//!
//! Any program may be refused, except that today's must let each other in. But a refusal must not
//! speak of damage, each reader must print the values of its start, and the file must end sound and
//! with the last values that were written.

use std::fmt::Write as _;
use std::io::{Read, Write};
use std::path::Path;
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};

use super::running::{NEWER_FORMAT, Running, WORDS_OF_DAMAGE};

/// So many values of this size have pages of their own, and overfill a pipe.
const KEYS: usize = 80;
const VALUE_BYTES: usize = 4000;
const EXPORT: &str = "export db - --format rdb";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Program {
    OldReader,
    OldWriter,
    NewReader,
    NewWriter,
}

/// What becomes of the first program before the third opens the file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Fate {
    Stays,
    Closes,
    IsKilled,
}

/// The number of times that the values have been replaced, which each value repeats.
#[derive(Clone, Copy, Debug, Default)]
struct Generation(u32);

impl Generation {
    fn value(self) -> String {
        format!("<{:06}>", self.0).repeat(VALUE_BYTES / 8)
    }
}

struct Scene<'a> {
    old: &'a Path,
    new: &'a Path,
    folder: &'a Path,
    generation: Generation,
    guests: Vec<Guest>,
}

/// A program that has the file open, and the generation that it found.
struct Guest {
    program: Program,
    process: Running,
    found: Generation,
}

pub(super) fn check(old: &Path, new: &Path) -> Result<()> {
    use Program::{NewReader, NewWriter, OldReader, OldWriter};
    let (all, mut orders, mut refusals) = ([OldReader, OldWriter, NewReader, NewWriter], 0, 0);
    for index in 0..all.len().pow(3) {
        let programs = [0, 1, 2].map(|place| all[index / all.len().pow(place) % all.len()]);
        for fate in [Fate::Stays, Fate::Closes, Fate::IsKilled] {
            let folder = tempfile::tempdir()?;
            let (generation, guests) = Default::default();
            let scene = Scene { old, new, folder: folder.path(), generation, guests };
            refusals +=
                scene.play(programs, fate).with_context(|| format!("{programs:?}, {fate:?}"))?;
            orders += 1;
        }
    }
    println!("{orders} orders of opening did no harm; {refusals} openings were refused");
    Ok(())
}

impl Program {
    fn writes(self) -> bool {
        matches!(self, Self::OldWriter | Self::NewWriter)
    }

    fn is_new(self) -> bool {
        matches!(self, Self::NewReader | Self::NewWriter)
    }

    /// Whether it has a right to get in beside `other`.
    fn goes_with(self, other: Self) -> bool {
        let (are_new, writers) = (self.is_new() && other.is_new(), [self, other].map(Self::writes));
        self.is_new() && (writers == [false; 2] || (are_new && writers != [true; 2]))
    }
}

impl Scene<'_> {
    /// Returns how many openings were refused.
    fn play(mut self, [first, second, third]: [Program; 3], fate: Fate) -> Result<u32> {
        ensure!(self.open(Program::OldWriter)?, "the file could not be created");
        self.close_all()?;
        ensure!(self.open(first)?, "the first program was refused");
        let mut refusals = u32::from(!self.open(second)?);
        match fate {
            Fate::Stays => {}
            Fate::Closes => self.guests.remove(0).close()?,
            Fate::IsKilled => drop(self.guests.remove(0)),
        }
        refusals += u32::from(!self.open(third)?);
        self.close_all()?;

        // A writer that was killed beside a reader leaves its mark, until the next one closes.
        if fate == Fate::IsKilled && first == Program::NewWriter {
            ensure!(self.open(Program::NewWriter)?, "the file could not be recovered");
            self.close_all()?;
        }
        for (kist, reader) in [(self.old, Program::OldReader), (self.new, Program::NewReader)] {
            let checked = self.command(kist, "check db").output()?;
            ensure!(checked.status.success(), "{}", String::from_utf8_lossy(&checked.stderr));
            ensure!(self.open(reader)?, "{reader:?} was refused at the end");
            self.close_all()?;
        }
        Ok(refusals)
    }

    fn command(&self, kist: &Path, arguments: &str) -> Command {
        let mut command = Command::new(kist);
        command.args(arguments.split(' ')).current_dir(self.folder);
        command.stdin(Stdio::piped()).stderr(Stdio::piped());
        command
    }

    /// Starts `program`, has the writer replace the values, and says whether `program` got in.
    fn open(&mut self, program: Program) -> Result<bool> {
        let kist = if program.is_new() { self.new } else { self.old };
        let mut command = self.command(kist, if program.writes() { "exec db" } else { EXPORT });
        let mut guest =
            Guest { program, process: Running::start(&mut command)?, found: self.generation };
        let is_in = guest.gets_in();
        if is_in {
            self.guests.push(guest);
        } else {
            let words = guest.finish()?.1;
            let has_right = program.is_new()
                && self.guests.iter().all(|other| program.goes_with(other.program));
            let is_clear = (words.contains("locked") || words.contains(NEWER_FORMAT))
                && !WORDS_OF_DAMAGE.iter().any(|word| words.contains(word));
            ensure!(is_clear && !has_right, "{program:?} was refused with {words:?}");
        }
        let mut writers = self.guests.iter_mut().filter(|guest| guest.program.writes());
        if let Some(writer) = writers.next() {
            self.generation.0 += 1;
            writer.replace_values(self.generation)?;
        }
        ensure!(writers.next().is_none(), "two writers have the file");
        Ok(is_in)
    }

    /// The writer goes first. It moves pages and shortens the file as it closes.
    fn close_all(&mut self) -> Result<()> {
        self.guests.sort_by_key(|guest| !guest.program.writes());
        self.guests.drain(..).try_for_each(Guest::close)
    }
}

impl Guest {
    /// A reader that is in starts to print. A writer that is in answers a write.
    fn gets_in(&mut self) -> bool {
        if self.program.writes() {
            // The write fails if the process has been refused already.
            let _ = self.send("SET probe 1\n");
        }
        let mut start = [0; 3];
        let output = self.process.0.stdout.as_mut().expect("the output is piped");
        output.read_exact(&mut start).is_ok() && matches!(&start, b"OK\n" | b"RED")
    }

    fn send(&mut self, text: &str) -> std::io::Result<()> {
        self.process.0.stdin.as_mut().expect("the input is piped").write_all(text.as_bytes())
    }

    fn replace_values(&mut self, generation: Generation) -> Result<()> {
        let (mut line, value) = ("MSET".to_owned(), generation.value());
        (0..KEYS).try_for_each(|key| write!(line, " {key} {value}"))?;
        self.send(&(line + "\n"))?;
        let mut reply = [0; 3];
        self.process.0.stdout.as_mut().expect("the output is piped").read_exact(&mut reply)?;
        ensure!(&reply == b"OK\n", "{:?} could not write", self.program);
        Ok(())
    }

    /// Lets the process end, and returns whether it succeeded, its errors and its output.
    fn finish(&mut self) -> Result<(bool, String, String)> {
        let (child, mut output, mut errors) = (&mut self.process.0, Vec::new(), String::new());
        drop(child.stdin.take());
        child.stdout.as_mut().expect("the output is piped").read_to_end(&mut output)?;
        child.stderr.as_mut().expect("the errors are piped").read_to_string(&mut errors)?;
        Ok((child.wait()?.success(), errors, String::from_utf8_lossy(&output).into_owned()))
    }

    fn close(mut self) -> Result<()> {
        let (program, (succeeded, errors, output)) = (self.program, self.finish()?);
        ensure!(succeeded, "{program:?} failed with {errors:?}");
        let values = output.matches(&self.found.value()).count();
        ensure!(program.writes() || values == KEYS, "{program:?} printed {values} right values");
        Ok(())
    }
}
