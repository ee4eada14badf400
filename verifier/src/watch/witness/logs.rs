//! Keeps the last checkpoint that the witness has cosigned for each log, and decides whether to
//! cosign another.

use std::collections::BTreeMap;
use std::fs;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};

use sigledger_core::tree::{self, Head};
use sigledger_core::witness::{AddCheckpoint, Cosigner};
use sigledger_core::{Digest, Note, NoteError, Vkey};
use sigledger_host as host;
use sigledger_replay::Failure;

use crate::watch::service::log;

/// The most requests that are kept of each kind of conflict, for each log.
const MAX_CONFLICTS: usize = 64;

/// The logs that this witness cosigns for, and its key.
pub(crate) struct Logs {
    cosigner: Cosigner,
    /// The logs, by the SHA-256 of their origin in hex.
    logs: BTreeMap<String, Log>,
}

struct Log {
    keys: Vec<Vkey>,
    folder: PathBuf,
    /// This lock is held from reading the last checkpoint until the next one is durable. The file
    /// is the only copy, so a write with an unknown outcome cannot leave memory and disk in
    /// disagreement.
    lock: Mutex<()>,
}

/// The reason why a checkpoint was not cosigned, or was not found.
pub(super) enum Refusal {
    Malformed(String),
    Unsigned(String),
    Unknown,
    /// The request's old size is wrong. This is the size that was cosigned last.
    OtherSize(u64),
    Inconsistent(String),
    Storage(io::Error),
}

impl Logs {
    pub(crate) fn open(dir: &Path, cosigner: Cosigner, keys: Vec<Vkey>) -> Result<Self, Failure> {
        let mut logs = BTreeMap::new();
        for key in keys {
            let hash = origin_hash(key.name());
            let folder = dir.join("logs").join(&hash);
            let new = Log { keys: Vec::new(), folder, lock: Mutex::new(()) };
            logs.entry(hash).or_insert(new).keys.push(key);
        }
        for log in logs.values() {
            let made = [host::folder_of(&log.folder), &log.folder].map(host::create_private_dir);
            let checked = made.into_iter().collect::<io::Result<()>>().and_then(|()| log.record());
            checked.map_err(|error| Failure::unusable(log.folder.display(), error))?;
        }
        Ok(Self { cosigner, logs })
    }

    /// Handles an `add-checkpoint` request. It returns the cosignature's line, once the checkpoint
    /// is durable.
    pub(super) fn add(&self, body: &[u8]) -> Result<String, Refusal> {
        let malformed = |error: &dyn ToString| Refusal::Malformed(error.to_string());
        let text = str::from_utf8(body).map_err(|error| malformed(&error))?;
        let mut request: AddCheckpoint = text.parse().map_err(|error| malformed(&error))?;
        let (origin, head) = parse_head(&request.checkpoint)
            .ok_or_else(|| malformed(&"a checkpoint is an origin, a size and a root hash"))?;
        let log = self.logs.get(&origin_hash(origin)).ok_or(Refusal::Unknown)?;
        log.check_signatures(&request.checkpoint)?;
        request.checkpoint.keep_lines_by(&log.keys, &[]);
        if request.old_size > head.size {
            return Err(malformed(&"the old size is larger than the checkpoint's"));
        }

        let _lock = log.lock.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some((record, cosigned_head)) = log.record().map_err(Refusal::Storage)? {
            let outcome = check_extends(cosigned_head, &request, head);
            if cosigned_head.size == head.size && cosigned_head != head {
                log.save_conflict("fork", &record, &request);
            } else if let Err(Refusal::Inconsistent(_)) = outcome {
                log.save_conflict("unproved", &record, &request);
            }
            outcome?;
        } else {
            check_extends(Head::empty(), &request, head)?;
        }
        let line = self.cosigner.cosign(&request.checkpoint, host::now());
        let record = format!("{}{line}", request.checkpoint);
        // The cosignature may take the note over its limit of signatures, and such a record could
        // not be read back.
        record.parse::<Note>().map_err(|error| malformed(&error))?;
        host::write_durably(&log.folder.join("checkpoint"), record.as_bytes(), 0o644)
            .map_err(Refusal::Storage)?;
        Ok(line)
    }

