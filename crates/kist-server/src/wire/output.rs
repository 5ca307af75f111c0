//! What a client has yet to be sent.

use std::io::Write;

use kist_commands::{Protocol, Reply};

use super::KEPT_BYTES;

#[derive(Debug, Default)]
pub(crate) struct Output {
    bytes: Vec<u8>,
    sent: usize,
    pub(crate) protocol: Protocol,
    /// Replies are dropped, as `CLIENT REPLY` asked. Messages are not.
    pub(crate) muted: bool,
}

impl Output {
    pub(crate) fn unsent(&self) -> &[u8] {
        &self.bytes[self.sent..]
    }

    pub(crate) fn len(&self) -> usize {
        self.unsent().len()
    }

    #[inline]
    pub(crate) fn reply(&mut self, reply: &Reply) {
        if !self.muted || matches!(reply, Reply::Push(_)) {
            reply.encode(self.protocol, &mut self.bytes);
        }
    }

    /// Starts an array whose items are the next `len` replies.
    pub(crate) fn open_array(&mut self, len: usize) {
        if !self.muted {
            let _ = write!(self.bytes, "*{len}\r\n");
        }
    }

    /// Takes an array of strings in RESP2. As a push of RESP3 it differs only in its first byte.
    pub(crate) fn message(&mut self, array: &[u8]) {
        self.bytes.push(if self.protocol == Protocol::Resp3 { b'>' } else { b'*' });
        self.bytes.extend_from_slice(&array[1..]);
    }

    pub(crate) fn mark_sent(&mut self, bytes: usize) {
        self.sent += bytes;
        if self.sent > self.len() {
            self.bytes.drain(..std::mem::take(&mut self.sent));
            self.bytes.shrink_to(KEPT_BYTES.max(2 * self.bytes.len()));
        }
    }
}
