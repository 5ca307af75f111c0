//! What differs on a terminal.

use std::fs::File;
use std::io::{Read, Write};
use std::process::Child;

use rustix::pty::{OpenptFlags, grantpt, openpt, ptsname, unlockpt};

use crate::support::Folder;

struct Terminal {
    child: Child,
    screen: File,
}

impl Terminal {
    fn start(folder: &Folder, line: &str) -> Self {
        let screen = openpt(OpenptFlags::RDWR | OpenptFlags::NOCTTY).unwrap();
        grantpt(&screen).and_then(|()| unlockpt(&screen)).unwrap();
        let path = ptsname(&screen, Vec::new()).unwrap().into_string().unwrap();
        let side = || File::options().read(true).write(true).open(&path).unwrap();
        let child = folder
            .command(line)
            .env("TERM", "xterm")
            .stdin(side())
            .stdout(side())
            .stderr(side())
            .spawn()
            .unwrap();
        Self { child, screen: screen.into() }
    }

    /// Types `keys`, and gives what is shown up to and including `awaited`.
    fn answer(&mut self, keys: &str, awaited: &str) -> String {
        self.screen.write_all(keys.as_bytes()).unwrap();
        let mut shown = Vec::new();
        while !shown.ends_with(awaited.as_bytes()) {
            let mut byte = [0];
            assert!(
                self.screen.read_exact(&mut byte).is_ok(),
                "no {awaited:?} in {}",
                shown.escape_ascii()
            );
            shown.extend(byte);
        }
        String::from_utf8(shown).unwrap()
    }
}

#[test]
fn control_characters_are_escaped() {
    let folder = Folder::with_table("a\u{7}\n\"\u{1b}]0;x\u{9b}\u{202e}\n\"\nend\n", "");
    folder.run("exec db SET k `\u{1b}]0;x end`").ok();
    folder.run("exec db SET `\u{9b}\u{1b}]0;x end` 1").ok();
    let json = "{\"a\":[\"\\u001b]0;x\u{9b}\u{202e}\",\"end\"]}";
    folder.pipe("import db - --table j --type a=json", json).ok();
    for line in [
        "query db j --format csv",
        "query db j --format jsonl",
        "query db j --group-by a --format tsv",
        "export db - --table j --format jsonl",
        "query db t",
        "query db t --format csv",
        "query db t --format jsonl",
        "export db - --table t",
        "exec db GET k",
        "show db k",
        "show db k --format csv",
        "show db k --format jsonl",
        "show db t --format jsonl",
        "ls db",
        "ls db --json",
    ] {
        let mut terminal = Terminal::start(&folder, line);
        let shown = terminal.answer("", "end");
        assert!(
            shown.contains("]0;x") && !shown.contains(['\u{7}', '\u{1b}', '\u{9b}', '\u{202e}']),
            "{shown:?}"
        );
        assert_eq!(shown.contains("---"), ["query db t", "show db k", "ls db"].contains(&line));
        assert!(terminal.child.wait().unwrap().success());
    }
}

#[test]
fn binary_output_is_refused() {
    let folder = Folder::with_table("a\n1\n", "");
    for line in ["export db -", "backup db -"] {
        let mut terminal = Terminal::start(&folder, line);
        terminal.answer("", "not for a terminal");
        assert_eq!(terminal.child.wait().unwrap().code(), Some(2));
    }
}

#[test]
fn the_shell_completes_and_remembers() {
    let folder = Folder::new();
    let sessions: [&[(&str, &str)]; 2] = [
        &[
            ("SET greeting hi\r", "OK"),
            ("xinf\t gr\t gree\t\r", "WRONGTYPE"),
            ("help strlen\r", "STRLEN"),
            ("strl\t gree\t\r", "(integer) 2"),
        ],
        &[("\u{1b}[A\r", "(integer) 2"), ("NOPE\r", "(error) ERR unknown command")],
    ];
    for session in sessions {
        let mut terminal = Terminal::start(&folder, "exec db");
        for (keys, awaited) in session {
            terminal.answer("", "db> ");
            terminal.answer(keys, awaited);
        }
        terminal.answer("", "db> ");
        terminal.answer("\u{4}", "");
        assert!(terminal.child.wait().unwrap().success());
    }
}
