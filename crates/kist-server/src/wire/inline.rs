//! A line to the words of a command, in the quoting of inline commands and of `redis-cli`.

/// Splits `line` as an inline command. `None` if a quote is not closed, or is followed by something
/// other than a space.
///
/// Double quotes take the escapes `\n`, `\r`, `\t`, `\b`, `\a` and `\xFF`, and any other character
/// after a backslash stands for itself. Single quotes take only `\'`.
///
/// ```
/// let words = kist_server::split_words(br#"SET 'a b' "\x41\n""#).expect("closed quotes");
/// assert_eq!(words, [&b"SET"[..], b"a b", b"A\n"]);
/// ```
pub fn split_words(line: &[u8]) -> Option<Vec<Vec<u8>>> {
    let mut words = Vec::new();
    let mut rest = line;
    loop {
        rest = &rest[rest.iter().take_while(|&&byte| is_space(byte)).count()..];
        if rest.is_empty() {
            return Some(words);
        }
        let length = rest.iter().take_while(|byte| !b" \t\r\n\"'".contains(byte)).count();
        let mut word = rest[..length].to_vec();
        rest = match &rest[length..] {
            [b'"', quoted @ ..] => double_quoted(quoted, &mut word)?,
            [b'\'', quoted @ ..] => single_quoted(quoted, &mut word)?,
            after => after,
        };
        if rest.first().is_some_and(|&next| !is_space(next)) {
            return None;
        }
        words.push(word);
    }
}

fn is_space(byte: u8) -> bool {
    byte.is_ascii_whitespace() || byte == 0x0b
}

/// Adds the quoted text to `word`, and gives what follows the closing quote.
fn double_quoted<'a>(mut rest: &'a [u8], word: &mut Vec<u8>) -> Option<&'a [u8]> {
    let hex = |digit: &u8| char::from(*digit).to_digit(16);
    loop {
        let (byte, after) = match rest {
            [] => return None,
            [b'"', after @ ..] => return Some(after),
            [b'\\', b'x', high, low, after @ ..]
                if let Some((high, low)) = hex(high).zip(hex(low)) =>
            {
                ((high * 16 + low) as u8, after)
            }
            [b'\\', b'n', after @ ..] => (b'\n', after),
            [b'\\', b'r', after @ ..] => (b'\r', after),
            [b'\\', b't', after @ ..] => (b'\t', after),
            [b'\\', b'b', after @ ..] => (0x08, after),
            [b'\\', b'a', after @ ..] => (0x07, after),
            [b'\\', byte, after @ ..] | [byte, after @ ..] => (*byte, after),
        };
        word.push(byte);
        rest = after;
    }
}

fn single_quoted<'a>(mut rest: &'a [u8], word: &mut Vec<u8>) -> Option<&'a [u8]> {
    loop {
        match rest {
            [] => return None,
            [b'\'', after @ ..] => return Some(after),
            [b'\\', byte @ b'\'', after @ ..] | [byte, after @ ..] => {
                word.push(*byte);
                rest = after;
            }
        }
    }
}
