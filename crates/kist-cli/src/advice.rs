//! Words the errors and warnings of `kist-tabular` with the flags that follow their advice.

use kist_tabular::{Advice, Error, Warning};

use crate::terminal;
use crate::text::quote;

/// Converts an error of the library. It leaves out the file's name, which the command adds.
#[expect(clippy::needless_pass_by_value, reason = "it is passed to `map_err`")]
pub(crate) fn explain(error: Error) -> anyhow::Error {
    anyhow::Error::msg(with_flags(error.message(), error.advice()))
}

pub(crate) fn warn(warning: &Warning) {
    terminal::warn(with_flags(warning.message(), warning.advice()));
}

fn with_flags(message: &str, advice: Option<&Advice>) -> String {
    let Some(advice) = advice else { return message.to_owned() };
    let remedy = match advice {
        Advice::KeepKey => {
            return "--key is not the table's key, which --append cannot change".to_owned();
        }
        Advice::KeepType => return format!("{message}, which --append cannot change"),
        Advice::Decompress => "unpack it, or pipe it in and give - as the file",
        Advice::ExportFirst => "`kist export` makes a file to import from it",
        Advice::SetEncoding => {
            "mend that line, or name the encoding with --encoding \
             (such as windows-1251 or shift_jis)"
        }
        Advice::ChangeEncoding => "mend it, or pass another --encoding",
        Advice::CheckEncoding => "--encoding names another",
        Advice::CheckLayout { delimiter, .. } => &format!(
            "quote cells that hold {}, or see --delimiter and --skip-lines",
            quote(&char::from(*delimiter).to_string())
        ),
        Advice::SkipLines => "--skip-lines N puts the header after line N",
        Advice::NoHeader => "if it is, pass --no-header",
        Advice::SetDateOrder { column, .. } => {
            &format!("pass --date-order dmy or --date-order mdy, or {}", type_flag(column, "text"))
        }
        Advice::SetDecimalMark { column, .. } => {
            &format!("pass --decimal point or --decimal comma, or {}", type_flag(column, "text"))
        }
        Advice::UseDecimalComma => "if that separates thousands, pass --decimal comma",
        Advice::AllowShortYears => "--date-order makes it a date",
        Advice::DeclareNull => "--null names a text that means no value",
        Advice::ForceType { column, column_type, .. } => {
            &format!("{} converts the column anyway", type_flag(column, &column_type.to_string()))
        }
        Advice::ImportAsText { column, .. } => {
            &format!("import it with {}", type_flag(column, "text"))
        }
        Advice::AppendOrReplace => "pass --append or --replace",
        Advice::ChooseAnotherName => "pass another name with --table",
        other => &other.to_string(),
    };
    format!("{message}; {remedy}")
}

/// Spells `--type COL=TYPE` as it has to be typed in a shell.
fn type_flag(column: &str, column_type: &str) -> String {
    let value = format!("{column}={column_type}");
    if value.chars().all(|c| c.is_alphanumeric() || "=_-.:".contains(c)) {
        format!("--type {value}")
    } else {
        format!("--type '{}'", value.replace('\'', r"'\''"))
    }
}
