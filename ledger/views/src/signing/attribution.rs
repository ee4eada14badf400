//! What stands behind the name of the operator in an entry.

use std::fmt;

use serde::{Deserialize, Serialize};
use sigledger_core::signing::{Assurance, ProposalRecord, Signer, SshKey};
use sigledger_core::text::visible;
use sigledger_core::{Actor, Body, Id, State};

use crate::Names;

/// Who signed an entry. Its `Display` form says so in a few words, such as `signed by Ann and Bob`,
/// and is empty if `assurance` is `None`.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Attribution {
    /// What the entry rests on. It is `None` unless an operator or an API key is the actor, and for
    /// an entry that is itself a signature.
    pub assurance: Option<Backing>,
    /// The id of the proposal of which the entry is a step.
    pub proposal: Option<Id>,
    /// The signatures of that proposal.
    pub signers: Vec<SignedBy>,
}

/// What an entry in an operator's name rests on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Backing {
    /// Operators signed exactly this entry.
    Signed,
    /// The entry gives trust, and rests on the console's word.
    UnsignedGrant,
    /// The entry needs no signature and has none, so its actor is the console's word.
    Unsigned,
    /// The evidence is not a whole ledger, so it does not show who signed.
    Unchecked,
}

/// One signature of a proposal.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SignedBy {
    /// The key, its owner, and the entry that holds the signature.
    #[serde(flatten)]
    pub signer: Signer,
    /// The owner's name or id, or else `the recovery key`.
    pub name: String,
    /// The key's fingerprint, as `ssh-keygen -l` prints it.
    pub fingerprint: String,
}

impl Attribution {
    /// Finds out who signed an entry. `state` is the state after the entry, or any later one.
    pub fn of(entry: &Body, state: Option<&State>, names: &Names<'_>) -> Self {
        let backed = |assurance| Self { assurance, ..Self::default() };
        let Some(state) = state else {
            let is_person = matches!(entry.actor, Actor::Operator(_) | Actor::ApiKey(_));
            return backed(is_person.then_some(Backing::Unchecked));
        };
        match state.signing().assurance(entry) {
            Some(Assurance::Signed(id, record)) => Self {
                assurance: Some(Backing::Signed),
                proposal: Some(id.clone()),
                signers: SignedBy::all(record, state, names),
            },
            Some(Assurance::UnsignedGrant) => backed(Some(Backing::UnsignedGrant)),
            Some(Assurance::Unsigned) => backed(Some(Backing::Unsigned)),
            None => backed(None),
        }
    }
}

impl Backing {
    /// Returns the stable name, which is the one in JSON.
    pub fn name(self) -> &'static str {
        match self {
            Self::Signed => "signed",
            Self::UnsignedGrant => "unsigned_grant",
            Self::Unsigned => "unsigned",
            Self::Unchecked => "unchecked",
        }
    }
}

impl SignedBy {
    /// Returns the signatures of a proposal, oldest first.
    pub(crate) fn all(record: &ProposalRecord, state: &State, names: &Names<'_>) -> Vec<Self> {
        let describe = |signer: &Signer| {
            let (name, key) = match &signer.operator {
                Some(owner) => (
                    names.called(Some(state), "operator", owner.as_str()),
                    state.signing().key(&signer.key).map(|known| known.key.clone()),
                ),
                None => (
                    "the recovery key".to_owned(),
                    Some(SshKey::from(state.recovery_keys().at(signer.entry))),
                ),
            };
            // A new key signs before the step that adds it, so the state may not have it yet.
            let fingerprint = key.map(|key| key.fingerprint()).unwrap_or_default();
            Self { signer: signer.clone(), name, fingerprint }
        };
        record.signers.iter().map(describe).collect()
    }

    /// Returns one signature for each person, since a person may have signed with two keys.
    pub(crate) fn people(all: &[Self]) -> impl Iterator<Item = &Self> {
        let is_first = |(place, by): &(usize, &Self)| {
            all[..*place].iter().all(|earlier| earlier.signer.operator != by.signer.operator)
        };
        all.iter().enumerate().filter(is_first).map(|(_, by)| by)
    }

    /// Names the people who signed, such as `Ann, Bob and Carol`. It is safe to print.
    pub fn names(all: &[Self]) -> String {
        let names = Vec::from_iter(Self::people(all).map(|by| visible(&by.name)));
        match &names[..] {
            [first @ .., last] if !first.is_empty() => format!("{} and {last}", first.join(", ")),
            _ => names.concat(),
        }
    }
}

impl fmt::Display for Attribution {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.assurance {
            Some(Backing::Signed) => write!(f, "signed by {}", SignedBy::names(&self.signers)),
            Some(Backing::UnsignedGrant) => f.write_str("granted on the console's word"),
            Some(Backing::Unsigned) => f.write_str("on the console's word"),
            Some(Backing::Unchecked) => f.write_str("operators' signatures not checked"),
            None => Ok(()),
        }
    }
}
