//! The wire protocol's requests: however a stream is split, it means the same.

use kist_server::fuzzing::parse;

use crate::Verdict;
use crate::script::Script;

pub(super) fn samples() -> Vec<Vec<u8>> {
    let streams: [&[u8]; 5] = [
        b"*3\r\n$3\r\nSET\r\n$1\r\nk\r\n$12\r\nvalue\r\n$1\r\n*\r\n*2\r\n$3\r\nGET\r\n$1\r\nk\r\n",
        b"*0\r\n*-1\r\n*2\r\n$4\r\nECHO\r\n$0\r\n\r\n",
        b"PING\r\n\r\nSET \"a\\x41\\n\\\"\" 'b\\'c' plain\nGET / HTTP\r\n",
        b"AUTH default sesame\r\n*1\r\n$5\r\nMULTI\r\nEXEC\n*2\r\n$3\r\nDEL\r\n$16384\r\nunfinished",
        b"*10\r\n$3\r\nDEL\r\n$1\r\na\r\n$1\r\nb\r\n$",
    ];
    streams.map(Vec::from).into()
}

pub(super) fn run(script: &mut Script<'_>, bytes: &[u8]) -> Verdict {
    let authenticated = script.flag();
    let whole = parse([bytes], authenticated);

    let (mut pieces, mut rest) = (Vec::new(), bytes);
    while script.operation(1).is_some() {
        pieces.extend(rest.split_off(..script.up_to(rest.len())));
    }
    pieces.push(rest);
    assert_eq!(parse(pieces, authenticated), whole);
    assert_eq!(parse(bytes.chunks(1), authenticated), whole);

    let (requests, error) = whole;
    let mut arrays = Vec::new();
    for words in &requests {
        assert!(!words.is_empty());
        let is_tiny = words.len() <= 10 && words.iter().all(|word| word.len() <= 16 << 10);
        assert!(authenticated || is_tiny);
        arrays.extend(format!("*{}\r\n", words.len()).bytes());
        for word in words {
            arrays.extend([format!("${}\r\n", word.len()).as_bytes(), word, b"\r\n"].concat());
        }
    }
    assert_eq!(parse([&arrays[..]], authenticated), (requests, None));
    if error.is_some() { Verdict::Refused } else { Verdict::Sound }
}
