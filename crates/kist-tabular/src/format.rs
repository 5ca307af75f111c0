//! The file formats that are supported, and the signatures of some that are not.

use std::path::Path;

use crate::advice::Advice;
use crate::error::{Error, ErrorKind, Result};

/// A text format for the rows of a table.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Format {
    /// Comma-separated values. An import also detects semicolons, bars and tabs.
    Csv,
    /// Tab-separated values, quoted as in CSV.
    Tsv,
    /// One JSON object for each row. An import also takes objects that span lines or that are the
    /// elements of one array.
    JsonLines,
}

impl Format {
    /// The format that the extension of `path` suggests, in any letter case: `csv`; `tsv` or `tab`;
    /// `jsonl`, `ndjson` or `json`.
    pub fn from_path(path: impl AsRef<Path>) -> Option<Self> {
        match path.as_ref().extension()?.to_str()?.to_ascii_lowercase().as_str() {
            "csv" => Some(Self::Csv),
            "tsv" | "tab" => Some(Self::Tsv),
            "jsonl" | "ndjson" | "json" => Some(Self::JsonLines),
            _ => None,
        }
    }
}

/// No signature is longer than this.
pub(crate) const SIGNATURE_BYTES: usize = 32;

const SIGNATURES: [(&[u8], &str, Option<Advice>); 9] = [
    (b"\x1f\x8b", "it is compressed", Some(Advice::Decompress)),
    (b"\x28\xb5\x2f\xfd", "it is compressed", Some(Advice::Decompress)),
    (b"\xfd7zXZ", "it is compressed", Some(Advice::Decompress)),
    (b"PK\x03\x04", "it is a workbook or a ZIP archive; save the sheet as CSV, or unpack it", None),
    (b"\xd0\xcf\x11\xe0", "it is an Excel workbook; save the sheet as CSV", None),
    (b"SQLite format 3\0", "it is an SQLite database; export a table from it as CSV", None),
    (b"PAR1\x15", "it is a Parquet file; convert it to CSV or JSON Lines", None),
    (b"kistdb\r\n\x01\0", "it is a kistdb database", Some(Advice::ExportFirst)),
    (b"%PDF-", "it is a PDF document", None),
];

/// Refuses a file that starts with `head` if that is the signature of an unsupported format.
pub(crate) fn check_signature(head: &[u8]) -> Result<()> {
    let found = SIGNATURES.into_iter().find(|(start, ..)| head.starts_with(start));
    let Some((_, message, advice)) = found else { return Ok(()) };
    let error = Error::new(ErrorKind::UnsupportedFormat, message);
    Err(match advice {
        Some(advice) => error.advise(advice),
        None => error,
    })
}
