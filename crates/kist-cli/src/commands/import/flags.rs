//! The flags for importing a table, and how they map to the library's options.

use anyhow::{Result, bail};
use kist_tabular::{DecimalMark, Encoding, ImportOptions, Quoting};
use kistdb::table::{ColumnType, Index};

use crate::names;

#[derive(Debug, Default, PartialEq, clap::Args)]
#[command(next_help_heading = "Making a table")]
pub(super) struct Design {
    /// The table's name [default: the file's, without its extension]
    #[arg(long, value_name = "NAME")]
    pub(super) table: Option<String>,
    /// The primary key [default: a row number that is not shown]
    #[arg(long, value_name = "COL[,COL]")]
    key: Vec<String>,
    /// Index a column, or several together; `:ordered` lets text serve ranges, prefixes and
    /// sorting; repeatable
    #[arg(long, value_name = "COL[+COL][:ordered]")]
    index: Vec<String>,
    /// Index a column, or several together, and refuse the same values twice; repeatable
    #[arg(long, value_name = "COL[+COL]")]
    unique: Vec<String>,
    /// Set a column's type: bool, int8, int16, int32, int64, uint64, float32, float64, date,
    /// timestamp, timestamp_ns, text, bytes, uuid or json; repeatable
    #[expect(clippy::doc_markdown, reason = "the help would show the backticks")]
    #[arg(long = "type", value_name = "COL=TYPE", value_parser = parse_typing, allow_hyphen_values = true)]
    types: Vec<(String, ColumnType)>,
    /// Add the rows to the table if it exists
    #[arg(long, conflicts_with = "replace")]
    pub(super) append: bool,
}

fn parse_typing(text: &str) -> Result<(String, ColumnType)> {
    let Some((column, name)) = text.rsplit_once('=') else {
        bail!("expected COL=TYPE, such as zip=text")
    };
    Ok((column.to_owned(), name.trim().parse()?))
}

impl Design {
    pub(super) fn apply(&self, mut options: ImportOptions) -> ImportOptions {
        for (column, column_type) in &self.types {
            options = options.column_type(column, *column_type);
        }
        // A column's name may hold a comma or a plus, or end in `:ordered`, so the values of these
        // flags can be split only once the names are known.
        let (key, plain, unique) = (self.key.clone(), self.index.clone(), self.unique.clone());
        options
            .key_with(move |columns| names::split_lists(columns, &key).map(String::from).collect())
            .indexes_with(move |columns| {
                let plain = plain.iter().map(|value| parse_index(columns, value));
                let unique = unique.iter().map(|value| parse_index(columns, value).unique());
                plain.chain(unique).collect()
            })
    }
}

/// Reads `COL[+COL][:ordered]`.
fn parse_index(columns: &[&str], value: &str) -> Index {
    let is_column = |name: &str| names::is_column(columns, name);
    let stripped = value.strip_suffix(":ordered").filter(|_| !is_column(value));
    let parts = names::split(stripped.unwrap_or(value), '+', is_column);
    let mut index = parts[1..].iter().copied().fold(Index::on(parts[0]), Index::and);
    // A compound index is sorted anyway.
    index.ordered = stripped.is_some() && parts.len() == 1;
    index
}

#[derive(Debug, Default, PartialEq, clap::Args)]
#[command(next_help_heading = "Reading a table")]
pub(super) struct Reading {
    /// The first row is data; columns are named c1, c2, ...
    #[arg(long)]
    no_header: bool,
    /// The character between cells, or `tab` [default: the one of , ; | and tab that fits]
    #[arg(long, value_name = "CHAR", value_parser = parse_delimiter)]
    delimiter: Option<u8>,
    /// What a " means [default: the reading under which the whole file fits its header]
    #[arg(long, value_name = "STYLE", ignore_case = true)]
    quote: Option<Quote>,
    /// Leave out the lines that start with this; '' for none [default: # where that fits better]
    #[arg(long, value_name = "PREFIX", allow_hyphen_values = true)]
    comment: Option<String>,
    /// The text encoding, such as windows-1251 [default: UTF-8, UTF-16 or Windows-1252, as found]
    #[arg(long, value_name = "NAME", value_parser = parse_encoding)]
    encoding: Option<Encoding>,
    /// The table starts after this many lines [default: after any title]
    #[arg(long, value_name = "N")]
    skip_lines: Option<u64>,
    /// How to read 01/02/2024 [default: as the other dates show]
    #[arg(long, value_name = "ORDER", ignore_case = true)]
    date_order: Option<DateOrder>,
    /// The decimal mark, which settles 1,234 [default: as the other numbers show]
    #[arg(long, value_name = "MARK", ignore_case = true)]
    decimal: Option<Decimal>,
    /// A cell that means no value in any column; repeatable [default: NA and the like, among
    /// numbers or dates]
    #[arg(long = "null", value_name = "TEXT", allow_hyphen_values = true)]
    nulls: Vec<String>,
    /// A cell that is not of its column's --type is null, instead of an error
    #[arg(long)]
    null_invalid: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
enum Quote {
    /// "a 3"" nail"
    Double,
    /// "a 3\" nail"
    Backslash,
    /// Quotes are text, and each line is a row
    None,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
enum DateOrder {
    /// 31/01/2024
    #[value(alias = "day-first")]
    Dmy,
    /// 01/31/2024
    #[value(alias = "month-first")]
    Mdy,
    /// 24/01/31
    Ymd,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
enum Decimal {
    /// 1,234.5
    #[value(alias = ".")]
    Point,
    /// 1.234,5
    #[value(alias = ",")]
    Comma,
}

fn parse_delimiter(text: &str) -> Result<u8, &'static str> {
    match text.as_bytes() {
        b"tab" | b"\\t" => Ok(b'\t'),
        &[byte] if !b"\"\r\n".contains(&byte) => Ok(byte),
        _ => Err("expected `tab`, or one ASCII character that is not a quote or a line end"),
    }
}

fn parse_encoding(label: &str) -> Result<Encoding, &'static str> {
    Encoding::for_label(label)
        .ok_or("expected a name such as utf-8, utf-16le, latin1, windows-1251, shift_jis or gbk")
}

impl Reading {
    pub(super) fn apply(&self, mut options: ImportOptions) -> ImportOptions {
        options = options.header(!self.no_header).null_invalid(self.null_invalid);
        if let Some(quote) = self.quote {
            options = options.quoting(match quote {
                Quote::Double => Quoting::Double,
                Quote::Backslash => Quoting::Backslash,
                Quote::None => Quoting::None,
            });
        }
        if let Some(prefix) = &self.comment {
            options = options.comment(prefix);
        }
        if let Some(delimiter) = self.delimiter {
            options = options.delimiter(delimiter);
        }
        if let Some(encoding) = self.encoding {
            options = options.encoding(encoding);
        }
        if let Some(lines) = self.skip_lines {
            options = options.skip_lines(lines);
        }
        if let Some(order) = self.date_order {
            options = options.date_order(match order {
                DateOrder::Dmy => kist_tabular::DateOrder::Dmy,
                DateOrder::Mdy => kist_tabular::DateOrder::Mdy,
                DateOrder::Ymd => kist_tabular::DateOrder::Ymd,
            });
        }
        if let Some(mark) = self.decimal {
            options = options.decimal_mark(match mark {
                Decimal::Point => DecimalMark::Point,
                Decimal::Comma => DecimalMark::Comma,
            });
        }
        self.nulls.iter().fold(options, ImportOptions::null)
    }
}
