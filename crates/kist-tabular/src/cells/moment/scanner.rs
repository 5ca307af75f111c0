//! Takes the pieces of a date from the front of a text.

use crate::cells::number::split_digits;

/// The text that is still to be read.
pub(super) struct Scanner<'a>(pub(super) &'a str);

impl<'a> Scanner<'a> {
    /// Consumes any run of spaces, and says whether there was one.
    pub(super) fn spaces(&mut self) -> bool {
        let before = self.0.len();
        self.0 = self.0.trim_start_matches([' ', '\u{a0}', '\u{202f}']);
        self.0.len() < before
    }

    pub(super) fn eat_any(&mut self, choices: &[&str]) -> bool {
        choices.iter().any(|choice| self.eat(choice))
    }

    pub(super) fn digits(&mut self) -> &'a str {
        let digits;
        (digits, self.0) = split_digits(self.0);
        digits
    }

    /// Consumes one of the English `names`, or its first three or more letters, and returns its
    /// position counted from 1.
    pub(super) fn name(&mut self, names: &[&str]) -> Option<i64> {
        let length = self.0.bytes().take_while(u8::is_ascii_alphabetic).count();
        let (word, rest) = Some(self.0.split_at(length)).filter(|_| length >= 3)?;
        let matches =
            |name: &&str| name.get(..length).is_some_and(|start| start.eq_ignore_ascii_case(word));
        let position = names.iter().position(matches)?;
        self.0 = rest;
        Some(position as i64 + 1)
    }

    pub(super) fn eat(&mut self, expected: &str) -> bool {
        let split = self.0.split_at_checked(expected.len());
        let found = split.filter(|(start, _)| start.eq_ignore_ascii_case(expected));
        found.inspect(|(_, rest)| self.0 = rest).is_some()
    }

    pub(super) fn expect(&mut self, expected: &str) -> Option<()> {
        self.eat(expected).then_some(())
    }
}

/// The value of one or two digits.
pub(super) fn small(digits: &str) -> Option<i64> {
    match *digits.as_bytes() {
        [ones] => Some(i64::from(ones - b'0')),
        [tens, ones] => Some(i64::from(tens - b'0') * 10 + i64::from(ones - b'0')),
        _ => None,
    }
}
