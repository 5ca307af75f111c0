//! Encoding a large reply a piece at a time, so that it is never in memory twice.

use std::vec;

use crate::{Protocol, Reply};

/// Gives the bytes of [`Reply::encode`] in pieces, and frees each element once it is encoded.
///
/// ```
/// use kist_commands::{Encoder, Protocol, Reply};
///
/// let mut encoder = Encoder::new(Reply::bulk("abcdef"), Protocol::Resp2);
/// let mut out = Vec::new();
/// encoder.fill(&mut out, 6);
/// assert_eq!((&out[..], encoder.is_done()), (&b"$6\r\nab"[..], false));
/// encoder.fill(&mut out, 100);
/// assert_eq!((&out[..], encoder.is_done()), (&b"$6\r\nabcdef\r\n"[..], true));
/// ```
#[derive(Debug)]
pub struct Encoder {
    protocol: Protocol,
    /// What is left to encode, with the next part last.
    stack: Vec<Rest>,
}

#[derive(Debug)]
enum Rest {
    Whole(Reply),
    Bulk { bytes: Vec<u8>, done: usize },
    Items(vec::IntoIter<Reply>),
    Pairs { pairs: vec::IntoIter<(Reply, Reply)>, before_each: &'static [u8] },
}

impl Encoder {
    /// An encoder at the start of `reply`.
    pub fn new(reply: Reply, protocol: Protocol) -> Self {
        Self { protocol, stack: vec![Rest::Whole(reply)] }
    }

    /// Whether all of the reply has been given.
    pub fn is_done(&self) -> bool {
        self.stack.is_empty()
    }

    /// Appends to `out` until that has `len` bytes or the reply ends. Only bulk strings are split,
    /// so `out` can end up longer.
    pub fn fill(&mut self, out: &mut Vec<u8>, len: usize) {
        while out.len() < len
            && let Some(rest) = self.stack.pop()
        {
            match rest {
                Rest::Whole(reply) => self.open(reply, out),
                Rest::Bulk { bytes, done } => {
                    let end = bytes.len().min(done.saturating_add(len - out.len()));
                    out.extend_from_slice(&bytes[done..end]);
                    if end == bytes.len() {
                        out.extend_from_slice(b"\r\n");
                    } else {
                        self.stack.push(Rest::Bulk { bytes, done: end });
                    }
                }
                Rest::Items(mut items) => {
                    let Some(item) = items.next() else { continue };
                    self.stack.push(Rest::Items(items));
                    self.open(item, out);
                }
                Rest::Pairs { mut pairs, before_each } => {
                    let Some((first, second)) = pairs.next() else { continue };
                    out.extend_from_slice(before_each);
                    self.stack.extend([Rest::Pairs { pairs, before_each }, Rest::Whole(second)]);
                    self.open(first, out);
                }
            }
        }
    }

    /// Encodes the header of `reply` and leaves the rest on the stack, or all of one that has none.
    fn open(&mut self, reply: Reply, out: &mut Vec<u8>) {
        reply.put_header(self.protocol, out);
        let before_each = reply.before_pair(self.protocol);
        self.stack.push(match reply {
            Reply::Bulk(bytes) => Rest::Bulk { bytes, done: 0 },
            Reply::Array(items) | Reply::Set(items) | Reply::Push(items) => {
                Rest::Items(items.into_iter())
            }
            Reply::Map(pairs) | Reply::Pairs(pairs) | Reply::Keyed(pairs) => {
                Rest::Pairs { pairs: pairs.into_iter(), before_each }
            }
            _ => return reply.encode(self.protocol, out),
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pieces_of_any_size_make_the_bytes_of_the_whole() {
        let pairs = vec![(Reply::bulk("name"), Reply::Double(1.5)), (Reply::bulk(""), Reply::Null)];
        let reply = Reply::Array(vec![
            Reply::bulk("x".repeat(100)),
            Reply::Map(pairs.clone()),
            Reply::Keyed(pairs.clone()),
            Reply::Push(vec![Reply::Pairs(pairs), Reply::Set(Vec::new()), Reply::OK]),
            Reply::Verbatim("text".into()),
        ]);
        for protocol in [Protocol::Resp2, Protocol::Resp3] {
            let mut whole = Vec::new();
            reply.encode(protocol, &mut whole);
            for len in 1..=whole.len() {
                let (mut encoder, mut joined) = (Encoder::new(reply.clone(), protocol), Vec::new());
                while !encoder.is_done() {
                    let mut piece = Vec::new();
                    encoder.fill(&mut piece, len);
                    assert!(piece.len() <= len + 16);
                    joined.extend(piece);
                }
                assert_eq!(joined, whole, "pieces of {len}");
            }
        }
    }
}
