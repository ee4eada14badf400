//! Turning signing on, and setting how many people must sign.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{
    ActionKind, QUORUM_IS_REACHABLE, Quorum, SIGNING_ENABLED_ONCE, SIGNING_IS_ON,
    SIGNING_NAMES_ITS_KEYS, SshKey,
};
use crate::access::{Authority, Role};
use crate::meaning::{OcsfActivity, Severity, WithdrawsTrust};
use crate::rules::Violation;
use crate::text::{counted, listed};
use crate::transition::{Meaning, Names, Step, Transition};
use crate::{Id, PublicKey, Reason, State};

/// An admin turned signing on, for good. This is a grant even while signing is off.
///
/// This entry requires the `admin` role. It is allowed only if:
///
/// 1. Signing is off (`signing-enabled-once`).
/// 2. `keys` is every live signing key with its owner, in the order of the keys' ids, and
///    `recovery_key` is the one in force (`signing-names-its-keys`).
///
/// From here on every grant must be signed. What the console's word alone has prepared stops there:
/// every `approved` request to enroll is `pending` again, and no earlier token approves a request.
/// Every `waiting` command lapses, and an operator's release is removed from each `executed` one.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SigningEnabled {
    /// The first keys, each as its owner's id and the key.
    pub keys: Vec<(Id, SshKey)>,
    /// The recovery key, whose signature meets any quorum.
    pub recovery_key: PublicKey,
}

impl SigningEnabled {
    /// The event that fits this state.
    pub fn of(state: &State) -> Self {
        let keys =
            state.signing.live_keys().map(|(_, key)| (key.operator.clone(), key.key.clone()));
        Self { keys: keys.collect(), recovery_key: state.recovery_key() }
    }
}

impl Meaning for SigningEnabled {
    const SEVERITY: Severity = Severity::Serious;
    const OCSF: OcsfActivity = OcsfActivity::Enable;
    const WITHDRAWS_TRUST: WithdrawsTrust = WithdrawsTrust::No;

    fn sentence(&self, _: &Names<'_>) -> String {
        let keys = counted(self.keys.len() as u64, "key");
        format!(
            "Turned signing on with {keys}, so every step that gives trust now needs a signature"
        )
    }
}

impl Transition for SigningEnabled {
    fn authority(&self, _: &State) -> Authority {
        Authority::Role(Role::Admin)
    }

    fn apply(&self, step: &Step<'_>, state: &mut State) -> Result<(), Violation> {
        if let Some(index) = state.signing.enabled {
            return Err(SIGNING_ENABLED_ONCE.broken("signing to be off", format!("entry {index}")));
        }
        let expected = Self::of(state);
        if expected.keys != self.keys {
            let show = |keys: &[(Id, SshKey)]| {
                listed(keys.iter().map(|(owner, key)| format!("{} of {owner}", key.fingerprint())))
            };
            return Err(SIGNING_NAMES_ITS_KEYS.broken(show(&expected.keys), show(&self.keys)));
        }
        SIGNING_NAMES_ITS_KEYS.same(expected.recovery_key, self.recovery_key)?;
        Arc::make_mut(&mut state.signing).enabled = Some(step.index);
        state.approvals.handle_signing_enabled();
        state.fleet.withdraw_approvals(step)
    }
}

/// Admins set how many people must sign one kind of action.
///
/// This entry requires the `admin` role. It is allowed only if:
///
/// 1. Signing is on (`signing-is-on`).
/// 2. `signers` is at least 1. If the new quorum takes more people than the old one, that many admins
///    have a live key with no `only` and the signing role `admin` (both `quorum-is-reachable`).
///
/// A quorum *takes* `signers` people, and one more if the requester is not counted. The default is 1
/// signer, and the requester counts. The quorum of `signing` is always the most people that any
/// kind's setting takes, and counts the requester.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SigningQuorumSet {
    /// The kind of action.
    pub kind: ActionKind,
    /// How many distinct operators must sign.
    pub signers: u32,
    /// Whether the requester may be one of them. If not, the requester must sign as well.
    pub requester_counts: bool,
    /// The reason that the actor gave.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<Reason>,
}

impl Meaning for SigningQuorumSet {
    const SEVERITY: Severity = Severity::Serious;
    const OCSF: OcsfActivity = OcsfActivity::Update;
    const WITHDRAWS_TRUST: WithdrawsTrust = WithdrawsTrust::No;

    fn sentence(&self, _: &Names<'_>) -> String {
        let signatures = counted(self.signers.into(), "signature");
        let besides = if self.requester_counts { "" } else { " besides the requester's" };
        format!("Required {signatures}{besides} for {}", self.kind.in_words())
    }
}

impl Transition for SigningQuorumSet {
    fn authority(&self, _: &State) -> Authority {
        Authority::Role(Role::Admin)
    }

    fn apply(&self, _: &Step<'_>, state: &mut State) -> Result<(), Violation> {
        if state.signing.enabled.is_none() {
            return Err(SIGNING_IS_ON.broken("signing to be on", "that it is off"));
        }
        if self.signers == 0 {
            let none = QUORUM_IS_REACHABLE.broken("at least 1 signer", 0);
            return Err(none.saying("Signing cannot be turned off. Require at least 1 signature."));
        }
        let quorum = Quorum { signers: self.signers, requester_counts: self.requester_counts };
        let (people, admins) = (quorum.people(), state.admins_with_keys());
        let before = Arc::make_mut(&mut state.signing).quorums.insert(self.kind, quorum);
        if people > before.unwrap_or_default().people() && people as usize > admins {
            let expected = format!("{people} admins who have a signing key");
            return Err(QUORUM_IS_REACHABLE.broken(expected, admins).saying(
                "This quorum needs {expected}, and the ledger has {found}. Give more admins a signing key first.",
            ));
        }
        Ok(())
    }
}
