//! The ledger's keys, from the first to the one in force.

use serde::{Deserialize, Serialize};

use crate::access::{Authority, Role};
use crate::meaning::{OcsfActivity, Severity, WithdrawsTrust};
use crate::rules::Violation;
use crate::transition::{Meaning, Names, Step, Transition};
use crate::{
    Claim, Entry, Envelope, LedgerKey, PublicKey, Reason, State, Statement, Timestamp, Vkey,
};

/// The new key says: I take over from this one, and only this recovery key can replace me.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct SuccessionClaim {
    /// The key that is retired.
    pub previous: Vkey,
    /// The new key.
    pub ledger_key: Vkey,
    /// The recovery key in force. Without it, a thief of the retired key could put this statement
    /// after a first entry with their own, and recover the ledger in the eyes of the new key's auditors.
    pub recovery_key: PublicKey,
}

impl Claim for SuccessionClaim {
    const KIND: &'static str = "ledger.succession";
}

/// An admin replaced the ledger key. This is the last entry that the old key signs.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct KeyRotated {
    /// The new key's statement.
    pub statements: [Statement<SuccessionClaim>; 1],
    /// Until when checkpoints are signed by both keys, so that witnesses can be told of the new one.
    pub overlap_until: Timestamp,
    /// Why.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<Reason>,
}

impl KeyRotated {
    /// Has `next` sign that it takes over from `previous`.
    pub fn sign(
        origin: &str,
        previous: &Vkey,
        next: &LedgerKey,
        recovery_key: PublicKey,
        overlap_until: Timestamp,
    ) -> Self {
        let claim = SuccessionClaim {
            previous: previous.clone(),
            ledger_key: next.vkey().clone(),
            recovery_key,
        };
        Self {
            statements: [Statement::sign(claim, origin, next.secret())],
            overlap_until,
            reason: None,
        }
    }

    /// The key that an entry's line says comes next, if it is a rotation. It checks nothing: this
    /// lets signatures be checked ahead of the rules, which then say whether the key was right.
    pub fn announced_by(line: &[u8]) -> Option<Vkey> {
        let entry =
            Entry::decode(envelope_of_type(line, br#""type":"ledger.key_rotated""#)?).ok()?;
        Some(entry.event().get::<Self>()?.statements[0].unverified().ledger_key.clone())
    }
}

impl Meaning for KeyRotated {
    const SEVERITY: Severity = Severity::Serious;
    const OCSF: OcsfActivity = OcsfActivity::Update;
    const WITHDRAWS_TRUST: WithdrawsTrust = WithdrawsTrust::No;

    fn sentence(&self, _: &Names<'_>) -> String {
        format!("Replaced the ledger key with {}", self.statements[0].unverified().ledger_key)
    }
}

impl Transition for KeyRotated {
    fn authority(&self, _: &State) -> Authority {
        Authority::Role(Role::Admin)
    }

    fn apply(&self, step: &Step<'_>, state: &mut State) -> Result<(), Violation> {
        let mut keys = state.keys.clone();
        keys.rotate(self, Some(state.recovery_key()), step.index, step.at)?;
        check_new_key(state, keys.current())?;
        state.keys = keys;
        Ok(())
    }

    fn statements(&self) -> usize {
        1
    }
}

pub(super) fn check_new_key(state: &State, vkey: &Vkey) -> Result<(), Violation> {
    state.keys.check_new_key_id(vkey)?;
    state.check_key_unused(vkey.public())
}

/// Parses a line only if it has the type in `mark`, which most lines have not.
pub(super) fn envelope_of_type(line: &[u8], mark: &[u8]) -> Option<Envelope> {
    // In canonical form, a body ends with its type and version.
    let body = &line[..line.len().saturating_sub(crate::envelope::AFTER_BODY)];
    let mut windows = body[body.len().saturating_sub(62)..].windows(mark.len());
    // One byte rules out nearly all of them, and every entry comes here.
    windows.find(|window| window.get(2) == mark.get(2) && *window == mark)?;
    Envelope::parse(line).ok()
}
