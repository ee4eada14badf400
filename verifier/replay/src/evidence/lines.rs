//! Reads files with one entry on each line, such as `entries.jsonl`. Line ends, blank lines and the
//! file's encoding are not part of an entry.

use std::io::{self, BufRead, BufReader, Read};

use serde::de::IgnoredAny;
use sigledger_core::MAX_ENTRY_BYTES;
use sigledger_core::rules::ENTRY_SIZE;

use super::{Files, encoding};
use crate::layout::ENTRIES;
use crate::{Failure, Kind, wording};

/// The most bytes, blank lines included, that are read in search of the end of the next entry.
const MAX_SEARCH_BYTES: usize = 2 * MAX_ENTRY_BYTES;

/// Calls `push` with each line of `entries.jsonl`, until it returns false.
pub(super) fn entries(
    files: &dyn Files,
    size: u64,
    push: &mut dyn FnMut(&[u8]) -> bool,
) -> Result<(), Failure> {
    let mut push_all = |lines: &mut Lines<'_>| while lines.next_entry().is_some_and(&mut *push) {};
    if read(files, ENTRIES, size, &mut push_all)? { Ok(()) } else { Err(files.missing(ENTRIES)) }
}

/// Opens a file of at most `size` entries for `visit`, and returns whether the file is there. If an
/// error ended the lines, that error is returned instead.
pub(super) fn read(
    files: &dyn Files,
    name: &str,
    size: u64,
    visit: &mut dyn FnMut(&mut Lines<'_>),
) -> Result<bool, Failure> {
    let unreadable = |error| Failure::unreadable(files.locate(name), error);
    let mut found = false;
    files.visit(name, &mut |file| {
        found = true;
        let file = BufReader::with_capacity(1 << 16, encoding::as_utf8(file).map_err(unreadable)?);
        let (line, unreadable) = (Vec::new(), &unreadable);
        let mut lines = Lines { file, unreadable, line, count: 0, size, ended: None };
        visit(&mut lines);
        lines.ended.unwrap_or(Ok(()))
    })?;
    Ok(found)
}

/// An open file of entries.
pub(super) struct Lines<'a> {
    file: BufReader<Box<dyn Read + 'a>>,
    /// Turns an error in reading into a failure that names the file.
    unreadable: &'a dyn Fn(io::Error) -> Failure,
    line: Vec<u8>,
    /// How many entries have been read.
    count: u64,
    /// How many entries the file may hold.
    size: u64,
    /// How the file ended, once it has.
    ended: Option<Result<(), Failure>>,
}

impl Lines<'_> {
    /// Returns the next entry's line, or `None` at the end of the file and after an error.
    pub(super) fn next_entry(&mut self) -> Option<&[u8]> {
        if self.ended.is_some() {
            return None;
        }
        self.ended = match next_line(&mut self.file, &mut self.line) {
            Err(error) => Some(Err((self.unreadable)(error))),
            Ok(Line::None) => Some(Ok(())),
            Ok(_) if self.count == self.size => Some(Err(surplus(self.size))),
            Ok(Line::Endless) => Some(Err(endless(self.count))),
            // If the file was cut in the middle of an entry, that entry is missing, not altered.
            Ok(Line::Unended) if is_cut_short(&self.line) => Some(Ok(())),
            Ok(Line::Ended | Line::Unended) => None,
        };
        self.count += 1;
        self.ended.is_none().then_some(&self.line)
    }
}

/// How a line ended: with a line end, with the end of the file, not within the limit, or not at all
/// because the file has no more lines.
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
    while stretch <= MAX_SEARCH_BYTES {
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
    failure.rule("tree-size", wording::entries(size), "more").at(size)
}

fn endless(index: u64) -> Failure {
    let expected = format!("at most {MAX_ENTRY_BYTES} bytes");
    let violation =
        ENTRY_SIZE.broken(expected, format!("no entry's end in {MAX_SEARCH_BYTES} bytes"));
    Failure::of_entry(Kind::Tampering, index, &violation)
}
