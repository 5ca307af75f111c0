//! Redis's glob patterns.

/// Whether `text` matches `pattern` as in `KEYS`: `*`, `?`, `[a-z]`, `[^abc]`, and `\` to escape.
/// Every pattern is valid. The time is at most proportional to the product of the two lengths.
///
/// ```
/// assert!(kist_commands::glob_matches(b"user:[0-9]*", b"user:42:name"));
/// ```
pub fn glob_matches(mut pattern: &[u8], mut text: &[u8]) -> bool {
    if text.is_empty() {
        // Redis matches the empty text with one star, but not with two.
        return matches!(pattern, b"" | b"*");
    }
    // Only the latest star ever needs to take more, since it can take all that earlier ones could.
    let mut after_star = None;
    while let [byte, later @ ..] = text {
        if let [b'*', rest @ ..] = pattern {
            if rest.is_empty() {
                return true;
            }
            (pattern, after_star) = (rest, Some((rest, later)));
        } else if let Some(rest) = match_one(pattern, *byte) {
            (pattern, text) = (rest, later);
        } else if let Some((rest, retry)) = after_star {
            (pattern, text) = (rest, retry);
            after_star = retry.get(1..).map(|next| (rest, next));
        } else {
            return false;
        }
    }
    pattern.iter().all(|&byte| byte == b'*')
}

/// What follows the first item of `pattern`, if that item matches `byte`.
fn match_one(pattern: &[u8], byte: u8) -> Option<&[u8]> {
    let (matched, rest) = match pattern {
        [] => return None,
        [b'?', rest @ ..] => (true, rest),
        [b'[', b'^', class @ ..] => {
            let (found, rest) = search_class(class, byte);
            (!found, rest)
        }
        [b'[', class @ ..] => search_class(class, byte),
        [b'\\', literal, rest @ ..] | [literal, rest @ ..] => (*literal == byte, rest),
    };
    matched.then_some(rest)
}

/// Whether a class holds `byte`, and what follows it. One that is not closed ends with the pattern.
fn search_class(mut class: &[u8], byte: u8) -> (bool, &[u8]) {
    let mut found = false;
    loop {
        let (one, other, rest) = match class {
            [] => return (found, class),
            [b']', rest @ ..] => return (found, rest),
            [b'\\', literal, rest @ ..] => (literal, literal, rest),
            [one, b'-', other, rest @ ..] => (one, other, rest),
            [literal, rest @ ..] => (literal, literal, rest),
        };
        found |= (one.min(other)..=one.max(other)).contains(&&byte);
        class = rest;
    }
}
