//! Reading a small text file, in whatever encoding an editor saved it.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use sigledger_core::text;
use zeroize::Zeroizing;

/// The most that [`read_text`] reads. Keys, tokens and certificate chains are far smaller.
const MAX_TEXT_BYTES: u64 = 1 << 20;

/// Reads a small text file, whatever its encoding. The path `-` means standard input.
///
/// Text that is not Unicode is read as Windows-1252. That guess is safe only for text that is
/// verified afterwards, as keys, tokens, signatures and licenses are.
pub fn read_text(path: &Path) -> io::Result<Zeroizing<String>> {
    let source: Box<dyn Read> =
        if path == Path::new("-") { Box::new(io::stdin()) } else { Box::new(File::open(path)?) };
    let mut bytes = Zeroizing::new(Vec::new());
    if source.take(MAX_TEXT_BYTES + 1).read_to_end(&mut bytes)? as u64 > MAX_TEXT_BYTES {
        return Err(io::Error::other("it is larger than 1 MiB"));
    }
    let text = text::decode(&bytes).or_else(|error| match bytes.contains(&0) {
        true => Err(io::Error::other(error)),
        false => {
            text::decode(encoding_rs::WINDOWS_1252.decode_without_bom_handling(&bytes).0.as_bytes())
                .map_err(io::Error::other)
        }
    });
    text.map(Zeroizing::new)
}
