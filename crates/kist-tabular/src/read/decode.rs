//! Detects a file's encoding and converts it to validated UTF-8, which is all that later steps
//! read.

use std::io::{self, Read, Write};

use encoding_rs::{DecoderResult, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use super::source::{Source, scratch_file};
use super::window::LineCounter;
use crate::advice::Advice;
use crate::error::{Error, ErrorKind, Result};
use crate::event::{Reporter, Stage};
use crate::warning::{Warning, WarningKind};

const CHUNK_BYTES: usize = 64 << 10;

/// A text encoding of the WHATWG Encoding Standard, which is the set that web browsers read.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Encoding(&'static encoding_rs::Encoding);

impl Encoding {
    /// Finds an encoding by a label in any letter case, such as `utf-8`, `utf-16le`, `latin1`,
    /// `windows-1251`, `shift_jis` or `gbk`.
    pub fn for_label(label: &str) -> Option<Self> {
        encoding_rs::Encoding::for_label_no_replacement(label.as_bytes()).map(Self)
    }
}

/// Returns the text of `source` in UTF-8, without a byte-order mark or a Markdown code fence around
/// it. Valid UTF-8 is used in place, and anything else is converted into a temporary file.
///
/// A byte-order mark takes precedence over `declared`.
pub(crate) fn decode(
    mut source: Source,
    declared: Option<Encoding>,
    reporter: &mut Reporter,
) -> Result<Source> {
    let head = source.head(1024)?;
    if head.starts_with(b"\xff\xfe\0\0") || head.starts_with(b"\0\0\xfe\xff") {
        let message = "it is in UTF-32, which is not supported; save it as UTF-8";
        return Err(Error::new(ErrorKind::Encoding, message));
    }
    let marked = encoding_rs::Encoding::for_bom(&head).map(|(encoding, length)| {
        source.trim(length, 0);
        encoding
    });
    let declared = declared.map(|encoding| encoding.0);
    let mut text = match marked.or(declared).or_else(|| unmarked_utf16(&head)) {
        Some(encoding) => convert(source, encoding, reporter)?,
        None => guess(source, reporter)?,
    };
    remove_fence(&mut text)?;
    Ok(text)
}

/// Detects UTF-16 that has no byte-order mark. Delimiters, digits and line ends are ASCII, so their
/// high byte is zero. The zeros are at odd offsets in little-endian text, and at even ones in
/// big-endian text.
fn unmarked_utf16(head: &[u8]) -> Option<&'static encoding_rs::Encoding> {
    let zeros = |half| head.iter().skip(half).step_by(2).filter(|&&byte| byte == 0).count();
    let mostly = |these: usize, those: usize| these * 8 > head.len() && those * 8 < these;
    let (even, odd) = (zeros(0), zeros(1));
    mostly(odd, even).then_some(UTF_16LE).or(mostly(even, odd).then_some(UTF_16BE))
}

fn guess(source: Source, reporter: &mut Reporter) -> Result<Source> {
    let Some(line) = first_bad_line(&source, UTF_8, &mut io::sink(), reporter)? else {
        return Ok(source);
    };
    if !looks_western(&source)? {
        let message = format!(
            "line {line} is not UTF-8, and the file does not look like Windows-1252 either"
        );
        return Err(Error::new(ErrorKind::Encoding, message)
            .with_line(line)
            .advise(Advice::SetEncoding));
    }
    let message = format!("line {line} is not UTF-8, so the file is read as Windows-1252");
    let warning = Warning::new(WarningKind::EncodingGuessed, message);
    reporter.warn(warning.with_line(line).advise(Advice::CheckEncoding));
    convert(source, WINDOWS_1252, reporter)
}

fn convert(
    source: Source,
    encoding: &'static encoding_rs::Encoding,
    reporter: &Reporter,
) -> Result<Source> {
    let mut copy = (encoding != UTF_8).then(scratch_file).transpose()?;
    let bad_line = match &mut copy {
        Some(file) => first_bad_line(&source, encoding, file, reporter)?,
        None => first_bad_line(&source, encoding, &mut io::sink(), reporter)?,
    };
    if let Some(line) = bad_line {
        let message = format!("line {line} is not valid {}", encoding.name());
        return Err(Error::new(ErrorKind::Encoding, message)
            .with_line(line)
            .advise(Advice::ChangeEncoding));
    }
    copy.map_or(Ok(source), Source::whole)
}

/// Decodes into `sink` up to the first malformed sequence, and returns the line of that sequence.
fn first_bad_line(
    source: &Source,
    encoding: &'static encoding_rs::Encoding,
    sink: &mut impl Write,
    reporter: &Reporter,
) -> Result<Option<u64>> {
    let mut progress = reporter.start(Stage::Decoding, Some(source.len()));
    let mut reader = source.reader()?;
    let mut decoder = encoding.new_decoder_without_bom_handling();
    let mut lines = LineCounter::default();
    let mut input = vec![0; CHUNK_BYTES];
    // An input byte decodes to three bytes at most, so the output of a chunk always fits, together
    // with any partial character that the decoder kept from the chunk before.
    let mut output = vec![0; 4 * CHUNK_BYTES];
    loop {
        let length = reader.read(&mut input)?;
        progress.advance(length as u64);
        let (outcome, _, written) =
            decoder.decode_to_utf8_without_replacement(&input[..length], &mut output, length == 0);
        lines.pass(&output[..written]);
        sink.write_all(&output[..written])?;
        if outcome != DecoderResult::InputEmpty {
            return Ok(Some(lines.line()));
        }
        if length == 0 {
            return Ok(None);
        }
    }
}

/// Whether text that is not valid UTF-8 is likely to be Windows-1252.
///
/// In Western text, bytes above 127 are accented letters. They come one or two at a time, and
/// seldom form valid UTF-8. Long runs of them suggest another script, and runs that are valid UTF-8
/// suggest a UTF-8 file with some damage.
fn looks_western(source: &Source) -> io::Result<bool> {
    let mut reader = source.reader()?;
    let mut buffer = vec![0; CHUNK_BYTES];
    let (mut high, mut in_runs, mut in_utf8) = (0, 0, 0);
    loop {
        let length = reader.read(&mut buffer)?;
        if length == 0 {
            return Ok(in_runs * 4 <= high && in_utf8 * 20 <= high);
        }
        for run in buffer[..length].split(u8::is_ascii).filter(|run| !run.is_empty()) {
            high += run.len();
            in_runs += if run.len() >= 4 { run.len() } else { 0 };
            in_utf8 += if str::from_utf8(run).is_ok() { run.len() } else { 0 };
        }
    }
}

/// Removes a Markdown code fence from around the text. The line end of the opening fence is kept,
/// so that line numbers still match the file.
fn remove_fence(text: &mut Source) -> io::Result<()> {
    let (head, tail) = (text.head(32)?, text.tail(32)?);
    let before_fence = tail.trim_ascii_end().strip_suffix(b"```");
    if head.starts_with(b"```")
        && let Some(front) = memchr::memchr2(b'\r', b'\n', &head)
        && let Some(kept @ [.., b'\r' | b'\n']) = before_fence
    {
        text.trim(front, tail.len() - kept.len());
    }
    Ok(())
}