    /// Returns the checkpoint that was cosigned last, with the log's signatures and this witness's.
    pub(super) fn latest(&self, origin_hash: &str) -> Result<String, Refusal> {
        let log = self.logs.get(origin_hash).ok_or(Refusal::Unknown)?;
        let _lock = log.lock.lock().unwrap_or_else(PoisonError::into_inner);
        let (record, _) = log.record().map_err(Refusal::Storage)?.ok_or(Refusal::Unknown)?;
        Ok(record.to_string())
    }
}

impl Log {
    /// Checks that at least one of the log's keys has signed the checkpoint, and that no signature
    /// which names one of them is invalid.
    fn check_signatures(&self, checkpoint: &Note) -> Result<(), Refusal> {
        let mut outcome = Err(Refusal::Unsigned("no trusted key of this log signed it".into()));
        for key in &self.keys {
            match checkpoint.verify(key) {
                Ok(()) => outcome = Ok(()),
                Err(NoteError::OtherKey { .. }) => {}
                Err(error) => return Err(Refusal::Unsigned(error.to_string())),
            }
        }
        outcome
    }

    /// Reads the checkpoint that was cosigned last, if there is one.
    fn record(&self) -> io::Result<Option<(Note, Head)>> {
        let text = match fs::read_to_string(self.folder.join("checkpoint")) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
            text => text?,
        };
        let record = text.parse().ok().and_then(|note| Some((parse_head(&note)?.1, note)));
        let damaged = "its checkpoint is damaged; put back the last one that this witness cosigned";
        record.map(|(head, note)| Some((note, head))).ok_or_else(|| io::Error::other(damaged))
    }

    /// Saves a conflicting request as evidence. Anyone can send a genuine checkpoint with a bad
    /// proof, so each kind of conflict has its own quota, and each checkpoint is saved only once.
    fn save_conflict(&self, kind: &str, record: &Note, request: &AddCheckpoint) {
        let (folder, claimed) = (self.folder.join(kind), request.checkpoint.text());
        let name = Digest::of(claimed.as_bytes()).hex();
        let path = folder.join(format!("{name}.request"));
        if path.exists() {
            return;
        }
        let write = || {
            host::create_private_dir(&folder)?;
            if fs::read_dir(&folder)?.count() >= 2 * MAX_CONFLICTS {
                return Err(io::Error::other(format!("it has {MAX_CONFLICTS} already")));
            }
            let cosigned = path.with_extension("cosigned");
            host::write_durably(&cosigned, record.to_string().as_bytes(), 0o644)?;
            host::write_durably(&path, request.to_string().as_bytes(), 0o644)
        };
        let kept = match write() {
            Ok(()) => format!("kept as {}", path.display()),
            Err(error) => format!("not kept in {}: {error}", folder.display()),
        };
        let [claimed, cosigned_head] =
            [claimed, record.text()].map(|text| text.lines().take(3).collect::<Vec<_>>().join(" "));
        log(format_args!(
            "conflict ({kind}): the log signed {claimed} after {cosigned_head}; {kept}"
        ));
    }
}

/// Checks that the request proves `head` to extend the head that was cosigned last.
fn check_extends(cosigned_head: Head, request: &AddCheckpoint, head: Head) -> Result<(), Refusal> {
    let refuse = |problem: &str| Err(Refusal::Inconsistent(problem.into()));
    match cosigned_head.size {
        size if size != request.old_size => Err(Refusal::OtherSize(size)),
        0 if head.size == 0 && head != Head::empty() => refuse("that is not the empty tree's root"),
        0 if !request.consistency.is_empty() => refuse("a proof from size 0 must be empty"),
        0 => Ok(()),
        _ => tree::check_consistency(cosigned_head, head, &request.consistency).or_else(|error| {
            refuse(&format!("it is not shown to extend {cosigned_head}: {error}"))
        }),
    }
}

/// Parses the origin and the head of any log's checkpoint, which may have extension lines after
/// them.
fn parse_head(checkpoint: &Note) -> Option<(&str, Head)> {
    let lines: Vec<_> = checkpoint.text().lines().collect();
    let [origin, size, root, ..] = lines[..] else { return None };
    let head = Head { size: size.parse().ok()?, root: root.parse().ok()? };
    (head.size.to_string() == size && !lines.contains(&"")).then_some((origin, head))
}

fn origin_hash(origin: &str) -> String {
    Digest::of(origin.as_bytes()).hex()
}
