//! Annotated hex dumps.

use std::fmt::{self, Display};

use crate::Fields;

const LINE_BYTES: usize = 16;
/// A note on more bytes than this shows only its first line.
const SHOWN_BYTES: usize = 4 * LINE_BYTES;

/// Bytes from a real encoder, with notes in any order. Displaying it fails if notes overlap or a
/// byte that is not zero has none, so a dump cannot leave a part of the format unexplained.
#[derive(Debug)]
pub struct Dump<'a> {
    bytes: &'a [u8],
    position: usize,
    /// The start, the length and the text of each.
    notes: Vec<(usize, usize, String)>,
}

impl<'a> Dump<'a> {
    /// Starts at the first byte.
    pub fn new(bytes: &'a [u8]) -> Self {
        Self { bytes, position: 0, notes: Vec::new() }
    }

    /// Where the next note starts.
    pub fn position(&self) -> usize {
        self.position
    }

    /// Goes to `position`.
    pub fn at(&mut self, position: usize) -> &mut Self {
        self.position = position;
        self
    }

    /// Explains the next `len` bytes.
    pub fn note(&mut self, len: usize, text: impl Display) -> &mut Self {
        if len > 0 {
            self.notes.push((self.position, len, text.to_string()));
        }
        self.at(self.position + len)
    }

    /// Explains the next bytes as the fields of `what`.
    pub fn fields(&mut self, what: impl Display, fields: &Fields) -> &mut Self {
        for field in &fields.0 {
            self.note(field.bytes, format_args!("{what}: {}", field.name));
        }
        self
    }

    fn zeros(&self, f: &mut fmt::Formatter<'_>, start: usize, end: usize) -> fmt::Result {
        assert!(start <= end, "notes overlap or run past the end at {end:#x}");
        let unexplained = (start..end).find(|&at| self.bytes[at] != 0);
        assert!(unexplained.is_none(), "no note explains the byte at {unexplained:#x?}");
        if start < end { writeln!(f, "{start:05x}  ({} zeros)", end - start) } else { Ok(()) }
    }
}

impl Display for Dump<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (mut notes, mut done) = (self.notes.clone(), 0);
        notes.sort();
        writeln!(f, "```text")?;
        for (start, len, mut text) in notes {
            self.zeros(f, done, start)?;
            done = start + len;
            let shown = if len > SHOWN_BYTES { LINE_BYTES } else { len };
            for (line, bytes) in self.bytes[start..done][..shown].chunks(LINE_BYTES).enumerate() {
                let hex: Vec<_> = bytes.iter().map(|byte| format!("{byte:02x}")).collect();
                let (at, text) = (start + line * LINE_BYTES, std::mem::take(&mut text));
                writeln!(f, "{}", format!("{at:05x}  {:47}  {text}", hex.join(" ")).trim_end())?;
            }
            if shown < len {
                writeln!(f, "{:05x}  ({} more)", start + shown, len - shown)?;
            }
        }
        self.zeros(f, done, self.bytes.len())?;
        writeln!(f, "```")
    }
}

#[cfg(test)]
mod tests {
    use super::Dump;

    #[test]
    fn notes_are_sorted_and_zeros_are_counted() {
        let text = Dump::new(&[1, 0, 0, 0xAB, 2]).at(3).note(2, "b").at(0).note(1, "a").to_string();
        let lines: Vec<Vec<_>> = text.lines().map(|it| it.split_whitespace().collect()).collect();
        let lines: Vec<_> = lines.iter().map(|words| words.join(" ")).collect();
        assert_eq!(lines, ["```text", "00000 01 a", "00001 (2 zeros)", "00003 ab 02 b", "```"]);
    }

    #[test]
    #[should_panic(expected = "no note explains")]
    fn a_byte_cannot_go_unexplained() {
        Dump::new(&[1, 2]).note(1, "a").to_string();
    }
}
