//! The parser of requests, as a connection drives it.

use super::{Bounds, Input};
use crate::Limits;

/// The requests in a stream that arrives as `pieces`, and the error that ends it, if one does.
pub fn parse<'a>(
    pieces: impl IntoIterator<Item = &'a [u8]>,
    authenticated: bool,
) -> (Vec<Vec<Vec<u8>>>, Option<String>) {
    let bounds = if authenticated { Bounds::of(&Limits::default()) } else { Bounds::BEFORE_AUTH };
    let (mut input, mut requests) = (Input::default(), Vec::new());
    for piece in pieces {
        input.make_room().extend_from_slice(piece);
        loop {
            match input.peek(bounds) {
                Ok(Some(words)) => requests.push(words.iter().map(|word| word.to_vec()).collect()),
                Ok(None) => break,
                Err(malformed) => return (requests, Some(malformed.to_string())),
            }
            input.consume();
        }
    }
    (requests, None)
}
