//! A folder to run `kist` in.

use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::path::PathBuf;
use std::process::{Child, ChildStdin, ChildStdout, Command, Stdio};

use kistdb::table::{Cell, Schema};
use kistdb::{Database, Table};
use tempfile::TempDir;

pub(crate) struct Folder(TempDir);

impl Folder {
    pub(crate) fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    /// A folder whose `db` has a table `t`, imported from `content` with `flags`.
    #[track_caller]
    pub(crate) fn with_table(content: impl AsRef<[u8]>, flags: &str) -> Self {
        let folder = Self::new();
        folder.import(content, flags).ok();
        folder
    }

    /// Creates a table of `db`, as a program would.
    pub(crate) fn create(&self, name: &str, schema: &Schema, rows: &[Vec<Cell<'_>>]) {
        let filled = self.open("db").write(|transaction| {
            let table = transaction.create_table(Table::new(name), schema)?;
            rows.iter().try_for_each(|row| table.insert(row))
        });
        filled.unwrap();
    }

    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub(crate) fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        fs::write(self.path(name), content).unwrap();
    }

    pub(crate) fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.path(name)).unwrap()
    }

    pub(crate) fn names(&self) -> Vec<String> {
        let entries = fs::read_dir(self.0.path()).unwrap();
        let mut names: Vec<_> =
            entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
        names.sort();
        names
    }

    /// `line` is split at spaces, but not between backticks.
    pub(crate) fn command(&self, line: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_kist"));
        for (index, part) in line.split('`').enumerate() {
            if index % 2 == 0 {
                command.args(part.split_whitespace())
            } else {
                command.arg(part)
            };
        }
        command.current_dir(self.0.path()).env("KIST_HISTORY", self.path("history"));
        command.env_remove("KIST_PASSWORD").env_remove("REDISCLI_AUTH").env_remove("NOTIFY_SOCKET");
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        command
    }

    pub(crate) fn run(&self, line: &str) -> Outcome {
        self.pipe(line, "")
    }

    pub(crate) fn pipe(&self, line: &str, input: impl AsRef<[u8]>) -> Outcome {
        Outcome::of(&mut self.command(line), input.as_ref())
    }

    pub(crate) fn import(&self, content: impl AsRef<[u8]>, flags: &str) -> Outcome {
        self.write("t.txt", content);
        self.run(&format!("import db t.txt {flags}"))
    }

    pub(crate) fn open(&self, name: &str) -> Database {
        Database::open(self.path(name)).unwrap()
    }

    /// The columns of a table of `db`, as `name:type`, and its rows.
    pub(crate) fn table(&self, name: &str) -> (String, Vec<Vec<Cell<'static>>>) {
        let table = self.open("db").snapshot().open(Table::new(name)).unwrap();
        let schema = table.schema().unwrap();
        let columns: Vec<_> = schema
            .columns()
            .iter()
            .map(|column| format!("{}:{}", column.name, column.column_type))
            .collect();
        let rows = table.iter().unwrap().map(|row| row.unwrap().into_owned().into_cells());
        (columns.join(" "), rows.collect())
    }
}

#[derive(Debug)]
pub(crate) struct Outcome {
    pub(crate) code: Option<i32>,
    pub(crate) out: Vec<u8>,
    pub(crate) err: String,
}

impl Outcome {
    pub(crate) fn of(command: &mut Command, input: &[u8]) -> Self {
        let mut child = command.spawn().unwrap();
        let mut stdin = child.stdin.take().unwrap();
        let output = std::thread::scope(|scope| {
            // A command may end without reading its input.
            scope.spawn(move || stdin.write_all(input));
            child.wait_with_output().unwrap()
        });
        Self {
            code: output.status.code(),
            out: output.stdout,
            err: String::from_utf8(output.stderr).unwrap(),
        }
    }

    pub(crate) fn text(&self) -> String {
        String::from_utf8(self.out.clone()).unwrap()
    }

    /// Standard output, of a run that succeeded.
    #[track_caller]
    pub(crate) fn ok(&self) -> String {
        self.ends(0, &[]).text()
    }

    /// Checks the exit code, and that standard error has each of `parts`.
    #[track_caller]
    pub(crate) fn ends(&self, code: i32, parts: &[&str]) -> &Self {
        assert_eq!(self.code, Some(code), "{}", self.err);
        for part in parts {
            assert!(self.err.contains(part), "no {part:?} in: {}", self.err);
        }
        self
    }
}

/// A process to talk to, killed on drop.
pub(crate) struct Running {
    pub(crate) child: Child,
    pub(crate) input: Option<ChildStdin>,
    pub(crate) output: BufReader<ChildStdout>,
}

impl Running {
    pub(crate) fn start(command: &mut Command) -> Self {
        let mut child = command.spawn().unwrap();
        let (input, output) = (child.stdin.take(), BufReader::new(child.stdout.take().unwrap()));
        Self { child, input, output }
    }

    /// Sends `text`, and waits for one line.
    pub(crate) fn ask(&mut self, text: &str) -> String {
        self.input.as_mut().unwrap().write_all(text.as_bytes()).unwrap();
        let mut line = String::new();
        self.output.read_line(&mut line).unwrap();
        line
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

/// A child inherits an ignored SIGHUP, as when the tests run under `nohup`, but not a handler.
pub(crate) fn let_children_hear_hangups() {
    signal_hook::flag::register(signal_hook::consts::SIGHUP, std::sync::Arc::default()).unwrap();
}

pub(crate) fn lines(count: usize, line: impl FnMut(usize) -> String) -> String {
    (0..count).map(line).map(|line| line + "\n").collect()
}
