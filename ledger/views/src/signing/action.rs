//! A proposal with its signers, as the audit report and the query `signatures` list it.

use std::collections::BTreeSet;
use std::fmt;

use serde::Serialize;
use sigledger_core::signing::{Outcome, ProposalRecord, ProposalStatus, Signer};
use sigledger_core::text::visible;
use sigledger_core::{Id, State, Timestamp};
use sigledger_replay::Unfinished;

use super::{Proposal, SignedBy};
use crate::Names;

/// What was proposed, who signed it, and which entries it became.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct SignedAction {
    /// The proposal's id.
    pub proposal: Id,
    /// Where the proposal stands.
    pub status: String,
    /// The action in a few words, which are safe to print.
    pub title: String,
    /// The index of the entry that made the proposal.
    pub index: u64,
    /// The time of that entry.
    pub at: Timestamp,
    /// The id of the operator who asked.
    pub requester: Id,
    /// That operator's name, or else their id.
    pub requester_name: String,
    /// The signatures that counted.
    pub signers: Vec<SignedBy>,
    /// The indexes of the steps that were made.
    pub steps: Vec<u64>,
    /// Whether the proposal got all the signatures that it needed.
    #[serde(skip)]
    pub(crate) is_complete: bool,
    /// How many distinct operators signed with a key of their own that was in force. A key that the
    /// action adds only shows that someone holds it, and a pipeline is not a person.
    #[serde(skip)]
    pub(crate) people: usize,
}

impl SignedAction {
    /// Describes a proposal that `state` has seen.
    pub(crate) fn of(proposal: &Proposal, state: &State, names: &Names<'_>) -> Option<Self> {
        let record = state.signing().proposal(&proposal.id)?;
        let mut signers = SignedBy::all(record, state, names);
        for by in &mut signers {
            by.fingerprint = proposal.signatures.get(&by.signer.entry)?.key().fingerprint();
        }
        let new_keys = BTreeSet::from_iter(proposal.claim.new_keys().map(|(key, _)| key.id()));
        let is_person = |by: &&Signer| {
            !new_keys.contains(&by.key)
                && state.signing().key(&by.key).is_some_and(|key| key.only.is_none())
        };
        let people = record.signers.iter().filter(is_person).map(|by| &by.operator);
        let title = proposal.claim.title(&|subject| names.name(Some(state), subject));
        Some(Self {
            proposal: proposal.id.clone(),
            status: Self::status(state, &proposal.id, record, state.at()),
            title: visible(&title).into_owned(),
            index: record.index,
            at: record.made_at,
            requester: record.requester.clone(),
            requester_name: names.called(Some(state), "operator", record.requester.as_str()),
            signers,
            steps: proposal.steps.clone(),
            is_complete: matches!(record.outcome, Some(Outcome::Done { .. })),
            people: BTreeSet::from_iter(people).len(),
        })
    }

    /// Where a proposal stands at `at`. One whose next step is due in this state is `running`.
    pub(crate) fn status(state: &State, id: &Id, record: &ProposalRecord, at: Timestamp) -> String {
        let is_running = || Unfinished::of(state).is_some_and(|due| due.proposal == *id);
        match state.proposal_status(id, record, at) {
            ProposalStatus::CutShort if is_running() => "running".to_owned(),
            status => status.to_string(),
        }
    }

    /// Says which entries the action became.
    pub(crate) fn made(&self) -> String {
        match self.steps[..] {
            [] => "no step was made".to_owned(),
            [only] => format!("entry {only}"),
            [first, .., last] => format!("{} steps in entries {first} to {last}", self.steps.len()),
        }
    }
}

impl fmt::Display for SignedAction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { proposal, title, index, at, .. } = self;
        let (requester, status) = (visible(&self.requester_name), self.status.replace('_', " "));
        writeln!(f, "{index:>7}  {at}  proposal:{proposal}, {status}: {}", self.made())?;
        writeln!(f, "{:9}{requester} asked to {title}", "")?;
        self.signers.iter().try_for_each(|SignedBy { signer, name, fingerprint }| {
            let (name, entry) = (visible(name), signer.entry);
            writeln!(f, "{:9}Signed by {name} in entry {entry}, with {fingerprint}", "")
        })
    }
}
