//! Decides which lines of a CSV file are comments.
//!
//! A line that starts with `#` can as well be a header (`#id,name`) or a row (`#ff0000,red`). Unless
//! the user gives the prefix, it is a comment only where the table fits better without it.

use super::delimited::Dialect;
use super::layout::{Layout, Search};
use super::window::{Sample, Window};
use crate::error::Result;

#[derive(Debug, Clone)]
pub(super) enum Comments {
    /// The user's prefix. No line is a comment if it is empty.
    Given(String),
    /// Lines such as `# note` are comments if the file starts with comments, or if they do not have
    /// the table's width.
    Guessed { are_expected: bool },
}

impl Comments {
    /// Consumes the next line if it is a comment in a table of `width` columns.
    #[inline]
    pub(super) fn skip(
        &self,
        window: &mut Window<'_>,
        dialect: Dialect,
        width: usize,
    ) -> Result<bool> {
        let prefix = if let Self::Given(prefix) = self { prefix } else { "#" };
        let starts = [prefix, window.rest()].map(|text| text.as_bytes().first());
        if starts[0].is_none() || starts[1].is_some() && starts[0] != starts[1] {
            return Ok(false);
        }
        window.skip_line_if(|line| match self {
            Self::Given(prefix) => line.starts_with(prefix),
            Self::Guessed { are_expected: true } if width > 1 && line.starts_with('#') => {
                is_prose(line) || dialect.width_of(line) == 1
            }
            // A row that has a quote may go on in the next line.
            Self::Guessed { .. } => {
                is_prose(line) && !line.contains('"') && dialect.width_of(line) != width
            }
        })
    }
}

/// Whether `line` starts as a comment does, and not as a name or a value.
fn is_prose(line: &str) -> bool {
    line == "#" || line.starts_with("# ") || line.starts_with("##")
}

/// The lines of the comments at the start of `sample`.
pub(super) fn leading(mut sample: Sample<'_>, search: Search<'_>, has_header: bool) -> Vec<u64> {
    let (mut lines, mut ahead) = (Vec::new(), sample);
    while let Some(line) =
        ahead.next_line().filter(|it| it.starts_with('#') || it.trim().is_empty())
    {
        lines.extend(line.starts_with('#').then_some((sample.lines.line(), line)));
        sample = ahead;
    }
    let Some(&(_, last)) = lines.last() else { return Vec::new() };
    let layout = Layout::find(sample, search);
    let (dialect, width) = (layout.dialect, layout.usual_width());
    let is_row = |&(_, line): &(u64, &str)| {
        let is_sentence = line.contains(", ") && !dialect.spaced;
        !is_prose(line) && (width == 0 || !is_sentence && dialect.width_of(line) >= width)
    };
    let lacks_header = width == 0 || layout.lacks_header() && dialect.width_of(last) == width;
    let count = match lines.iter().position(is_row) {
        _ if has_header && layout.has_clear_header() => lines.len(),
        Some(first_row) => first_row,
        None => lines.len() - usize::from(has_header && lacks_header),
    };
    lines[..count].iter().map(|&(number, _)| number).collect()
}
