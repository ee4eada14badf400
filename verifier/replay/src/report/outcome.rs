//! The outcome of a replay.

use std::collections::BTreeMap;

use serde::Serialize;
use sigledger_core::content::Absences;
use sigledger_core::ledger::Epoch;
use sigledger_core::tree::Hash;
use sigledger_core::{Checkpoint, Digest, State, Vkey};

use super::{Blobs, Chain, Partial, Rechecked, Timestamps, left_out, summary};
use crate::signing::SigningSummary;
use crate::{
    Check, Coverage, Extent, Failure, Kind, Options, Status, Verdict, Warning, Witnessing,
};

/// What a replay found. Its `Display` form is the verifier's text output, and its serialised form
/// is the verifier's JSON output.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Report {
    /// The overall result.
    pub verdict: Verdict,
    /// What the evidence holds and proves, if it is an extract or a receipt. In that case `state`
    /// is `None`.
    pub extract: Option<Partial>,
    /// The evidence's checkpoint. It is serialised with its signatures, so that a saved report can
    /// anchor a later replay.
    #[serde(serialize_with = "as_text")]
    pub checkpoint: Option<Checkpoint>,
    /// The origin that the evidence's checkpoint claims.
    pub origin: Option<String>,
    /// The size that the checkpoint claims.
    pub size: Option<u64>,
    /// The root that the checkpoint claims.
    pub root: Option<Hash>,
    /// The trusted key that the evidence was checked against.
    pub signer: Option<Signer>,
    /// How each kind of check ended.
    pub checks: BTreeMap<Check, Status>,
    /// The first failure. It is there if the verdict is [`Verdict::Invalid`] or
    /// [`Verdict::Undecided`].
    pub failure: Option<Failure>,
    /// How many entries, counted from the first, the earlier checkpoint covers.
    pub anchored: u64,
    /// What the witnesses have cosigned, if a witness policy was given.
    pub witnesses: Option<Witnessing>,
    /// What the timestamps show, if the evidence has any or roots were given.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub timestamps: Option<Timestamps>,
    /// The ledger's keys, oldest first, up to the last accepted entry.
    pub keys: Vec<Epoch>,
    /// Counts of the blobs that the replayed entries name.
    pub blobs: Blobs,
    /// The blobs that the evidence lacks, and why. This is empty unless every entry was accepted.
    #[serde(rename = "left_out", serialize_with = "left_out::serialize")]
    pub absent: Absences,
    /// Counts of the checked signatures that are not the ledger key's.
    pub rechecked: Rechecked,
    /// What operators have signed. It is there with `state`, unless the replay was resumed.
    pub signing: Option<SigningSummary>,
    /// The state after the last entry, if every entry was accepted and the checkpoint covers them
    /// all.
    #[serde(serialize_with = "summary::serialize")]
    pub state: Option<State>,
    /// The warnings that the accepted entries gave.
    pub warnings: Vec<Warning>,
    /// The chain of [`Options::command`], if any entries were read.
    pub command: Option<Chain>,
    /// The period and the size of the export or the audit report, if one was made.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub exported: Option<Extent>,
}

fn as_text<S: serde::Serializer>(value: &Option<Checkpoint>, to: S) -> Result<S::Ok, S::Error> {
    value.as_ref().map(Checkpoint::to_string).serialize(to)
}

/// A trusted key.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Signer {
    /// The key.
    pub vkey: Vkey,
    /// The SHA-256 of the key's 32 raw bytes.
    pub fingerprint: Digest,
}

impl Report {
    pub(crate) fn new(options: Option<&Options>) -> Self {
        let since = options.and_then(|options| options.since.as_ref()).map(|_| Check::Since);
        let witnesses =
            options.and_then(|options| options.witness_policy.as_ref()).map(|_| Check::Witnesses);
        let timestamps =
            options.and_then(|options| options.tsa_roots.as_ref()).map(|_| Check::Timestamps);
        let grants = options.and_then(|options| options.signed_from).map(|_| Check::Grants);
        let checks = Check::OF_ENTRIES.into_iter().chain([Check::Tree, Check::Checkpoint]);
        let signer = options.map(|Options { key, .. }| Signer {
            vkey: key.clone(),
            fingerprint: key.public().fingerprint(),
        });
        Self {
            verdict: Verdict::Valid,
            extract: None,
            checkpoint: None,
            origin: None,
            size: None,
            root: None,
            signer,
            checks: checks
                .chain(grants)
                .chain(since)
                .chain(witnesses)
                .chain(timestamps)
                .map(|check| (check, Status::Unfinished))
                .collect(),
            failure: None,
            anchored: 0,
            witnesses: None,
            timestamps: None,
            keys: Vec::new(),
            blobs: Blobs::default(),
            absent: Absences::default(),
            rechecked: Rechecked::default(),
            signing: None,
            state: None,
            warnings: Vec::new(),
            command: None,
            exported: None,
        }
    }

    /// Returns the checkpoint. A valid report always has one.
    pub fn valid_checkpoint(&self) -> Result<&Checkpoint, Failure> {
        self.checkpoint.as_ref().ok_or_else(|| Failure::new(Kind::Unreadable, "no checkpoint"))
    }

    /// Returns the period that the evidence covers. It fails unless the evidence is valid.
    pub fn coverage(&self) -> Result<Coverage, Failure> {
        let whole = self.state.as_ref().map(|state| Coverage::of_ledger(state, state.at()));
        let part = self.extract.as_ref().map(|partial| partial.covers);
        whole.or(part).ok_or_else(|| Failure::usage("the evidence covers no period"))
    }

    /// Returns how many entries, counted from the first, the earlier checkpoint or a quorum of
    /// witnesses covers. Timestamps are left out, since the key's holder can have a rewritten history
    /// stamped too.
    pub fn anchored_by_any(&self) -> u64 {
        self.anchored.max(self.witnesses.as_ref().map_or(0, |witnesses| witnesses.covered))
    }

    /// Returns whether a trusted timestamp covers any entry.
    pub fn is_stamped(&self) -> bool {
        self.timestamps.as_ref().is_some_and(|timestamps| timestamps.covered > 0)
    }

    /// Records how a check ended, and returns whether it passed.
    pub(crate) fn record(&mut self, check: Check, outcome: Result<(), Failure>) -> bool {
        let Err(failure) = outcome else {
            self.checks.insert(check, Status::Ok);
            return true;
        };
        if failure.kind.verdict() == Verdict::Invalid {
            self.checks.insert(check, Status::Failed);
        }
        self.fail(failure);
        false
    }

    /// Records a failure, unless a more important one is recorded already. A failure that makes the
    /// evidence invalid outranks one that leaves it undecided. After that the lower index wins, and
    /// then the one that was recorded first.
    pub fn fail(&mut self, failure: Failure) {
        let rank = |failure: &Failure| {
            (failure.kind.verdict() == Verdict::Undecided, failure.index.unwrap_or(u64::MAX))
        };
        if self.failure.as_ref().is_none_or(|kept| rank(&failure) < rank(kept)) {
            self.verdict = failure.kind.verdict();
            self.failure = Some(failure);
        }
    }
}

/// Makes the report of a run that failed before any check began.
impl From<Failure> for Report {
    fn from(failure: Failure) -> Self {
        let mut report = Self::new(None);
        report.fail(failure);
        report
    }
}

/// Lets `?` turn a failure into the boxed report that a query returns as its error.
impl From<Failure> for Box<Report> {
    fn from(failure: Failure) -> Self {
        Box::new(failure.into())
    }
}
