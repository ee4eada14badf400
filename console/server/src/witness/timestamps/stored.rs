//! The notes that hold the timestamps, and the outcome of the requests for them.

use serde::{Deserialize, Serialize};
use sigledger_core::{Checkpoint, Timestamp};
use sigledger_replay::timestamp::{Attested, STAMPS_PER_FILE, Stamp, read_all};
use sigledger_runtime::http::{Answer, Refusal};
use sigledger_runtime::notes::{Notes, note};

/// The note with the [`Latest`] timestamp. Only the leader writes it.
pub(super) const LATEST: &str = "timestamps/latest";
/// The note with the time of the leader's last request.
pub(super) const ASKED: &str = "timestamps/asked";
/// The note that is there while the authority is [`Failing`].
pub(super) const FAILING: &str = "timestamps/failing";

#[derive(Serialize, Deserialize)]
pub(super) struct Latest {
    /// How many timestamps the files have, with this one.
    pub(super) count: u64,
    pub(super) size: u64,
    pub(super) authority: String,
    pub(super) at: Timestamp,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Failing {
    pub(super) since: Timestamp,
    /// The time of the last failure, and its cause.
    pub(super) at: Timestamp,
    pub(super) cause: String,
}

/// Returns how many timestamps the files have.
pub(crate) fn count(notes: &Notes) -> Answer<u64> {
    Ok(notes.get::<Latest>(LATEST)?.map_or(0, |latest| latest.count))
}

/// Returns the timestamps in the file with this number.
pub(crate) fn file(notes: &Notes, number: u64) -> Answer<Vec<Stamp>> {
    lines(notes, number)?.iter().map(|line| line.parse().map_err(Refusal::internal)).collect()
}

/// Returns the timestamps that a replay up to `checkpoint` can use.
pub(crate) fn within(
    notes: &Notes,
    checkpoint: &Checkpoint,
) -> impl Iterator<Item = Answer<Stamp>> {
    let is_within = |Stamp { checkpoint: stamped, .. }: &Stamp| {
        stamped.claimed_origin() == checkpoint.claimed_origin()
            && stamped.claimed_head().size <= checkpoint.claimed_head().size
    };
    read_all(|number| file(notes, number))
        .filter(move |stamp| stamp.as_ref().map_or(true, is_within))
}

/// Adds a timestamp to the files.
pub(super) async fn append(notes: &Notes, stamp: &Stamp, attested: Attested) -> Answer<()> {
    let before = count(notes)?;
    let number = before / STAMPS_PER_FILE as u64;
    let mut lines = lines(notes, number)?;
    lines.push(stamp.to_string());
    let (Attested { authority, at }, size) = (attested, stamp.checkpoint.claimed_head().size);
    let latest = Latest { count: before + 1, size, authority, at };
    notes.write(vec![note(file_note(number), &lines), note(LATEST, &latest)]).await
}

/// Returns the name of the note with an export's own timestamp. Any console may write that, so it
/// is not in the files, which have one writer.
pub(super) fn export_note(checkpoint: &Checkpoint) -> String {
    format!("timestamps/exports/{}", checkpoint.claimed_head().root)
}

fn lines(notes: &Notes, number: u64) -> Answer<Vec<String>> {
    Ok(notes.get(&file_note(number))?.unwrap_or_default())
}

fn file_note(number: u64) -> String {
    format!("timestamps/files/{number}")
}
