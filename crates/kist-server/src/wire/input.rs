//! What a client has sent and the server has not yet dealt with.

use super::parser::Parser;
use super::{Bounds, KEPT_BYTES, LEAN_BYTES, Malformed, Words};

#[derive(Debug, Default)]
pub(crate) struct Input {
    bytes: Vec<u8>,
    /// Where the next request begins.
    start: usize,
    parser: Parser,
}

impl Input {
    pub(crate) fn len(&self) -> usize {
        self.bytes.len() - self.start
    }

    /// What the buffer could hold beside that.
    pub(crate) fn room(&self) -> usize {
        self.bytes.capacity() - self.len()
    }

    pub(crate) fn memory_bytes(&self) -> usize {
        self.bytes.capacity() + self.parser.memory_bytes()
    }

    /// Gives back the buffers, if they are empty.
    pub(crate) fn trim(&mut self) {
        if self.bytes.is_empty() {
            self.bytes.shrink_to(LEAN_BYTES);
            self.parser = Parser::default();
        }
    }

    /// The next request, if all of it is here. It stays the next until [`Self::consume`].
    #[inline]
    pub(crate) fn peek(&mut self, bounds: Bounds) -> Result<Option<Words<'_>>, Malformed> {
        while self.parser.advance(&self.bytes[self.start..], bounds)? {
            if self.parser.has_words() {
                return Ok(Some(self.parser.words(&self.bytes[self.start..])));
            }
            self.consume();
        }
        Ok(None)
    }

    #[inline]
    pub(crate) fn consume(&mut self) {
        self.start += self.parser.finish();
        if self.start == self.bytes.len() {
            self.start = 0;
            self.bytes.clear();
            self.bytes.shrink_to(KEPT_BYTES);
        }
    }

    /// The buffer, with spare capacity to append to.
    pub(crate) fn make_room(&mut self) -> &mut Vec<u8> {
        // Moving the rest only when it is the smaller part keeps the cost linear.
        if self.start > self.len() {
            self.bytes.drain(..std::mem::take(&mut self.start));
            self.bytes.shrink_to(KEPT_BYTES.max(2 * self.bytes.len()));
        }
        let len = self.bytes.len();
        if len <= KEPT_BYTES {
            self.bytes.reserve(LEAN_BYTES);
        } else if self.bytes.capacity() - len < LEAN_BYTES {
            // Doubling would make a large request count for twice its size.
            self.bytes.reserve_exact(len / 4);
        }
        &mut self.bytes
    }
}
