//! Chooses what quotes mean in a file that does not fit its header when it is read by RFC 4180.
//!
//! The first pass of an import reads the file in that usual way. Only if that fails, garbles a cell
//! or may have merged rows is the file read in the other ways, so a sound file costs nothing extra.

use super::csv::CsvFile;
use super::delimited::Quoting;
use super::record::Record;
use super::source::Source;
use super::tally::Tally;
use super::window::Window;
use super::{Heading, ReadOptions};
use crate::advice::Advice;
use crate::cells::{is_missing, looks_like_value};
use crate::event::{Listener, Progress, Reporter};
use crate::warning::{Warning, WarningKind};

/// A file that has been read to its end in another way than the usual one.
pub(super) struct Trial {
    pub(super) file: CsvFile,
    pub(super) headings: Vec<Heading>,
    pub(super) warnings: Vec<Warning>,
}

/// Returns a reading that fits better than `usual`, which has made its first pass.
pub(super) fn find_better(usual: &CsvFile, text: &Source, options: &ReadOptions) -> Option<Trial> {
    let (old, is_tsv) = (usual.tally(), usual.delimiter() == b'\t');
    let try_with = |quoting, how: &str, visit: &mut dyn FnMut(&Record)| {
        let delimiter = Some(usual.delimiter());
        let options = ReadOptions { quoting: Some(quoting), delimiter, ..options.clone() };
        let mut reporter = Reporter::new(Listener::default());
        let (mut file, headings) = CsvFile::open(text, &options, b',', &mut reporter).ok()?;
        let window = Window::new(text, Progress::default()).ok()?;
        let visit = |row: &Record| {
            visit(row);
            Ok(())
        };
        file.each_row(window, visit).ok()?;
        let message = format!("{how}, because the rows fit the header that way");
        reporter
            .warn(Warning::new(WarningKind::QuotingGuessed, message).advise(Advice::SetQuoting));
        Some(Trial { file, headings, warnings: reporter.into_warnings() })
    };
    if (!old.is_complete || old.torn > 0)
        && let Some(trial) = try_with(Quoting::Backslash, r#"\" is read as a quote"#, &mut |_| {})
        && mends_cells(old, trial.file.tally())
    {
        return Some(trial);
    }
    let may_hide_rows = usual.width() > 1 && (old.merged.count > 0 || is_tsv && old.hides_cells);
    if usual.has_quoted_header() || old.is_complete && !may_hide_rows {
        return None;
    }
    let mut signs = Signs { typed: vec![None; usual.width()], enclosed: 0, unclosed: 0 };
    let trial =
        try_with(Quoting::None, "quotes are read as plain text", &mut |row| signs.add(row))?;
    let new = trial.file.tally();
    // TSV seldom has quotes, and hardly ever a tab in a cell. Other files need more evidence.
    let is_better = match (old.is_complete, is_tsv) {
        (false, true) => true,
        (true, true) => new.short < old.short || new.short == old.short && old.merged.count > 0,
        (false, false) => new.short == 0 && signs.enclosed <= signs.unclosed,
        (true, false) => new.short == 0 && signs.enclosed <= signs.unclosed && signs.has_types(),
    };
    is_better.then_some(trial)
}

fn mends_cells(old: &Tally, new: &Tally) -> bool {
    !old.is_complete && new.short == 0 || new.short <= old.short && new.torn < old.torn.max(1)
}

/// What the cells look like when quotes are read as text.
struct Signs {
    /// For each column that has any value, whether all are numbers, dates or booleans. The lines of
    /// a cell that is really quoted would spoil that.
    typed: Vec<Option<bool>>,
    /// The number of cells that start with a quote and end with one.
    enclosed: u64,
    /// The number of the other cells that start with one.
    unclosed: u64,
}

impl Signs {
    fn add(&mut self, row: &Record) {
        for (typed, field) in self.typed.iter_mut().zip(row.fields()) {
            let text = field.text.trim();
            if *typed != Some(false) && !text.is_empty() && !is_missing(text) {
                *typed = Some(looks_like_value(text));
            }
            match text.strip_prefix('"') {
                Some(rest) if rest.ends_with('"') => self.enclosed += 1,
                Some(_) => self.unclosed += 1,
                None => {}
            }
        }
    }

    fn has_types(&self) -> bool {
        self.typed.contains(&Some(true))
    }
}
