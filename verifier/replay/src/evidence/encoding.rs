//! Streams a text file as UTF-8, however it was saved. A Windows shell writes UTF-16.

use std::io::{self, BufReader, Cursor, ErrorKind, Read};

/// Drops a byte order mark, and converts UTF-16 and UTF-32.
pub(super) fn as_utf8<'a>(file: &'a mut dyn Read) -> io::Result<Box<dyn Read + 'a>> {
    let mut start = Vec::new();
    file.take(4).read_to_end(&mut start)?;
    let (mark, width, big_endian) = match start[..] {
        [0xef, 0xbb, 0xbf, ..] => (3, 1, false),
        [0xff, 0xfe, 0, 0] => (4, 4, false),
        [0, 0, 0xfe, 0xff] => (4, 4, true),
        [0xff, 0xfe, ..] => (2, 2, false),
        [0xfe, 0xff, ..] => (2, 2, true),
        [b'{', 0, b'"', 0] => (0, 2, false),
        [0, b'{', 0, b'"'] => (0, 2, true),
        _ => (0, 1, false),
    };
    let file = Cursor::new(start.split_off(mark)).chain(file);
    if width == 1 {
        return Ok(Box::new(file));
    }
    Ok(Box::new(Wide { file: BufReader::new(file), width, big_endian, ready: Vec::new() }))
}

/// Converts UTF-16 or UTF-32 to UTF-8 as it is read.
struct Wide<R> {
    file: R,
    /// The number of bytes in a code unit.
    width: usize,
    big_endian: bool,
    /// Converted bytes that the caller has not read yet.
    ready: Vec<u8>,
}

impl<R: Read> Wide<R> {
    fn unit(&mut self) -> io::Result<Option<u32>> {
        let mut bytes = [0; 4];
        let bytes = &mut bytes[..self.width];
        match self.file.read_exact(bytes) {
            Err(error) if error.kind() == ErrorKind::UnexpectedEof => return Ok(None),
            outcome => outcome?,
        }
        if !self.big_endian {
            bytes.reverse();
        }
        Ok(Some(bytes.iter().fold(0, |unit, byte| unit << 8 | u32::from(*byte))))
    }
}

impl<R: Read> Read for Wide<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.ready.len() < buffer.len() {
            let Some(mut code) = self.unit()? else { break };
            if self.width == 2
                && (0xd800..0xdc00).contains(&code)
                && let Some(low @ 0xdc00..0xe000) = self.unit()?
            {
                code = 0x10000 + ((code - 0xd800) << 10) + (low - 0xdc00);
            }
            match char::from_u32(code) {
                Some(c) => self.ready.extend(c.encode_utf8(&mut [0; 4]).bytes()),
                // A bad code unit becomes an invalid byte. U+FFFD would not do, because an entry
                // may contain it, and damage must never read as valid.
                None => self.ready.push(0xff),
            }
        }
        let read = self.ready.as_slice().read(buffer)?;
        self.ready.drain(..read);
        Ok(read)
    }
}
