//! The outcome of a replay. Its serialised form is the verifier's JSON output.

use std::collections::BTreeMap;

use serde::Serialize;
use sigledger_core::content::Absences;
use sigledger_core::ledger::Epoch;
use sigledger_core::license::LicenseImported;
use sigledger_core::policy::PolicySigned;
use sigledger_core::text::visible;
use sigledger_core::tree::Hash;
use sigledger_core::{Checkpoint, Digest, Event, State, Vkey};

use crate::{Chain, Extent, Failure, Kind, Options, Partial, Witnessing, left_out, summary};

/// What a replay found. Its `Display` form is the verifier's text output.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Report {
    /// The answer.
    pub verdict: Verdict,
    /// What an extract or a receipt holds and proves, if the evidence is one. Then there is no state.
    pub extract: Option<Partial>,
    /// The evidence's checkpoint.
    #[serde(skip)]
    pub checkpoint: Option<Checkpoint>,
    /// The origin that the evidence's checkpoint claims.
    pub origin: Option<String>,
    /// The size that it claims.
    pub size: Option<u64>,
    /// The root that it claims.
    pub root: Option<Hash>,
    /// The key that the evidence was judged by.
    pub signer: Option<Signer>,
    /// How each kind of check ended.
    pub checks: BTreeMap<Check, Status>,
    /// The first failure. It is there if the verdict is [`Verdict::Invalid`] or [`Verdict::Undecided`].
    pub failure: Option<Failure>,
    /// How many entries, from the first, an earlier checkpoint vouches for.
    pub anchored: u64,
    /// What the policy's witnesses vouch for, if a policy was given.
    pub witnesses: Option<Witnessing>,
    /// The ledger's keys, oldest first, as far as the entries held.
    pub keys: Vec<Epoch>,
    /// The blobs that the replayed entries name.
    pub blobs: Blobs,
    /// Those of them that the evidence lacks, and why. It is empty unless all the entries held.
    #[serde(rename = "left_out", serialize_with = "left_out::serialize")]
    pub absent: Absences,
    /// The signatures in them that are not the ledger key's.
    pub rechecked: Rechecked,
    /// What the entries add up to, if all of them hold and the checkpoint covers them.
    #[serde(serialize_with = "summary::serialize")]
    pub state: Option<State>,
    /// The warnings in the entries that held.
    pub warnings: Vec<Warning>,
    /// The chain of [`Options::command`], if any entries were read.
    pub command: Option<Chain>,
    /// What the export or the audit report holds, if one was made.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub exported: Option<Extent>,
}

/// Whether the evidence holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Verdict {
    /// It is a whole ledger, and it holds.
    Valid,
    /// It is an extract that holds, and [`Options::partial`] accepts that. No rule was checked.
    ValidExtract,
    /// It is a receipt that holds, and [`Options::partial`] accepts that. No rule was checked.
    ValidReceipt,
    /// It does not hold.
    Invalid,
    /// The verifier could not judge.
    Undecided,
}

/// A kind of check.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Check {
    /// Each entry is canonical JSON with the fields of its format.
    CanonicalForm,
    /// The ledger key signed each entry.
    Signatures,
    /// Each entry's `index`, `prev` and `follows` are right.
    Links,
    /// Each blob that must be there is there, and each that is there is the one that its entry names.
    Blobs,
    /// The entries hash to the checkpoint's root.
    Tree,
    /// The ledger key signed the checkpoint.
    Checkpoint,
    /// Each entry was allowed in the state before it.
    Rules,
    /// An extract holds all that it says it does.
    Scope,
    /// The evidence extends the earlier checkpoint.
    Since,
    /// A quorum of the policy's witnesses has cosigned it.
    Witnesses,
}

/// How a check ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Status {
    /// It ran to the end and held.
    Ok,
    /// It did not hold.
    Failed,
    /// Something else stopped it before the end.
    Unfinished,
    /// The options left it out, or it takes the whole ledger.
    Skipped,
}

