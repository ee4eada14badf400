//! Copies the console's timestamps to the mirror. It only adds to those that are there, since a
//! console that was restored may have lost some.

use anyhow::Result;
use sigledger_core::ledger::mirror_prefix;
use sigledger_replay::layout::timestamps_name;
use sigledger_replay::timestamp::{STAMPS_PER_FILE, StampFiles, parse_file, read_all};

use super::options::Mirror;
use crate::alerts::context::AlertsContext;
use crate::witness::timestamps;

/// The mirror's timestamps, and how many of the console's have been copied to them.
pub(super) struct Copied {
    files: StampFiles,
    count: u64,
}

/// Copies the timestamps that are new since `copied`. This function blocks.
pub(super) fn copy(
    context: &AlertsContext,
    mirror: &Mirror,
    copied: Option<Copied>,
) -> Result<Option<Copied>> {
    let count = timestamps::count(&context.notes)?;
    let done = copied.as_ref().map_or(0, |copied| copied.count);
    if done == count {
        return Ok(copied);
    }
    let prefix = mirror_prefix(context.ledger.view()?.state().ledger_key().name());
    let read = |number| {
        let name = format!("{prefix}/{}", timestamps_name(number));
        let found = mirror.destination.read(&name)?;
        anyhow::Ok(parse_file(&name, found.as_ref().map_or(&[], |found| &found.bytes))?)
    };
    let files = copied.map_or_else(|| StampFiles::open(read), |copied| Ok(copied.files))?;
    let first = done / STAMPS_PER_FILE as u64;
    let new = read_all(|number| anyhow::Ok(timestamps::file(&context.notes, first + number)?));
    let files = files.add(new, |name, text| {
        anyhow::ensure!(context.is_leading(), "another console has taken over");
        mirror.destination.overwrite(&format!("{prefix}/{name}"), text.into_bytes())
    })?;
    Ok(Some(Copied { files, count }))
}
