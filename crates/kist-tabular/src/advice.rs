//! What the user can do about an error or a warning.

use std::fmt;

use kistdb::table::ColumnType;

use crate::text::quote;

/// A remedy for an [`Error`](crate::Error) or a [`Warning`](crate::Warning).
///
/// Its `Display` text names no option of any program. A program that has its own controls, such as
/// flags or a dialog, matches on the advice to name them, and shows that text for the rest.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Advice {
    /// Decompress the file.
    Decompress,
    /// The file is a kistdb database, so export one of its tables and import that.
    ExportFirst,
    /// The encoding could not be detected. Fix the line, or set
    /// [`encoding`](crate::ImportOptions::encoding).
    SetEncoding,
    /// A line is invalid in the file's encoding. Fix the line, or set another
    /// [`encoding`](crate::ImportOptions::encoding).
    ChangeEncoding,
    /// The encoding was guessed. Set [`encoding`](crate::ImportOptions::encoding) if it is wrong.
    CheckEncoding,
    /// Quote the cells that hold the delimiter, or set
    /// [`delimiter`](crate::ImportOptions::delimiter) or
    /// [`skip_lines`](crate::ImportOptions::skip_lines).
    #[non_exhaustive]
    CheckLayout {
        /// The delimiter with which the file was read.
        delimiter: u8,
    },
    /// Set [`skip_lines`](crate::ImportOptions::skip_lines) if the header is on another line.
    SkipLines,
    /// Turn [`header`](crate::ImportOptions::header) off if the first row is data.
    NoHeader,
    /// Set [`date_order`](crate::ImportOptions::date_order), or make the column text.
    #[non_exhaustive]
    SetDateOrder {
        /// The name of the ambiguous column.
        column: String,
    },
    /// Set [`decimal_mark`](crate::ImportOptions::decimal_mark), or make the column text.
    #[non_exhaustive]
    SetDecimalMark {
        /// The name of the ambiguous column.
        column: String,
    },
    /// Set [`decimal_mark`](crate::ImportOptions::decimal_mark) to a comma if points separate
    /// thousands.
    UseDecimalComma,
    /// Set [`date_order`](crate::ImportOptions::date_order) to read years of two digits.
    AllowShortYears,
    /// Pass the cell to [`null`](crate::ImportOptions::null) if it stands for a missing value.
    DeclareNull,
    /// Set [`column_type`](crate::ImportOptions::column_type) to convert the column despite the
    /// loss.
    #[non_exhaustive]
    ForceType {
        /// The name of the column.
        column: String,
        /// The type that most of its cells have.
        column_type: ColumnType,
    },
    /// Set [`column_type`](crate::ImportOptions::column_type) to text when importing the export.
    #[non_exhaustive]
    ImportAsText {
        /// The name of the column.
        column: String,
    },
    /// Set [`if_exists`](crate::ImportOptions::if_exists) to append or to replace.
    AppendOrReplace,
    /// Import into a table of another name.
    ChooseAnotherName,
    /// Leave [`key`](crate::ImportOptions::key) unset, since appending cannot change the key.
    KeepKey,
    /// Leave [`column_type`](crate::ImportOptions::column_type) unset, since appending cannot
    /// change a type.
    KeepType,
    /// Set [`quoting`](crate::ImportOptions::quoting) if quotes mean something else in this file.
    SetQuoting,
    /// Set [`comment`](crate::ImportOptions::comment) if other lines, or none, are comments.
    SetComment,
}

impl fmt::Display for Advice {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(match self {
            Self::Decompress => "unpack it first",
            Self::ExportFirst => "export a table from it, and import that",
            Self::SetEncoding => "fix that line, or set the encoding",
            Self::ChangeEncoding => "fix it, or set another encoding",
            Self::CheckEncoding => "set the encoding if it is another",
            Self::CheckLayout { delimiter } => {
                let delimiter = quote(&char::from(*delimiter).to_string());
                return write!(
                    out,
                    "quote cells that hold {delimiter}, or set the delimiter or the lines to skip"
                );
            }
            Self::SkipLines => "set the lines to skip if the header is elsewhere",
            Self::NoHeader => "if it is, import without a header",
            Self::SetDateOrder { .. } => "set the date order, or make the column text",
            Self::SetDecimalMark { .. } => "set the decimal mark, or make the column text",
            Self::UseDecimalComma => "if that separates thousands, set the decimal mark to a comma",
            Self::AllowShortYears => "setting the date order makes it a date",
            Self::DeclareNull => "if that means no value, declare it as a null",
            Self::ForceType { column_type, .. } => {
                return write!(out, "setting its type to {column_type} converts the column anyway");
            }
            Self::ImportAsText { .. } => "set its type to text when importing it",
            Self::AppendOrReplace => "append to it or replace it",
            Self::ChooseAnotherName => "choose another name for the table",
            Self::KeepKey => "appending cannot change the key",
            Self::KeepType => "appending cannot change its type",
            Self::SetQuoting => "set the quoting if the file uses another",
            Self::SetComment => "set the comment prefix if they are data",
        })
    }
}
