//! Going on under a new key when the console has lost all its secrets, or the end of its history.

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::rotation::{check_new_key, envelope_of_type};
use super::{HISTORY_ABANDONED, KEY_NAMES_ORIGIN, LEDGER_RECOVERED, RECOVERY_CONTINUES_LEDGER};
use crate::access::{Authority, Role};
use crate::meaning::{OcsfActivity, Severity, WithdrawsTrust};
use crate::rules::{Maybe, STATEMENT_SIGNER, Violation};
use crate::transition::{Meaning, Names, Step, Transition};
use crate::tree::{Hash, Head};
use crate::{Actor, Claim, Envelope, Id, PublicKey, Reason, State, Statement, Vkey, statement};

/// The recovery key says: go on from exactly this history, under this key and with this admin.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct RecoveryClaim {
    /// The number of entries before the recovery.
    pub size: u64,
    /// Their root.
    pub root: Hash,
    /// The new key.
    pub ledger_key: Vkey,
    /// The admin who acts next.
    pub admin: Id,
    /// The newest checkpoint that is known of a history that was lost.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub abandoned: Option<Abandoned>,
}

/// A checkpoint that the ledger does not go on from.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Abandoned {
    /// Its origin, under which nothing more is signed.
    pub origin: String,
    /// Its size.
    pub size: u64,
    /// Its root.
    pub root: Hash,
}

impl Claim for RecoveryClaim {
    const KIND: &'static str = "ledger.recovery";
}

/// The recovery key replaced a lost ledger key. This is the first entry that the new key signs.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct LedgerRecovered {
    /// The recovery key's statement.
    pub statements: [Statement<RecoveryClaim>; 1],
    /// Why.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<Reason>,
}

impl LedgerRecovered {
    /// The key that it says comes next. It is not verified until the rules have accepted the entry.
    pub fn new_key(&self) -> &Vkey {
        &self.statements[0].unverified().ledger_key
    }

    /// The checkpoint that it says is abandoned. It is not verified until the rules have accepted the entry.
    pub fn abandoned(&self) -> Option<&Abandoned> {
        self.statements[0].unverified().abandoned.as_ref()
    }

    /// The origin that it says was in force before it.
    pub fn origin_before(&self) -> &str {
        self.abandoned().map_or(self.new_key().name(), |abandoned| &abandoned.origin)
    }

    /// Returns the claim, if `recovery_key` signed it for the entry at `index` of this ledger, and
    /// it names `head_before` as the size and root of the entries before it.
    pub(super) fn open(
        &self,
        origin: &str,
        recovery_key: PublicKey,
        index: u64,
        head_before: Option<Head>,
    ) -> Result<&RecoveryClaim, Violation> {
        let [statement] = &self.statements;
        let claim = statement.open(origin)?;
        STATEMENT_SIGNER.same(recovery_key, statement.key())?;
        RECOVERY_CONTINUES_LEDGER.same(index, claim.size)?;
        KEY_NAMES_ORIGIN.same(origin, claim.ledger_key.first_origin())?;
        if self.abandoned().is_some_and(|abandoned| abandoned.origin == claim.ledger_key.name()) {
            return Err(KEY_NAMES_ORIGIN.broken("a new origin", "the abandoned one"));
        }
        let claimed = Head { size: claim.size, root: claim.root };
        RECOVERY_CONTINUES_LEDGER.same(Maybe(head_before), Maybe(Some(claimed)))?;
        Ok(claim)
    }

    /// The key that an entry's line says has signed it, if it is a recovery of any version. Like
    /// [`super::KeyRotated::announced_by`], it checks nothing.
    pub fn announced_by(line: &[u8]) -> Option<Vkey> {
        let envelope = envelope_of_type(line, br#""type":"ledger.recovered""#)?;
        raw_statement(envelope.body())["claim"]["ledger_key"].as_str()?.parse().ok()
    }

    /// Whether `recovery_key` signed the statement of a recovery that this release may be unable to read.
    pub fn is_vouched(envelope: &Envelope, origin: &str, recovery_key: PublicKey) -> bool {
        statement::signer_of(raw_statement(envelope.body()), origin) == Some(recovery_key)
    }

    /// The name of each warning that it gives, and what that says.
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
        keys.recover(self, state.recovery_key(), step.head_before, step.index, step.at)?;
        let is_lost = self.abandoned().is_some();
        if is_lost {
            state.keys.check_new_origin(keys.current())?;
        }
        check_new_key(state, keys.current())?;
        let admin = &self.statements[0].open(state.origin())?.admin;
        state.access.principal(&Actor::Operator(admin.clone()), step.at)?.require(Role::Admin)?;
        state.access.check_local(admin)?;
        state.keys = keys;
        state.access.recover(step.index);
        state.approvals.recover(step.index);
        if is_lost {
            state.fleet.abandon(step)?;
            state.approvals.abandon();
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

fn raw_statement(body: &Value) -> &Value {
    &body["data"]["statements"][0]
}
