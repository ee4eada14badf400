//! What a caller asks the sequencer to append.

use std::sync::Arc;

use sigledger_core::signing::{ProposalExtended, ProposalMade, ProposalSigned};
use sigledger_core::source::EventRecorded;
use sigledger_core::withdrawal::Doubt;
use sigledger_core::{BlobRef, Draft, EventType, LedgerKey, Receipt, State};

use crate::{Error, Retry};

/// The answer to a proposal: one receipt for each of its entries, or the reason for having none.
pub(crate) type Outcome = Result<Vec<Receipt>, Error>;

/// Rewrites a draft, given the state just before it.
pub(super) type Revision = Arc<dyn Fn(Draft, &State) -> Draft + Send + Sync>;

/// Entries that go into the ledger together or not at all, with their blobs and secrets.
#[derive(Clone, Default)]
pub struct Proposal {
    pub(crate) drafts: Vec<Draft>,
    pub(crate) blobs: Vec<(BlobRef, Vec<u8>)>,
    pub(crate) secrets: Vec<(String, Vec<u8>)>,
    pub(crate) deleted_secrets: Vec<String>,
    /// Secrets that must still have these values when the proposal is judged.
    pub(crate) unchanged: Vec<(String, Vec<u8>)>,
    pub(crate) next_key: Option<LedgerKey>,
    pub(crate) retry: Option<Retry>,
    pub(crate) doubt: Option<Doubt>,
    pub(crate) guard: Option<fn(&State) -> bool>,
    pub(crate) revision: Option<Revision>,
    /// Whether to write to the store even if there is no entry to write.
    pub(crate) probe: bool,
}

impl Proposal {
    /// Adds an entry after those so far.
    pub fn draft(mut self, draft: Draft) -> Self {
        self.drafts.push(draft);
        self
    }

    /// Returns the entries that have been added so far.
    pub fn drafts(&self) -> &[Draft] {
        &self.drafts
    }

    /// Ends, in the same commit, all access that depends on `doubt`. Access that depends on an
    /// operator who leaves or loses a role is ended even without this call. An `access.kept` entry
    /// in the proposal exempts its item.
    pub fn doubting(self, doubt: Doubt) -> Self {
        Self { doubt: Some(doubt), ..self }
    }

    /// Adds a blob that one of the entries names.
    pub fn blob(mut self, bytes: Vec<u8>) -> Self {
        self.blobs.push((BlobRef::of(&bytes), bytes));
        self
    }

    /// Adds a secret, which the caller has sealed or hashed.
    pub fn secret(mut self, name: impl Into<String>, sealed: Vec<u8>) -> Self {
        self.secrets.push((name.into(), sealed));
        self
    }

    /// Deletes a secret, even if the proposal has no entry.
    pub fn without_secret(mut self, name: impl Into<String>) -> Self {
        self.deleted_secrets.push(name.into());
        Self { probe: true, ..self }
    }

    /// Refuses the proposal, with [`Error::Busy`], unless this secret is still as it was read.
    pub fn if_unchanged(mut self, name: impl Into<String>, sealed: Vec<u8>) -> Self {
        self.unchanged.push((name.into(), sealed));
        self
    }

    /// Supplies the private key to which one of the entries rotates.
    pub fn next_key(self, key: LedgerKey) -> Self {
        Self { next_key: Some(key), ..self }
    }

    /// Refuses the proposal unless `guard` accepts the state after it. The sequencer calls `guard`,
    /// so no other proposal can come between the check and the commit.
    pub fn guard(self, guard: fn(&State) -> bool) -> Self {
        Self { guard: Some(guard), ..self }
    }

    /// Has the sequencer pass each draft through `revise`, with the state just before it, so that an
    /// entry which is computed from the state cannot undo a concurrent change. `revise` must keep
    /// the draft's type.
    pub fn revised(self, revise: impl Fn(Draft, &State) -> Draft + Send + Sync + 'static) -> Self {
        Self { revision: Some(Arc::new(revise)), ..self }
    }

    /// Makes a repeat of this proposal get the first one's receipts instead of new entries.
    pub fn retry(self, retry: Option<Retry>) -> Self {
        Self { retry, ..self }
    }

    /// Whether every entry in it only takes trust away. Such a proposal has the first lane of the
    /// queue, and a console accepts it even while it refuses other writes. Signatures that come with
    /// such entries make no difference.
    pub fn only_withdraws_trust(&self) -> bool {
        let signing = [ProposalMade::NAME, ProposalExtended::NAME, ProposalSigned::NAME];
        let first_step = self.types().position(|name| !signing.contains(&name));
        let mut steps = self.drafts.iter().skip(first_step.unwrap_or(0));
        // A change of role comes with a doubt only if it is a demotion.
        steps.all(|draft| draft.only_withdraws_trust(self.doubt.is_some()))
    }

    /// Whether every entry in it is another system's event, which changes no trust.
    pub fn only_records_events(&self) -> bool {
        self.types().all(|name| name == EventRecorded::NAME)
    }

    fn types(&self) -> impl Iterator<Item = &'static str> {
        self.drafts.iter().map(|draft| draft.event().name())
    }
}

impl From<Draft> for Proposal {
    fn from(draft: Draft) -> Self {
        Self::default().draft(draft)
    }
}
