//! Words the errors and warnings of `kist-tabular` with the flags that follow their advice.

use kist_tabular::{Advice, Conversion, DateOrder, DecimalMark, Error, Warning};

use crate::terminal;
use crate::text::quote;

/// Converts an error of the library. It leaves out the file's name, which the command adds.
#[expect(clippy::needless_pass_by_value, reason = "it is passed to `map_err`")]
pub(crate) fn explain(error: Error) -> anyhow::Error {
    anyhow::Error::msg(with_flags(error.message(), error.advice()))
}

pub(crate) fn warn(warning: &Warning) {
    let message = warning.message();
    terminal::warn(match warning.column().zip(warning.conversion()) {
        Some((column, conversion)) => format!("{message}; {}", converting(column, conversion)),
        None => with_flags(message, warning.advice()),
    });
}

/// Says which flags convert a column that stayed text.
fn converting(column: &str, conversion: &Conversion) -> String {
    let Conversion { column_type, nulls, null_invalid, date_order, decimal_mark, .. } = conversion;
    let mut flags: Vec<_> =
        column_type.iter().map(|it| type_flag(column, &it.to_string())).collect();
    flags.extend(nulls.iter().map(|text| format!("--null {}", shell_word(text))));
    flags.extend(null_invalid.then(|| "--null-invalid".to_owned()));
    let (convention, proviso) = match (date_order, decimal_mark) {
        (Some(DateOrder::Dmy), _) => ("--date-order dmy", ", if the day comes first"),
        (Some(DateOrder::Mdy), _) => ("--date-order mdy", ", if the month comes first"),
        (_, Some(DecimalMark::Point)) => ("--decimal point", ", if commas separate thousands"),
        (_, Some(DecimalMark::Comma)) => ("--decimal comma", ", if points separate thousands"),
        _ => ("", ""),
    };
    flags.push(convention.to_owned());
    format!("{} converts the column{proviso}", flags.join(" ").trim_end())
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
        Advice::SetQuoting => "--quote double, backslash or none says what quotes mean",
        Advice::SetComment => "--comment '' reads every line as data",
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
pub(crate) fn type_flag(column: &str, column_type: &str) -> String {
    format!("--type {}", shell_word(&format!("{column}={column_type}")))
}

fn shell_word(text: &str) -> String {
    if text.chars().all(|c| c.is_alphanumeric() || "=_-.:".contains(c)) {
        text.to_owned()
    } else {
        format!("'{}'", text.replace('\'', r"'\''"))
    }
}
