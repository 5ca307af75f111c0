//! How the process ends.

use std::fmt;
use std::process::ExitCode;

use crate::terminal;

/// A failure that has its own exit code, and that a closed pipe does not excuse.
#[derive(Debug)]
struct Verdict {
    code: u8,
    message: String,
}

impl fmt::Display for Verdict {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&self.message)
    }
}

impl std::error::Error for Verdict {}

/// The arguments do not go together.
pub(crate) fn usage(message: impl fmt::Display) -> anyhow::Error {
    Verdict { code: 2, message: message.to_string() }.into()
}

/// A failure that is not about the output, such as damage that a check has found.
pub(crate) fn failure(message: impl fmt::Display) -> anyhow::Error {
    Verdict { code: 1, message: message.to_string() }.into()
}

pub(crate) fn code(outcome: anyhow::Result<()>) -> ExitCode {
    let Err(error) = outcome else { return ExitCode::SUCCESS };
    let verdict = error.downcast_ref::<Verdict>();
    if verdict.is_none() && terminal::pipe_closed() {
        return ExitCode::SUCCESS;
    }
    terminal::say(format_args!("{error:#}"));
    verdict.map_or(ExitCode::FAILURE, |verdict| verdict.code.into())
}
