//! Reads entries and hashes in the layout of c2sp.org/tlog-tiles.

use std::ops::Range;

use sigledger_core::MAX_ENTRY_BYTES;
use sigledger_core::tile::{TILE_WIDTH, TilePath};

use super::Files;
use crate::{Failure, Kind, wording};

const MAX_TILE_BYTES: u64 = (TILE_WIDTH * (2 + MAX_ENTRY_BYTES)) as u64;

/// Reads a tile or an entry bundle, and returns it with the path at which it was found. If a
/// partial one is absent, the full one that may have replaced it is read instead.
pub(super) fn read(
    files: &dyn Files,
    path: TilePath,
) -> Result<Option<(TilePath, Vec<u8>)>, Failure> {
    match files.read(&path.to_string(), MAX_TILE_BYTES)? {
        None if path.width < TILE_WIDTH => read(files, TilePath { width: TILE_WIDTH, ..path }),
        bytes => Ok(bytes.map(|bytes| (path, bytes))),
    }
}

/// Calls `push` with each wanted entry, until it returns false. A bundle is split one entry at a
/// time, so that damage is reported at the entry where it starts.
pub(super) fn entries(
    files: &dyn Files,
    wanted: Range<u64>,
    push: &mut dyn FnMut(&[u8]) -> bool,
) -> Result<(), Failure> {
    let size = wanted.end;
    for (index, first) in (wanted.start / TILE_WIDTH as u64..).zip(wanted.step_by(TILE_WIDTH)) {
        let end = size.min(first.saturating_add(TILE_WIDTH as u64));
        let wanted = TilePath { level: None, index, width: (end - first) as usize };
        let Some((path, bytes)) = read(files, wanted)? else {
            return Err(truncated(size, first, format!("{wanted} is missing.")));
        };
        let mut rest = bytes.as_slice();
        for entry in first..end {
            let next = rest.split_first_chunk().and_then(|(length, rest)| {
                rest.split_at_checked(u16::from_be_bytes(*length).into())
            });
            let (line, after) =
                next.ok_or_else(|| truncated(size, entry, format!("{path} ends early.")))?;
            if !push(line) {
                return Ok(());
            }
            rest = after;
        }
        if path == wanted && !rest.is_empty() {
            let failure = Failure::new(Kind::Tampering, format!("{path} has bytes to spare."));
            return Err(failure.rule("tree-size", wording::entries(end - first), "more").at(end));
        }
    }
    Ok(())
}

fn truncated(size: u64, found: u64, message: String) -> Failure {
    let failure = Failure::new(Kind::Truncation, message);
    failure.rule("tree-size", wording::entries(size), wording::entries(found)).at(found)
}
