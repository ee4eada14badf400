//! Recovery: continuing under a new key after the console has lost all its secrets, or the end of
//! its history.

use serde::{Deserialize, Serialize};

use super::rotation::check_new_key;
use super::{Abandoned, HISTORY_ABANDONED, LEDGER_RECOVERED, RecoveryClaim};
use crate::access::{Authority, Role};
use crate::meaning::{OcsfActivity, Severity, WithdrawsTrust};
use crate::rules::Violation;
use crate::transition::{Meaning, Names, Step, Transition};
use crate::{Actor, Reason, State, Statement, Vkey};

/// The recovery key replaced a lost ledger key. This is the first entry that the new key signs.
///
/// The console writes this entry. It is allowed only if:
///
/// 1. The statement opens, and its key is the recovery key in force (`statement-signer`).
/// 2. `size` is the entry's index (`recovery-continues-ledger`).
/// 3. `ledger_key` has the ledger's first origin, and its origin is not `abandoned.origin`
///    (`key-names-origin`).
/// 4. `root` is the root of the entries before this one (`recovery-continues-ledger`).
/// 5. Without `abandoned`, `ledger_key` has the origin in force. With it, `abandoned.origin` is the
///    origin in force, and `ledger_key` has an origin that none of the ledger's keys has had
///    (`key-names-origin`).
/// 6. None of the ledger's keys has the new key's id (`rotation-needs-new-key`), and the new key is
///    unused.
/// 7. The operator `admin` exists (`actor-exists`), is active (`actor-is-active`), is an admin
///    (`actor-has-role`) and is local (`account-keeps-its-provider`).
///
/// The entry gives the warning `ledger-recovered`, and `ledger_key` is in force. Every API key is
/// revoked, and every account loses its password, authenticator, passkeys, waiver and invitation.
/// Every lease ends, and no provider is active until it is configured again. No code-signing key is
/// active, and every `waiting` command lapses for good. Sensors, approvers, pre-approvals, tokens,
/// CAs and policy keys are unchanged.
///
/// With `abandoned`, whose size and root are not checked, the entry also gives the warning
/// `history-abandoned`. Every token, pre-approval and open command then lapses for good, every
/// `approved` request is `pending` again, and every enrolled sensor is quarantined.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct LedgerRecovered {
    /// The recovery key's statement.
    pub statements: [Statement<RecoveryClaim>; 1],
    /// The reason that the actor gave.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<Reason>,
}

impl LedgerRecovered {
    /// The new ledger key. It is not verified until the rules have accepted the entry.
    pub fn new_key(&self) -> &Vkey {
        &self.statements[0].unverified().ledger_key
    }

    /// The checkpoint of the lost history, if any. It is not verified until the rules have accepted
    /// the entry.
    pub fn abandoned(&self) -> Option<&Abandoned> {
        self.statements[0].unverified().abandoned.as_ref()
    }

    /// The name and detail of each warning that this recovery raises.
    pub fn warnings(&self) -> impl Iterator<Item = (&'static str, String)> {
        let (key, kept) = (self.new_key(), self.statements[0].unverified().size);
        let replaced = format!("the recovery key replaced the ledger key with key {}", key.id());
        let lost = self.abandoned().map(|Abandoned { origin, size, .. }| {
            format!(
                "{origin} had {size} entries or more; the first {kept} were kept, and it goes on as {}",
                key.name()
            )
        });
        [(LEDGER_RECOVERED, replaced)].into_iter().chain(lost.map(|lost| (HISTORY_ABANDONED, lost)))
    }
}

impl Meaning for LedgerRecovered {
    const SEVERITY: Severity = Severity::Serious;
    const OCSF: OcsfActivity = OcsfActivity::Update;
    const WITHDRAWS_TRUST: WithdrawsTrust = WithdrawsTrust::No;

    fn sentence(&self, names: &Names<'_>) -> String {
        let admin = names.of("operator", &self.statements[0].unverified().admin);
        let key = self.new_key();
        let loss = if self.abandoned().is_some() { ". Later entries were lost" } else { "" };
        format!(
            "Recovered the ledger and its admin {admin} with the recovery key; the new ledger key \
             is {key}{loss}"
        )
    }
}

impl Transition for LedgerRecovered {
    fn authority(&self, _: &State) -> Authority {
        Authority::Console
    }

    fn apply(&self, step: &Step<'_>, state: &mut State) -> Result<(), Violation> {
        let mut keys = state.keys.clone();
        let [statement] = &self.statements;
        keys.recover(statement, state.recovery_key(), step.head_before, step.index, step.at)?;
        let is_lost = self.abandoned().is_some();
        if is_lost {
            state.keys.check_new_origin(keys.current())?;
        }
        check_new_key(state, keys.current())?;
        let admin = &statement.open(state.origin())?.admin;
        state.access.principal(&Actor::Operator(admin.clone()), step.at)?.require(Role::Admin)?;
        state.access.check_local(admin)?;
        state.keys = keys;
        state.access.handle_recovery(step.index);
        state.approvals.handle_recovery(step.index);
        if is_lost {
            state.fleet.handle_lost_history(step)?;
            state.approvals.handle_lost_history();
        }
        self.warnings().for_each(|(name, detail)| state.warn(name, detail));
        Ok(())
    }

    fn mentions(&self) -> Vec<String> {
        vec![format!("operator:{}", self.statements[0].unverified().admin)]
    }

    fn statements(&self) -> usize {
        1
    }
}
