//! What a replay shows about operators' signatures, and the demand that grants be signed.

use serde::Serialize;
use sigledger_core::signing::{Assurance, GRANT_IS_SIGNED, Outcome, SigningKey, SshKey};
use sigledger_core::{Body, Id, Name, State};

use crate::{Check, Failure, Kind, Options, ReplayedEntry, Report};

/// How much of a whole ledger operators have signed, and how much rests on the console's word.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct SigningSummary {
    /// The index of the entry that turned signing on.
    pub enabled: Option<u64>,
    /// The keys with which signing was turned on. No other key endorsed them.
    pub first_keys: Vec<FirstKey>,
    /// The recovery key in force, whose signature meets any quorum.
    pub recovery_key: RecoveryKey,
    /// How many grants were signed.
    pub signed_grants: u64,
    /// How many grants rest on the console's word.
    pub unsigned_grants: u64,
    /// The index of the last of those.
    pub last_unsigned_grant: Option<u64>,
    /// How many other entries are in an operator's name and have no signature, apart from those that
    /// make a proposal.
    pub unsigned_entries: u64,
    /// How many accounts were admitted on an identity provider's word, as the console reports it.
    pub provider_accounts: u64,
    /// The signed action in whose steps the evidence ends, if it does.
    pub unfinished: Option<Unfinished>,
}

/// A key with which signing was turned on.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct FirstKey {
    /// The key's id.
    pub id: Id,
    /// The fingerprint that `ssh-keygen -l` prints.
    pub fingerprint: String,
    /// The owner's id.
    pub operator: Id,
    /// The owner's name, if the caller has looked it up.
    pub operator_name: Option<Name>,
    /// The index of the entry that ended the key, if one has.
    pub ended: Option<u64>,
}

/// The recovery key in force.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct RecoveryKey {
    /// The key's id.
    pub id: Id,
    /// Whether it is still the key of entry 0, which set-up may have made on the console's host.
    pub is_first: bool,
    /// The index of the entry that introduced it.
    pub since: u64,
    /// Its fingerprint as an OpenSSH key, by which its signatures are listed.
    pub fingerprint: String,
}

/// A proposal that has all its signatures, and only some of its steps so far.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Unfinished {
    /// The proposal's id.
    pub proposal: Id,
    /// How many of its steps are still to come.
    pub steps_left: usize,
}

impl Unfinished {
    /// Returns the proposal whose next step is due in this state.
    pub fn of(state: &State) -> Option<Self> {
        let signing = Some(state.signing()).filter(|signing| signing.is_running())?;
        let done = signing.proposals().filter_map(|(id, record)| match record.outcome {
            Some(Outcome::Done { last, left }) => Some((last, id, left)),
            _ => None,
        });
        done.max().map(|(_, id, steps_left)| Self { proposal: id.clone(), steps_left })
    }
}

/// Returns whether this is one of the keys with which signing was turned on.
pub fn is_first_key(state: &State, key: &SigningKey) -> bool {
    let was_live = |index| key.added < index && key.ended.is_none_or(|ended| ended > index);
    state.signing().enabled().is_some_and(was_live)
}

/// Returns whether the entry only holds a claim for operators to sign. It does nothing by itself, so
/// it is not counted as unsigned.
pub fn is_proposal_text(entry: &Body) -> bool {
    matches!(entry.kind.as_str(), "proposal.made" | "proposal.extended")
}

/// Counts the entries in operators' names that need no signature and have none. The state does not
/// keep that number.
#[derive(Default)]
pub(crate) struct UnsignedEntries(u64);

impl UnsignedEntries {
    pub(crate) fn see(&mut self, ReplayedEntry { entry, state, .. }: ReplayedEntry<'_>) {
        let assurance = state.and_then(|state| state.signing().assurance(entry.body()));
        let is_unsigned = matches!(assurance, Some(Assurance::Unsigned));
        self.0 += u64::from(is_unsigned && !is_proposal_text(entry.body()));
    }

    /// Adds the summary to the report, and judges [`Options::signed_from`]. It does neither unless
    /// every entry was accepted. A resumed replay has not seen every entry, so it gets no summary.
    pub(crate) fn conclude(self, options: &Options, report: &mut Report) {
        let Some(state) = &report.state else { return };
        let demanded = options.signed_from.map(|from| check_signed_from(state, from));
        report.signing = options.resume.is_none().then(|| self.summary(state));
        if let Some(outcome) = demanded {
            report.record(Check::Grants, outcome);
        }
    }

    fn summary(self, state: &State) -> SigningSummary {
        let (signing, since) = (state.signing(), state.recovery_keys().since());
        let first_keys = signing.keys().filter(|(_, key)| is_first_key(state, key));
        let first_keys = first_keys.map(|(id, key)| FirstKey {
            id: id.clone(),
            fingerprint: key.key.fingerprint(),
            operator: key.operator.clone(),
            operator_name: None,
            ended: key.ended,
        });
        let vouched = state.access().operators().filter(|(_, account)| account.provider.is_some());
        SigningSummary {
            enabled: signing.enabled(),
            first_keys: first_keys.collect(),
            recovery_key: RecoveryKey {
                id: state.recovery_key().id(),
                is_first: since == 0,
                since,
                fingerprint: SshKey::from(state.recovery_key()).fingerprint(),
            },
            signed_grants: signing.signed_grants(),
            unsigned_grants: signing.unsigned_grants().len() as u64,
            last_unsigned_grant: signing.unsigned_grants().last(),
            unsigned_entries: self.0,
            provider_accounts: vouched.count() as u64,
            unfinished: Unfinished::of(state),
        }
    }
}

/// Checks that signing is on, and that no grant from the entry `from` on is unsigned.
fn check_signed_from(state: &State, from: u64) -> Result<(), Failure> {
    let (signing, last) = (state.signing(), state.size().saturating_sub(1));
    if from > last {
        let message = format!("--signed-from names entry {from}, and the last is {last}.");
        return Err(Failure::usage(message));
    }
    let refuse = |message, found| {
        let expected = format!("a signature on every grant from entry {from} on");
        Failure::new(Kind::Unsigned, message).rule(GRANT_IS_SIGNED.name, expected, found)
    };
    match (signing.unsigned_grants().find(|index| *index >= from), signing.enabled()) {
        (Some(index), _) => {
            let message = "This entry gives trust on the console's word. No operator signed it.";
            Err(refuse(message, "a grant with none").at(index))
        }
        (None, None) => {
            let message = "Signing is off, so the console can give trust in any operator's name.";
            Err(refuse(message, "that signing is off"))
        }
        (None, Some(_)) => Ok(()),
    }
}
