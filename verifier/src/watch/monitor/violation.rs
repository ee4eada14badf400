//! Tells a fork from a rollback, and saves the evidence of any violation.

use serde::Deserialize;
use sigledger_core::Checkpoint;
use sigledger_core::tile::{TILE_WIDTH, TilePath, read_bundle};
use sigledger_core::tree::{check_consistency, head_at, prove_consistency};
use sigledger_replay::wording::entries;
use sigledger_replay::{Failure, Kind, Report};

use super::folder::Folder;
use super::mirror::{Mirror, signed_by};
use super::remote::Remote;
use super::tiles::{Tiles, WIDTH, bundle_of};

pub(super) const VIOLATION: &str = "violation";
pub(super) const REPORT: &str = "violation/report.json";
const TWO_HISTORIES: &str = "The ledger key signed two histories.";

/// The reason why a poll failed. For a violation, it has the files that prove it.
pub(super) struct PollFailure {
    pub(super) report: Box<Report>,
    files: Vec<(String, Vec<u8>)>,
}

impl From<Report> for PollFailure {
    fn from(report: Report) -> Self {
        Self { report: Box::new(report), files: Vec::new() }
    }
}

impl From<Failure> for PollFailure {
    fn from(failure: Failure) -> Self {
        Report::from(failure).into()
    }
}

impl PollFailure {
    pub(super) fn failure(&self) -> Failure {
        self.report.failure.clone().unwrap_or_else(|| Failure::usage("internal error"))
    }

    pub(super) fn with(mut self, name: &str, text: impl ToString) -> Self {
        self.files.push((name.into(), text.to_string().into_bytes()));
        self
    }

    /// Adds the checkpoints of the server and of the mirror, and the entries of both from the
    /// faulty one to the end of its bundle.
    pub(super) fn with_both_sides(mut self, remote: &Remote, mirror: Option<&Mirror>) -> Self {
        let (served, head) = (&remote.checkpoint, remote.checkpoint.claimed_head());
        self.report.origin = Some(served.claimed_origin().into());
        (self.report.size, self.report.root) = (Some(head.size), Some(head.root));
        if let Some(index) = self.failure().index {
            self.add_entries("served", index, head.size, |name| remote.take_or_read(name));
            if let Some(mirror) = mirror {
                self.add_entries("held", index, mirror.head().size, |name| {
                    mirror.evidence.file(name)
                });
            }
        }
        match mirror {
            Some(mirror) => self.with("held.checkpoint", &mirror.checkpoint),
            None => self,
        }
        .with("served.checkpoint", served)
    }

    /// Writes the folder `violation`. The monitor fails for as long as that folder exists.
    pub(super) fn save(self, folder: &Folder) -> Result<(), Failure> {
        let json = serde_json::to_string_pretty(&self.report);
        let (json, text) = (json.map_err(|e| folder.unusable(REPORT, e))?, self.report.to_string());
        folder.finish_pending()?;
        for (name, bytes) in self.with("report.json", json).with("report.txt", text).files {
            folder.stage(&format!("{VIOLATION}/{name}"), &bytes)?;
        }
        folder.commit_folder(VIOLATION)
    }

    fn add_entries(
        &mut self,
        side: &str,
        index: u64,
        size: u64,
        read: impl Fn(&str) -> Result<Option<Vec<u8>>, Failure>,
    ) {
        let wanted = bundle_of(index, size);
        let paths = [wanted, TilePath { width: TILE_WIDTH, ..wanted }].into_iter();
        let mut found = paths.filter_map(|path| Some((path, read(&path.to_string()).ok()??)));
        let Some((path, bundle)) = (index < size).then(|| found.next()).flatten() else { return };
        self.files.push(match read_bundle(&bundle, path.width) {
            Ok(lines) => {
                let lines = lines.into_iter().take(wanted.width).skip((index % WIDTH) as usize);
                (format!("{side}.jsonl"), lines.flat_map(|line| [line, b"\n"].concat()).collect())
            }
            Err(_) => (format!("{side}.bundle"), bundle),
        });
    }
}