/// A trusted key.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Signer {
    /// The key.
    pub vkey: Vkey,
    /// The SHA-256 of its 32 raw bytes.
    pub fingerprint: Digest,
}

/// A count of blobs. One that several entries name counts once for each.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Blobs {
    /// Those that were there, and held.
    pub checked: u64,
    /// Those that were not there, for any cause. [`Report::absent`] has the causes.
    pub withheld: u64,
}

/// A count of the signatures that others than the console made. A quick run checks them too.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Rechecked {
    /// Statements, which include each pack's list of its files.
    pub statements: u64,
    /// Policy files whose own signature held.
    pub policy_files: u64,
    /// Policy files that were not there, so that their own signature could not be checked.
    pub policy_files_withheld: u64,
    /// License bundles.
    pub licenses: u64,
}

/// Something that the rules allow, and that an auditor must know.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Warning {
    /// Its stable name.
    pub name: String,
    /// How many entries gave it.
    pub count: u64,
    /// The index of the first.
    pub index: u64,
    /// What happened there.
    pub detail: String,
}

impl Warning {
    /// The warnings that the rules have given up to this state.
    pub(crate) fn all_of(state: &State) -> Vec<Self> {
        let warnings = state.warnings().map(|(name, warned)| Self {
            name: name.to_owned(),
            count: warned.count,
            index: warned.first,
            detail: visible(&warned.detail).into_owned(),
        });
        warnings.collect()
    }
}

impl Check {
    /// The checks that are made entry by entry.
    pub(crate) const OF_ENTRIES: [Self; 5] =
        [Self::CanonicalForm, Self::Signatures, Self::Links, Self::Blobs, Self::Rules];
}

impl Rechecked {
    /// Adds an event that has held, with the count of its blobs.
    pub(crate) fn count(&mut self, event: &Event, blobs: Blobs) {
        self.statements += event.statements() as u64;
        self.licenses += u64::from(event.get::<LicenseImported>().is_some());
        if event.get::<PolicySigned>().is_some() {
            self.policy_files += blobs.checked;
            self.policy_files_withheld += blobs.withheld;
        }
    }
}

impl Report {
    pub(crate) fn new(options: Option<&Options>) -> Self {
        let since = options.and_then(|options| options.since.as_ref()).map(|_| Check::Since);
        let witnesses =
            options.and_then(|options| options.witness_policy.as_ref()).map(|_| Check::Witnesses);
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
                .chain(since)
                .chain(witnesses)
                .map(|check| (check, Status::Unfinished))
                .collect(),
            failure: None,
            anchored: 0,
            witnesses: None,
            keys: Vec::new(),
            blobs: Blobs::default(),
            absent: Absences::default(),
            rechecked: Rechecked::default(),
            state: None,
            warnings: Vec::new(),
            command: None,
            exported: None,
        }
    }

    /// The checkpoint of a report that is valid.
    pub(crate) fn signed(&self) -> Result<&Checkpoint, Failure> {
        self.checkpoint.as_ref().ok_or_else(|| Failure::new(Kind::Unreadable, "no checkpoint"))
    }

    /// Records how a check ended, and returns whether it held.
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

    /// Keeps the failure that matters most: a proven one before a doubt, then the lowest index,
    /// then the first recorded.
    pub(crate) fn fail(&mut self, failure: Failure) {
        let rank = |failure: &Failure| {
            (failure.kind.verdict() == Verdict::Undecided, failure.index.unwrap_or(u64::MAX))
        };
        if self.failure.as_ref().is_none_or(|kept| rank(&failure) < rank(kept)) {
            self.verdict = failure.kind.verdict();
            self.failure = Some(failure);
        }
    }
}

/// The report of a run that ended before any check began.
impl From<Failure> for Report {
    fn from(failure: Failure) -> Self {
        let mut report = Self::new(None);
        report.fail(failure);
        report
    }
}
