//! The kinds of file that `import` reads and `export` writes.

use std::path::Path;

#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum Format {
    /// Cells between commas; on import, also semicolons, bars or tabs
    Csv,
    /// Cells between tabs
    Tsv,
    /// JSON Lines: an object for each row
    #[value(alias = "ndjson")]
    Jsonl,
    /// A Redis dump
    Rdb,
}

impl Format {
    /// The format that the extension of `path` suggests.
    pub(crate) fn of(path: &Path) -> Option<Self> {
        if path.extension()?.eq_ignore_ascii_case("rdb") {
            return Some(Self::Rdb);
        }
        let suggested = kist_tabular::Format::from_path(path)?;
        [Self::Csv, Self::Tsv, Self::Jsonl]
            .into_iter()
            .find(|format| format.tabular() == Some(suggested))
    }

    /// The library's name for the format, unless it is a Redis dump.
    pub(crate) fn tabular(self) -> Option<kist_tabular::Format> {
        match self {
            Self::Csv => Some(kist_tabular::Format::Csv),
            Self::Tsv => Some(kist_tabular::Format::Tsv),
            Self::Jsonl => Some(kist_tabular::Format::JsonLines),
            Self::Rdb => None,
        }
    }
}
