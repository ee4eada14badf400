//! The numbered files in which timestamps travel, one timestamp on each line. A file that is full
//! never changes, and only a full file is followed by another.

use std::collections::HashSet;
use std::fmt;
use std::str::FromStr;

use base64::prelude::{BASE64_STANDARD, Engine};
use sigledger_core::{Checkpoint, Digest, FormatError, text};

use crate::layout::timestamps_name;
use crate::{Failure, Kind};

/// How many timestamps fill a file.
pub const STAMPS_PER_FILE: usize = 32;
/// The most files that are read, so that a server cannot keep a reader busy for ever.
const MAX_FILES: u64 = 1 << 18;

/// A checkpoint with a timestamp token that has not been checked. Its text form is its line in a
/// file.
#[derive(Clone, Debug)]
pub struct Stamp {
    /// The checkpoint, whose whole text is what was stamped.
    pub checkpoint: Checkpoint,
    /// The `TimeStampToken`, in DER.
    pub token: Vec<u8>,
}

impl fmt::Display for Stamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let checkpoint = BASE64_STANDARD.encode(self.checkpoint.to_string());
        let size = self.checkpoint.claimed_head().size;
        write!(f, "{size} {checkpoint} {}", BASE64_STANDARD.encode(&self.token))
    }
}

impl FromStr for Stamp {
    type Err = FormatError;

    fn from_str(line: &str) -> Result<Self, FormatError> {
        let refuse = |problem| FormatError::new("timestamp", problem);
        let [size, checkpoint, token] = Vec::from_iter(line.split_whitespace())[..] else {
            return Err(refuse("it is not a size, a checkpoint and a token"));
        };
        let decode = |field| BASE64_STANDARD.decode(field).map_err(|_| refuse("it is not base64"));
        let checkpoint = Checkpoint::parse(&String::from_utf8_lossy(&decode(checkpoint)?))?;
        if size != checkpoint.claimed_head().size.to_string() {
            return Err(refuse("its size is not its checkpoint's"));
        }
        Ok(Self { checkpoint, token: decode(token)? })
    }
}

/// Parses the file with this name.
pub fn parse_file(name: &str, bytes: &[u8]) -> Result<Vec<Stamp>, Failure> {
    let parse = |text: String| {
        text.lines().filter(|line| !line.trim().is_empty()).map(str::parse).collect()
    };
    text::decode(bytes).and_then(parse).map_err(|error| {
        let failure = Failure::new(Kind::Tampering, format!("{name} is damaged."));
        failure.rule("timestamp-format", "a timestamp on each line", error)
    })
}

/// Returns every timestamp, holding one file at a time. `read` returns the timestamps in the file
/// with a number, which are none if it is absent. An error is the last item.
pub fn read_all<E>(
    mut read: impl FnMut(u64) -> Result<Vec<Stamp>, E>,
) -> impl Iterator<Item = Result<Stamp, E>> {
    let files = (0..MAX_FILES).scan(true, move |has_more, number| {
        let file = has_more.then(|| read(number))?;
        *has_more = file.as_ref().is_ok_and(|stamps| stamps.len() >= STAMPS_PER_FILE);
        Some(file)
    });
    files.flat_map(|file| match file {
        Ok(stamps) => stamps.into_iter().map(Ok).collect(),
        Err(error) => vec![Err(error)],
    })
}

/// Adds timestamps to a set of files, and never drops or repeats one that they have. The default is
/// a set with no files.
#[derive(Default)]
pub struct StampFiles {
    /// The number of the first file that is not full, and its lines.
    number: u64,
    lines: Vec<String>,
    /// The digest of each token in the files.
    known: HashSet<Digest>,
}

impl StampFiles {
    /// Reads the files that are there. `read` is as for [`read_all`].
    pub fn open<E>(mut read: impl FnMut(u64) -> Result<Vec<Stamp>, E>) -> Result<Self, E> {
        let mut files = Self::default();
        loop {
            let stamps = read(files.number)?;
            files.known.extend(stamps.iter().map(|stamp| Digest::of(&stamp.token)));
            if stamps.len() < STAMPS_PER_FILE {
                files.lines = stamps.iter().map(|stamp| format!("{stamp}\n")).collect();
                return Ok(files);
            }
            files.number += 1;
        }
    }

    /// Returns whether the files have this timestamp.
    pub fn has(&self, stamp: &Stamp) -> bool {
        self.known.contains(&Digest::of(&stamp.token))
    }

    /// Adds the timestamps that are new, and calls `write` once with the name and the contents of
    /// each file that changes. After an error, the files must be opened again.
    pub fn add<E>(
        mut self,
        stamps: impl IntoIterator<Item = Result<Stamp, E>>,
        mut write: impl FnMut(&str, String) -> Result<(), E>,
    ) -> Result<Self, E> {
        let mut is_written = true;
        for stamp in stamps {
            let stamp = stamp?;
            if !self.known.insert(Digest::of(&stamp.token)) {
                continue;
            }
            self.lines.push(format!("{stamp}\n"));
            is_written = self.lines.len() == STAMPS_PER_FILE;
            if is_written {
                write(&timestamps_name(self.number), std::mem::take(&mut self.lines).concat())?;
                self.number += 1;
            }
        }
        if !is_written {
            write(&timestamps_name(self.number), self.lines.concat())?;
        }
        Ok(self)
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use sigledger_core::tree::Head;
    use sigledger_core::{LedgerKey, SecretKey, VerifiedCheckpoint};

    use super::*;

    #[test]
    fn files_keep_each_timestamp_once_and_in_order_however_they_are_filled() {
        let key = LedgerKey::new("example.com/log", SecretKey::from_seed(&[1; 32])).unwrap();
        let checkpoint = Checkpoint::from(VerifiedCheckpoint::sign(Head::empty(), &key));
        let stamp = |token| Ok(Stamp { checkpoint: checkpoint.clone(), token: vec![token] });
        let read = |files: &BTreeMap<String, String>, number| {
            let name = timestamps_name(number);
            parse_file(&name, files.get(&name).map_or(&[], String::as_bytes))
        };
        let mut files = BTreeMap::new();
        for (count, writes) in [(0, 0), (31, 1), (32, 1), (32, 0), (33, 1), (100, 3)] {
            let (opened, mut written) = (StampFiles::open(|n| read(&files, n)).unwrap(), 0);
            let write = |name: &str, text| {
                files.insert(name.to_owned(), text);
                written += 1;
                Ok::<_, Failure>(())
            };
            opened.add((0..count).map(stamp), write).unwrap();
            let tokens = read_all(|n| read(&files, n)).map(|stamp| stamp.unwrap().token[0]);
            assert_eq!((Vec::from_iter(tokens), written), (Vec::from_iter(0..count), writes));
        }
    }
}