/// Returns the violation that an earlier poll saved, if there is one.
pub(super) fn load_saved(folder: &Folder) -> Result<Option<Failure>, Failure> {
    #[derive(Default, Deserialize)]
    struct Saved {
        kind: String,
        index: Option<u64>,
        rule: Option<String>,
        expected: Option<String>,
        found: Option<String>,
        message: String,
    }
    if !folder.path(VIOLATION).exists() {
        return Ok(None);
    }
    let report = serde_json::from_slice(&folder.read(REPORT)?.unwrap_or_default());
    let report: serde_json::Value = report.unwrap_or_default();
    let Saved { kind, index, rule, expected, found, message } =
        Saved::deserialize(&report["failure"]).unwrap_or_else(|_| Saved {
            message: "The report of an earlier violation is damaged.".into(),
            ..Saved::default()
        });
    let kinds = [Kind::Fork, Kind::Rollback, Kind::BrokenRule, Kind::Truncation, Kind::WrongKey];
    let kind = kinds.into_iter().chain([Kind::Unwitnessed]).find(|known| known.name() == kind);
    let mut failure = Failure::new(kind.unwrap_or(Kind::Tampering), message);
    (failure.index, failure.rule, failure.expected, failure.found) = (index, rule, expected, found);
    Ok(Some(failure))
}

impl Mirror {
    /// Returns a fork or a rollback, if the ledger's own signature and hashes prove one.
    pub(super) fn fork_or_rollback(&self, remote: &Remote) -> Result<Option<PollFailure>, Failure> {
        let (served, mirrored) = (remote.checkpoint.claimed_head(), self.head());
        if served == mirrored || !signed_by(&remote.checkpoint, &self.end.state).1 {
            return Ok(None);
        }
        let theirs = Tiles::new(&remote.evidence, served.size);
        let (mut fork, proof) = if served.size <= mirrored.size {
            let Some(fork) = self.fork(&remote.checkpoint, TWO_HISTORIES, "since-root")? else {
                let failure = Failure::new(Kind::Rollback, "The ledger is shorter than it was.");
                let expected = format!("{} or more", entries(mirrored.size));
                return Ok(Some(failure.rule("since-size", expected, entries(served.size)).into()));
            };
            (fork, prove_consistency(&self.tiles(), served.size, mirrored.size)?)
        } else {
            // The proof ties the head that the server's tiles give for the mirror's size to the
            // checkpoint that the server signed.
            let then = head_at(&theirs, mirrored.size)?;
            let proof = prove_consistency(&theirs, mirrored.size, served.size)?;
            if then == mirrored || check_consistency(then, served, &proof).is_err() {
                return Ok(None);
            }
            (Failure::new(Kind::Fork, TWO_HISTORIES).rule("since-root", mirrored, then), proof)
        };
        fork.index = self.tiles().first_difference(&theirs, mirrored.size.min(served.size)).ok();
        let proof: String = proof.iter().map(|hash| format!("{hash}\n")).collect();
        Ok(Some(PollFailure::from(fork).with("consistency", proof)))
    }

    /// Returns the failure for a fork, if `checkpoint` disagrees with the mirror. The checkpoint
    /// must be signed by the ledger, and be no larger than the mirror.
    pub(super) fn fork(
        &self,
        checkpoint: &Checkpoint,
        message: &str,
        rule: &str,
    ) -> Result<Option<Failure>, Failure> {
        let signed = checkpoint.claimed_head();
        let mirrored = head_at(&self.tiles(), signed.size)?;
        if mirrored == signed {
            return Ok(None);
        }
        // A damaged tile in the mirror must not be blamed on the ledger.
        let proof = prove_consistency(&self.tiles(), mirrored.size, self.head().size)?;
        if mirrored.size > 0 && check_consistency(mirrored, self.head(), &proof).is_err() {
            let problem = "the mirror's tiles are damaged; keep its checkpoint and use a new --dir";
            return Err(Failure::usage(problem));
        }
        Ok(Some(Failure::new(Kind::Fork, message).rule(rule, mirrored, signed)))
    }
}
