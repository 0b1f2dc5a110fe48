//! Lines and numbers of a text file, whatever its encoding and line ends.

use std::borrow::Cow;
use std::collections::VecDeque;
use std::io::{self, BufRead, BufReader, Read};

use super::input::{Input, damaged, peek};
use crate::{Error, ErrorKind, Result};

/// Holds a dense row of ten million numbers at full precision.
const LONGEST_LINE: usize = 1 << 28;

/// The lines of a text, ended by LF, CRLF or CR. Bytes outside ASCII pass through unchecked, so
/// that a comment may be in any code page.
pub(super) struct Lines<'a> {
    input: Input<'a>,
    buffer: Vec<u8>,
    /// The bytes of `buffer` that are read but not yet handed out.
    start: usize,
    end: usize,
    /// Where the last line that was handed out starts.
    previous: usize,
    exhausted: bool,
    number: usize,
}

impl<'a> Lines<'a> {
    pub fn new(input: Input<'a>) -> Result<Self> {
        let (start, input) = peek(input)?;
        // Without a byte-order mark, the zero halves of ASCII letters show the encoding.
        let wide = match start[..] {
            [0xff, 0xfe, 0, 0, ..] => Some((4, false)),
            [0, 0, 0xfe, 0xff, ..] => Some((4, true)),
            [0xff, 0xfe, ..] | [1..=127, 0, 1..=127, 0, ..] => Some((2, false)),
            [0xfe, 0xff, ..] | [0, 1..=127, 0, 1..=127, ..] => Some((2, true)),
            _ => None,
        };
        let (start, mut input) = match wide {
            Some((width, big_endian)) => {
                let (input, decoded) = (BufReader::new(input), VecDeque::new());
                peek(Box::new(WideText { input, width, big_endian, decoded }))?
            }
            None => (start, input),
        };
        if start.contains(&0) {
            return Err(Error::invalid(
                "this is a binary file of an unknown kind; save the matrix as Matrix Market, \
                 .mat, .npy, .npz or CSV",
            ));
        }
        for _ in start.chunks(3).take_while(|bytes| *bytes == "\u{feff}".as_bytes()) {
            input.read_exact(&mut [0; 3]).map_err(damaged)?;
        }
        let buffer = vec![0; 1 << 16];
        Ok(Self { input, buffer, start: 0, end: 0, previous: 0, exhausted: false, number: 0 })
    }

    /// The next line that is not blank, without the space around it.
    pub fn next(&mut self) -> Result<Option<&[u8]>> {
        loop {
            let pending = &self.buffer[self.start..self.end];
            let (length, ending) = match memchr::memchr2(b'\n', b'\r', pending) {
                // The byte after a CR must be known, as it may be the LF of the same line end.
                Some(at) if at + 1 < pending.len() => {
                    (at, 1 + usize::from(pending[at..at + 2] == *b"\r\n"))
                }
                _ if !self.exhausted => {
                    self.refill()?;
                    continue;
                }
                _ if pending.is_empty() => return Ok(None),
                Some(at) => (at, 1),
                None => (pending.len(), 0),
            };
            // DOS ends a file with Ctrl-Z.
            let blank = matches!(pending[..length].trim_ascii(), [] | [0x1a]);
            self.previous = self.start;
            self.start += length + ending;
            self.number += 1;
            if !blank {
                return Ok(Some(self.buffer[self.previous..][..length].trim_ascii()));
            }
        }
    }

    /// The last line that was handed out, with the space before it and its line end.
    pub fn untrimmed(&self) -> &[u8] {
        &self.buffer[self.previous..self.start]
    }

    /// Makes [`Lines::next`] hand out its last line again.
    pub fn put_back(&mut self) {
        (self.start, self.number) = (self.previous, self.number.saturating_sub(1));
    }

    /// The number of the last line that was handed out, counted from 1.
    pub fn number(&self) -> usize {
        self.number
    }

    /// Puts the place of the last line in front of an error.
    pub fn locate(&self, error: Error) -> Error {
        error.within(format_args!("line {}", self.number))
    }

    fn refill(&mut self) -> Result<()> {
        self.buffer.copy_within(self.start..self.end, 0);
        (self.start, self.end) = (0, self.end - self.start);
        if self.end >= LONGEST_LINE {
            let (line, limit) = (self.number + 1, LONGEST_LINE >> 20);
            let message = format!("line {line} passes the limit of {limit} MiB for one line");
            return Err(Error::new(ErrorKind::TooLarge, message));
        }
        if self.end == self.buffer.len() {
            self.buffer.resize(2 * self.end, 0);
        }
        // Filling the whole buffer keeps the search through a long line linear in its length.
        while self.end < self.buffer.len() && !self.exhausted {
            match self.input.read(&mut self.buffer[self.end..]) {
                Ok(0) => self.exhausted = true,
                Ok(count) => self.end += count,
                Err(cause) if cause.kind() == io::ErrorKind::Interrupted => {}
                Err(cause) => return Err(damaged(cause)),
            }
        }
        Ok(())
    }
}

