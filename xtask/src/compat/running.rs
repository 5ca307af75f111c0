//! A `kist` process under test, and the words by which its messages are recognized.

use std::io::{BufRead, BufReader};
use std::process::{Child, Command, Stdio};

use anyhow::{Context, Result};

/// Both of the released messages for an unknown feature have these words.
pub(super) const NEWER_FORMAT: &str = "a newer kistdb";
pub(super) const WORDS_OF_DAMAGE: [&str; 4] = ["damage", "corrupt", "checksum", "salvage"];
/// What a server prints before its address, once it is ready.
pub(super) const LISTENING: &str = "Listening on ";

/// A `kist` process, which is killed when this is dropped.
pub(super) struct Running(pub(super) Child);

impl Running {
    pub(super) fn start(command: &mut Command) -> Result<Self> {
        command.env_remove("KIST_PASSWORD").env_remove("REDISCLI_AUTH").stdout(Stdio::piped());
        command.spawn().map(Self).context("cannot start `kist`")
    }

    /// Reads the standard output to its end, or to the line with which a server reports ready.
    pub(super) fn read_until_listening(&mut self) -> Result<String> {
        let mut output = BufReader::new(self.0.stdout.as_mut().expect("the output is piped"));
        let mut text = String::new();
        while !text.contains(LISTENING) && output.read_line(&mut text)? > 0 {}
        Ok(text)
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        // Neither call can fail in a way that matters: the process may only have ended already.
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}
