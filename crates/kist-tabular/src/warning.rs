//! Guesses and losses that do not stop an import or an export, but that the user should know of.

use std::fmt;

use crate::advice::Advice;
use crate::infer::Conversion;

/// What a [`Warning`] is about, for programs to match on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum WarningKind {
    /// The file is not UTF-8, and its encoding was guessed.
    EncodingGuessed,
    /// Lines above the header were taken for a title and left out.
    TitleSkipped,
    /// The row that was taken as the header looks like data.
    HeaderLooksLikeData,
    /// A column's name repeats an earlier one, and was given a suffix.
    ColumnRenamed,
    /// A number such as `1.234` was read with a decimal point, although the point could separate
    /// thousands.
    DecimalPointAssumed,
    /// Most of a column's cells look like another type, but the column was imported as text.
    ColumnStaysText,
    /// An exported text column may be inferred as another type when the file is imported.
    TextLooksTyped,
    /// The empty strings of an exported column will be nulls when the file is imported.
    EmptyTextBecomesNull,
    /// The file fits its header only if quotes are read in another way than the usual one.
    QuotingGuessed,
    /// Quoted cells span lines that could be rows of their own.
    LinesMerged,
    /// Lines were taken for comments and left out.
    CommentsSkipped,
    /// Rows without any value were left out.
    EmptyRowsSkipped,
    /// The file was read as one column, although it could be a table under a title.
    OneColumnAssumed,
    /// The last row looks like the total of the others, and was imported too.
    LastRowLooksLikeTotal,
}

/// Something to tell the user about an import or an export that goes on.
///
/// `Display` gives the [message](Self::message) and the [advice](Self::advice).
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Warning {
    kind: WarningKind,
    message: String,
    line: Option<u64>,
    column: Option<String>,
    advice: Option<Advice>,
    conversion: Option<Box<Conversion>>,
}

impl Warning {
    /// What it is about.
    pub fn kind(&self) -> WarningKind {
        self.kind
    }

    /// What happened and where, without the advice.
    pub fn message(&self) -> &str {
        &self.message
    }

    /// The line of the imported file that it is about, counted from 1.
    pub fn line(&self) -> Option<u64> {
        self.line
    }

    /// The name of the column that it is about.
    pub fn column(&self) -> Option<&str> {
        self.column.as_deref()
    }

    /// What the user can do about it.
    pub fn advice(&self) -> Option<&Advice> {
        self.advice.as_ref()
    }

    /// For a column that [stays text](WarningKind::ColumnStaysText), all the options that it takes
    /// to convert it. The advice names only the one for the first cell in the way.
    pub fn conversion(&self) -> Option<&Conversion> {
        self.conversion.as_deref()
    }

    pub(crate) fn new(kind: WarningKind, message: String) -> Self {
        Self { kind, message, line: None, column: None, advice: None, conversion: None }
    }

    pub(crate) fn with_line(self, line: u64) -> Self {
        Self { line: Some(line), ..self }
    }

    pub(crate) fn with_column(self, name: &str) -> Self {
        Self { column: Some(name.to_owned()), ..self }
    }

    pub(crate) fn with_conversion(self, conversion: Conversion) -> Self {
        Self { conversion: Some(Box::new(conversion)), ..self }
    }

    pub(crate) fn advise(self, advice: Advice) -> Self {
        Self { advice: Some(advice), ..self }
    }
}

impl fmt::Display for Warning {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&self.message)?;
        self.advice.iter().try_for_each(|advice| write!(out, "; {advice}"))
    }
}