/// UTF-16 or UTF-32 read as UTF-8. Surrogates can only be part of a comment, and are replaced.
struct WideText<'a> {
    input: BufReader<Input<'a>>,
    width: usize,
    big_endian: bool,
    decoded: VecDeque<u8>,
}

impl Read for WideText<'_> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        while self.decoded.len() < out.len() && !self.input.fill_buf()?.is_empty() {
            let mut unit = [0; 4];
            self.input.read_exact(&mut unit[..self.width])?;
            if self.big_endian {
                unit[..self.width].reverse();
            }
            let letter = char::from_u32(u32::from_le_bytes(unit)).unwrap_or('\u{fffd}');
            self.decoded.extend(letter.encode_utf8(&mut unit).as_bytes());
        }
        self.decoded.read(out)
    }
}

/// The words of a line, between spaces or tabs.
pub(super) fn words(line: &[u8]) -> impl Iterator<Item = &[u8]> {
    line.split(u8::is_ascii_whitespace).filter(|word| !word.is_empty())
}

/// A line with the no-break spaces and minus signs of typeset text turned into ASCII.
pub(super) fn plain(line: &[u8]) -> Cow<'_, [u8]> {
    if line.is_ascii() {
        return line.into();
    }
    let text = match str::from_utf8(line) {
        Ok(text) => text.to_owned(),
        Err(_) => line.iter().map(|&latin| char::from(latin)).collect(),
    };
    let text = text.replace(['\u{a0}', '\u{202f}'], " ").replace('\u{2212}', "-");
    text.trim().as_bytes().to_vec().into()
}

/// The part of a line before its comment. A spreadsheet's `#N/A` or `#DIV/0!` is not one.
pub(super) fn without_comment(line: &[u8]) -> &[u8] {
    const FAULTS: [&str; 7] = ["#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NUM!", "#NAME?", "#NULL!"];
    let Some(at) = memchr::memchr2(b'#', b'%', line) else { return line };
    let (before, comment) = line.split_at(at);
    // Nor is the sign in `5%`, or in the `1.#INF` of old C libraries.
    let attached = before.last().is_some_and(|last| !last.is_ascii_whitespace());
    let is_fault = FAULTS.iter().any(|fault| comment.starts_with(fault.as_bytes()));
    if attached || is_fault { line } else { before.trim_ascii_end() }
}

/// A number as C or Fortran writes it, which may be NaN or infinite.
pub(super) fn parse_number(word: &[u8]) -> Option<f64> {
    let (value, used) = fast_float2::parse_partial::<f64, _>(word).ok()?;
    let exponent = match &word[used..] {
        [] => return Some(value),
        [b'd' | b'D' | b'q' | b'Q', exponent @ ..] => exponent,
        // Fortran drops the letter to make room for a third digit.
        exponent @ [b'+' | b'-', _, _, _] if word.contains(&b'.') => exponent,
        _ => return None,
    };
    fast_float2::parse([&word[..used], b"e", exponent].concat()).ok()
}

/// A finite number, or why `word` is not one.
pub(super) fn number(word: &[u8]) -> Result<f64> {
    let cause = match parse_number(word) {
        Some(value) if value.is_finite() => return Ok(value),
        Some(_) => "is not finite; every entry must be a finite number",
        None if has_decimal_comma(word) => {
            "has a decimal comma; write numbers with a decimal point and no digit groups"
        }
        None if is_complex(word) => "is complex; only real matrices are supported",
        None => "is not a number",
    };
    Err(Error::invalid(format!("{} {cause}", quoted(word))))
}

fn has_decimal_comma(word: &[u8]) -> bool {
    let pointed = word.iter().filter(|&&b| b != b'.').map(|&b| if b == b',' { b'.' } else { b });
    word.contains(&b',') && parse_number(&pointed.collect::<Vec<_>>()).is_some()
}

fn is_complex(word: &[u8]) -> bool {
    matches!(word, [.., b'0'..=b'9', b'i' | b'j'] | [b'(', .., b'j', b')'])
}

/// A piece of a file, cut short and made safe for a terminal.
pub(super) fn quoted(text: &[u8]) -> String {
    const SHOWN: usize = 60;
    let shown = String::from_utf8_lossy(&text[..text.len().min(SHOWN)]);
    let shown = shown.replace(char::is_control, " ");
    format!("`{shown}{}`", if text.len() > SHOWN { "…" } else { "" })
}
