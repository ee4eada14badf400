//! Keeps timestamps in the mirror: those that the ledger serves, and the monitor's own. No failure
//! here stops the monitor, since the entries are valid without them.

use std::fs;

use serde::{Deserialize, Serialize};
use sigledger_core::tree::head_at;
use sigledger_core::{Checkpoint, Timestamp};
use sigledger_host as host;
use sigledger_replay::timestamp::{STAMPS_PER_FILE, Stamp, StampFiles};
use sigledger_replay::{Evidence, Failure};
use sigledger_verify::tsa::Tsa;

use super::folder::{Folder, MIRROR};
use super::mirror::Mirror;
use crate::watch::service::log;

const SAVED: &str = "timestamps.json";
/// The most files that one poll copies, so that a server cannot keep the monitor from its work.
const FILES_PER_POLL: usize = 64;

#[derive(Default)]
pub(super) struct Timestamper {
    /// The mirror's files of timestamps, once they have been read.
    files: Option<StampFiles>,
    /// The problems that the last poll logged, so that they are not logged again.
    problems: Vec<String>,
}

/// What the next run needs to know. Losing it costs one early request, and a second look at the
/// ledger's timestamps.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
struct Saved {
    /// The number of the first of the ledger's files that may have something new.
    next_file: u64,
    /// The time of the last request to the monitor's authority, and why it failed.
    asked: Option<Timestamp>,
    failure: Option<String>,
    /// The size of the last checkpoint that this authority stamped.
    stamped: u64,
}

impl Timestamper {
    /// Brings the mirror's timestamps up to date. If the monitor has an authority, it returns how
    /// many entries that has stamped.
    pub(super) fn update(
        &mut self,
        tsa: Option<&Tsa>,
        ledger: &Evidence,
        mirror: &Mirror,
        folder: &Folder,
    ) -> Option<u64> {
        let read = folder.read(SAVED).ok().flatten().unwrap_or_default();
        let before: Saved = serde_json::from_slice(&read).unwrap_or_default();
        let (mut saved, mut problems) = (before.clone(), Vec::new());
        if let Err(failure) = self.copy(ledger, mirror, folder, &mut saved, &mut problems) {
            problems.push(format!("the ledger's timestamps are not copied: {failure}"));
        }
        if let Some(tsa) = tsa {
            let (size, now) = (mirror.head().size, host::now());
            if saved.stamped != size && tsa.may_ask(saved.asked, saved.failure.is_some(), now) {
                (saved.asked, saved.failure) = (Some(now), self.ask(tsa, mirror, folder).err());
                saved.stamped = if saved.failure.is_none() { size } else { saved.stamped };
            }
            let failure = saved.failure.iter();
            problems
                .extend(failure.map(|cause| format!("no timestamp from {}: {cause}", tsa.host())));
        }
        if saved != before {
            let written = folder.write(SAVED, &serde_json::to_vec(&saved).unwrap_or_default());
            problems.extend(written.err().map(|failure| failure.to_string()));
        }
        problems.iter().filter(|problem| !self.problems.contains(problem)).for_each(log);
        self.problems = problems;
        tsa.map(|_| saved.stamped)
    }

    fn ask(&mut self, tsa: &Tsa, mirror: &Mirror, folder: &Folder) -> Result<(), String> {
        let checkpoint = Checkpoint::parse(&mirror.checkpoint.to_string());
        let (stamp, _) = tsa.stamp(checkpoint.map_err(|error| error.to_string())?)?;
        self.keep(vec![stamp], mirror, folder).map_err(|failure| failure.to_string())
    }

    /// Copies the ledger's timestamps that are intact and on the mirror's history. Whether their
    /// authority is trusted is for the auditor to say.
    fn copy(
        &mut self,
        ledger: &Evidence,
        mirror: &Mirror,
        folder: &Folder,
        saved: &mut Saved,
        problems: &mut Vec<String>,
    ) -> Result<(), Failure> {
        let (origin, tiles) = (mirror.end.state.ledger_key().name(), mirror.tiles());
        for _ in 0..FILES_PER_POLL {
            let served = ledger.timestamps(saved.next_file)?;
            if served.is_empty() {
                // A console that was restored may have fewer files than it had.
                if saved.next_file > 0
                    && ledger.timestamps(saved.next_file - 1)?.len() < STAMPS_PER_FILE
                {
                    saved.next_file = 0;
                }
                break;
            }
            let (mut is_finished, mut new) = (served.len() >= STAMPS_PER_FILE, Vec::new());
            for stamp in served.into_iter().take(STAMPS_PER_FILE) {
                let head = stamp.checkpoint.claimed_head();
                if stamp.checkpoint.claimed_origin() != origin || self.files(mirror)?.has(&stamp) {
                    continue;
                }
                // The mirror will have these entries after the next poll.
                if head.size > mirror.head().size {
                    is_finished = false;
                    continue;
                }
                let cause = match stamp.check_intact() {
                    Err(error) => error.to_string(),
                    Ok(()) if head_at(&tiles, head.size)? != head => {
                        "it is on another history".into()
                    }
                    Ok(()) => {
                        new.push(stamp);
                        continue;
                    }
                };
                problems.push(format!("the ledger's timestamp on {head} is not copied: {cause}"));
            }
            self.keep(new, mirror, folder)?;
            if !is_finished {
                break;
            }
            saved.next_file += 1;
        }
        Ok(())
    }

    fn files(&mut self, mirror: &Mirror) -> Result<&StampFiles, Failure> {
        let files = self.take_files(mirror)?;
        Ok(self.files.insert(files))
    }

    fn take_files(&mut self, mirror: &Mirror) -> Result<StampFiles, Failure> {
        let open = || StampFiles::open(|number| mirror.evidence.timestamps(number));
        self.files.take().map_or_else(open, Ok)
    }

    fn keep(&mut self, new: Vec<Stamp>, mirror: &Mirror, folder: &Folder) -> Result<(), Failure> {
        let write = |name: &str, text: String| {
            let name = format!("{MIRROR}/{name}");
            fs::create_dir_all(host::folder_of(&folder.path(&name)))
                .map_err(|error| folder.unusable(&name, error))?;
            folder.write(&name, text.as_bytes())
        };
        self.files = Some(self.take_files(mirror)?.add(new.into_iter().map(Ok), write)?);
        Ok(())
    }
}
