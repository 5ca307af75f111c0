//! What Tab offers in the shell: commands, subcommands and keys.

use kist_commands::Command;
use kistdb::{Database, KeyspaceId};
use rustyline::completion::Completer;
use rustyline::highlight::Highlighter;
use rustyline::hint::Hinter;
use rustyline::validate::Validator;
use rustyline::{Context, Helper};

use super::render::quoted;
use super::shell::commands;

/// Keys are in no order, so a prefix takes a scan. This many keep Tab quick.
const KEYS_SEARCHED: usize = 100_000;

#[derive(Debug)]
pub(super) struct Completion<'a> {
    pub(super) database: &'a Database,
    pub(super) keyspace: KeyspaceId,
}

impl Completer for Completion<'_> {
    type Candidate = String;

    fn complete(
        &self,
        line: &str,
        cursor: usize,
        _: &Context<'_>,
    ) -> rustyline::Result<(usize, Vec<String>)> {
        let start = line[..cursor].rfind(' ').map_or(0, |space| space + 1);
        let typed = &line[start..cursor];
        let before: Vec<_> = line[..start].split_whitespace().collect();
        let subcommands =
            |name: &str| Command::find(name.as_bytes()).map_or(&[][..], Command::subcommands);
        let mut offers = match before[..] {
            [] => names(commands(), typed),
            [first] if first.eq_ignore_ascii_case("help") => names(commands(), typed),
            [first] if !subcommands(first).is_empty() => names(subcommands(first).iter(), typed),
            // The command that follows will report whatever is wrong with the file.
            _ => self.keys(typed).unwrap_or_default(),
        };
        offers.sort_unstable();
        Ok((start, offers))
    }
}

impl Completion<'_> {
    fn keys(&self, typed: &str) -> kistdb::Result<Vec<String>> {
        let keyspace = self.database.snapshot().keyspace(self.keyspace);
        let mut offers = Vec::new();
        for name in keyspace.names()?.take(KEYS_SEARCHED) {
            let name = name?;
            if name.starts_with(typed.trim_start_matches('"').as_bytes()) {
                offers.push(word(&name));
            }
        }
        Ok(offers)
    }
}

/// The names that start with `typed`, in the letter case that it has.
fn names(commands: impl Iterator<Item = &'static Command>, typed: &str) -> Vec<String> {
    let lower = typed.to_ascii_lowercase();
    let is_lower = !typed.is_empty() && typed == lower;
    let names = commands.filter_map(|command| command.name().rsplit('|').next());
    let matching = names.filter(|name| name.starts_with(&lower));
    matching
        .map(|name| if is_lower { name.to_owned() } else { name.to_ascii_uppercase() })
        .collect()
}

/// `key` as it has to be typed.
fn word(key: &[u8]) -> String {
    let mut word = Vec::new();
    if !key.is_empty() && key.iter().all(|byte| byte.is_ascii_graphic() && !b"\"'".contains(byte)) {
        word.extend(key);
    } else {
        quoted(key, &mut word).expect("a vector takes every write");
    }
    word.into_iter().map(char::from).collect()
}

impl Hinter for Completion<'_> {
    type Hint = String;
}

impl Highlighter for Completion<'_> {}

impl Validator for Completion<'_> {}

impl Helper for Completion<'_> {}
