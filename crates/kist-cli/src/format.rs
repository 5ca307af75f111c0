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
    /// What the extension of `path` suggests.
    pub(crate) fn of(path: &Path) -> Option<Self> {
        match path.extension()?.to_str()?.to_ascii_lowercase().as_str() {
            "csv" => Some(Self::Csv),
            "tsv" | "tab" => Some(Self::Tsv),
            "jsonl" | "ndjson" | "json" => Some(Self::Jsonl),
            "rdb" => Some(Self::Rdb),
            _ => None,
        }
    }
}

/// What to tell someone whose file starts with `head`, if it is of a kind that cannot be imported.
pub(crate) fn foreign(head: &[u8]) -> Option<&'static str> {
    const PACKED: &str = "it is compressed; unpack it, or pipe it in and give - as the file";
    const SIGNATURES: [(&[u8], &str); 9] = [
        (b"\x1f\x8b", PACKED),
        (b"\x28\xb5\x2f\xfd", PACKED),
        (b"\xfd7zXZ", PACKED),
        (b"PK\x03\x04", "it is a workbook or a ZIP archive; save the sheet as CSV, or unpack it"),
        (b"\xd0\xcf\x11\xe0", "it is an Excel workbook; save the sheet as CSV"),
        (b"SQLite format 3\0", "it is an SQLite database; export a table from it as CSV"),
        (b"PAR1\x15", "it is a Parquet file; convert it to CSV or JSON Lines"),
        (
            b"kistdb\r\n\x01\0",
            "it is a kistdb database; `kist export` makes a file to import from it",
        ),
        (b"%PDF-", "it is a PDF document"),
    ];
    SIGNATURES.iter().find(|(start, _)| head.starts_with(start)).map(|&(_, advice)| advice)
}
