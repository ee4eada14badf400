//! `entries.jsonl`. Line ends, blank lines and the encoding are no part of an entry.

use std::io::{self, BufRead, BufReader, Read};

use serde::de::IgnoredAny;
use sigledger_core::MAX_ENTRY_BYTES;
use sigledger_core::rules::ENTRY_SIZE;

use super::{ENTRIES, Files, Push, wide};
use crate::{Failure, Kind, text};

/// The most that is read in search of the next entry's end, blank lines included.
const MAX_STRETCH: usize = 2 * MAX_ENTRY_BYTES;

pub(super) fn entries(files: &dyn Files, size: u64, push: &mut Push<'_>) -> Result<(), Failure> {
    if read(files, ENTRIES, size, push)? { Ok(()) } else { Err(files.missing(ENTRIES)) }
}

/// Reads a file of at most `size` entries, and returns whether it is there.
pub(super) fn read(
    files: &dyn Files,
    name: &str,
    size: u64,
    push: &mut Push<'_>,
) -> Result<bool, Failure> {
    let unreadable = |error| Failure::unreadable(files.locate(name), error);
    let mut found = false;
    files.visit(name, &mut |file| {
        found = true;
        let mut file = BufReader::with_capacity(1 << 16, wide::as_utf8(file).map_err(unreadable)?);
        let mut line = Vec::new();
        for index in 0.. {
            match next_line(&mut file, &mut line).map_err(unreadable)? {
                Line::None => break,
                _ if index == size => return Err(surplus(size)),
                Line::Endless => return Err(endless(index)),
                // The entry that a cut went through is missing, not altered.
                Line::Unended if is_cut_short(&line) => break,
                _ if push(&line) => {}
                _ => break,
            }
        }
        Ok(())
    })?;
    Ok(found)
}

enum Line {
    Ended,
    Unended,
    Endless,
    None,
}

/// Reads the next line that is not blank.
fn next_line(file: &mut BufReader<impl Read>, line: &mut Vec<u8>) -> io::Result<Line> {
    let is_blank = |line: &[u8]| line.iter().all(|byte| matches!(byte, b' ' | b'\t'));
    let mut stretch = 0;
    line.clear();
    while stretch <= MAX_STRETCH {
        let buffer = file.fill_buf()?;
        if buffer.is_empty() {
            return Ok(if is_blank(line) { Line::None } else { Line::Unended });
        }
        let end = buffer.iter().position(|byte| matches!(byte, b'\n' | b'\r'));
        line.extend_from_slice(&buffer[..end.unwrap_or(buffer.len())]);
        let used = end.map_or(buffer.len(), |end| end + 1);
        file.consume(used);
        stretch += used;
        match end {
            Some(_) if is_blank(line) => line.clear(),
            Some(_) => return Ok(Line::Ended),
            None => {}
        }
    }
    Ok(Line::Endless)
}

fn is_cut_short(line: &[u8]) -> bool {
    serde_json::from_slice::<IgnoredAny>(line).is_err_and(|error| error.is_eof())
}

fn surplus(size: u64) -> Failure {
    let failure = Failure::new(Kind::Tampering, "The checkpoint does not cover the last entries.");
    failure.rule("tree-size", text::entries(size), "more").at(size)
}

fn endless(index: u64) -> Failure {
    let expected = format!("at most {MAX_ENTRY_BYTES} bytes");
    let violation = ENTRY_SIZE.broken(expected, format!("no entry's end in {MAX_STRETCH} bytes"));
    Failure::of_entry(Kind::Tampering, index, &violation)
}
