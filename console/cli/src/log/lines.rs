//! Reads lines from a stream in UTF-8, UTF-16 or UTF-32, and returns each line as soon as it ends.

use std::io::{BufRead, Chain, Cursor, Read};

use anyhow::{Context, Result, ensure};
use sigledger_core::text;

/// The most code units in a line. It matches the console's size limit for one request.
pub(super) const MAX_LINE: usize = 256 << 10;

pub(super) struct Lines<R> {
    input: Chain<Cursor<Vec<u8>>, R>,
    encoding: Encoding,
    number: usize,
    after_cr: bool,
}

struct Encoding {
    name: &'static str,
    width: usize,
    mark: &'static [u8],
}

impl<R: BufRead> Lines<R> {
    pub(super) fn new(mut input: R) -> Result<Self> {
        let mut start = Vec::new();
        input.by_ref().take(4).read_to_end(&mut start)?;
        let (name, width, mark): (_, _, &[u8]) = match start[..] {
            [0xff, 0xfe, 0, 0] | [1..=255, 0, 0, 0] => ("UTF-32", 4, b"\xff\xfe\0\0"),
            [0, 0, 0xfe, 0xff] | [0, 0, 0, 1..=255] => ("UTF-32", 4, b"\0\0\xfe\xff"),
            [0xff, 0xfe, ..] | [1..=255, 0, ..] => ("UTF-16", 2, b"\xff\xfe"),
            [0xfe, 0xff, ..] | [0, 1..=255, ..] => ("UTF-16", 2, b"\xfe\xff"),
            _ => ("UTF-8", 1, b"\xef\xbb\xbf"),
        };
        let encoding = Encoding { name, width, mark };
        Ok(Self { input: Cursor::new(start).chain(input), encoding, number: 0, after_cr: false })
    }

    /// Returns the next line that is not blank, trimmed, with its number.
    pub(super) fn next_line(&mut self) -> Result<Option<(usize, String)>> {
        loop {
            self.number += 1;
            let Some(bytes) = self.read_line()? else { return Ok(None) };
            let line = text::decode(&bytes).ok().with_context(|| {
                format!("line {} is not {}; save it as UTF-8", self.number, self.encoding.name)
            })?;
            // Old Windows tools end a file with Ctrl-Z.
            let line = line.trim_matches(|c: char| c.is_whitespace() || c == '\x1a');
            if !line.is_empty() {
                return Ok(Some((self.number, line.to_owned())));
            }
        }
    }

    /// Reads the bytes of one line. They are prefixed with a byte order mark, so that they can be
    /// decoded on their own.
    fn read_line(&mut self) -> Result<Option<Vec<u8>>> {
        let Encoding { width, mark, .. } = self.encoding;
        let mut line = mark.to_vec();
        loop {
            let start = line.len();
            for byte in self.input.by_ref().bytes().take(width) {
                line.push(byte?);
            }
            let unit = &line[start..];
            if unit.len() < width {
                return Ok((line.len() > mark.len()).then_some(line));
            }
            let add = |value, byte: &u8| value << 8 | u32::from(*byte);
            let little_endian = mark[0] == 0xff;
            let unit =
                if little_endian { unit.iter().rfold(0, add) } else { unit.iter().fold(0, add) };
            let (cr, lf) = (unit == u32::from(b'\r'), unit == u32::from(b'\n'));
            let ends_crlf = std::mem::replace(&mut self.after_cr, cr) && lf;
            if cr || lf {
                line.truncate(start);
                if !ends_crlf {
                    return Ok(Some(line));
                }
            }
            let length = (line.len() - mark.len()) / width;
            ensure!(length <= MAX_LINE, "line {} is longer than 256 KiB", self.number);
        }
    }
}

#[cfg(test)]
mod tests {
    use std::io::{self, BufReader};

    use super::*;

    fn read(input: impl BufRead) -> Result<Vec<(usize, String)>> {
        let mut lines = Lines::new(input)?;
        std::iter::from_fn(|| lines.next_line().transpose()).collect()
    }

    #[test]
    fn lines_and_their_numbers_are_the_same_however_they_were_saved() {
        // U+010A and U+0D0A hold the bytes of LF and CR in UTF-16.
        let (first, last) = ("a\u{10a}\u{d0a}", "b\u{1f600}");
        for (mark, end) in [("", "\n"), ("\u{feff}", "\r\n"), ("", "\r")] {
            let saved = format!("{mark}{first}{end} {end}\t{last} ");
            let encodings: [Vec<u8>; 5] = [
                saved.clone().into(),
                saved.encode_utf16().flat_map(u16::to_le_bytes).collect(),
                saved.encode_utf16().flat_map(u16::to_be_bytes).collect(),
                saved.chars().flat_map(|c| u32::from(c).to_le_bytes()).collect(),
                saved.chars().flat_map(|c| u32::from(c).to_be_bytes()).collect(),
            ];
            for bytes in encodings {
                let found = read(BufReader::with_capacity(1, &bytes[..])).unwrap();
                assert_eq!(found, [(1, first.to_owned()), (3, last.to_owned())]);
            }
        }
    }

    #[test]
    fn a_legacy_encoding_is_refused_with_its_line() {
        let error = read(&b"ok\r\ncaf\xe9\r\n"[..]).unwrap_err().to_string();
        assert!(error.starts_with("line 2 is not UTF-8"), "{error}");
    }

    #[test]
    fn a_line_with_no_end_is_refused_at_the_limit() {
        let error = read(BufReader::new(io::repeat(b'x'))).unwrap_err().to_string();
        assert_eq!(error, "line 1 is longer than 256 KiB");
    }
}
