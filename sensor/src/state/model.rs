//! Everything that a sensor must not lose. It is saved as one file, so each change is atomic.

use anyhow::Result;
use serde::{Deserialize, Serialize};
use sigledger_core::Timestamp;
use sigledger_core::tree::Head;

use super::Route;
use crate::command::Commands;
use crate::identity::{Credentials, Identity};
use crate::ledger::{KnownLedger, ReceiptChecker};
use crate::policy::Policy;

/// What the host knows, and the identity in use.
///
/// A console can force a change of identity, so everything that protects the host is outside
/// [`Identity`]. An identity that waits to take over has no copy of it: whatever the sensor learns
/// while it asks for that identity is saved here.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct State {
    #[serde(flatten)]
    pub(crate) route: Route,
    #[serde(flatten)]
    pub(crate) ledger: KnownLedger,
    #[serde(default)]
    pub(crate) policy: Policy,
    #[serde(default)]
    pub(crate) commands: Commands,
    pub(crate) identity: Identity,
}

impl State {
    pub(crate) fn new(route: Route, ledger: KnownLedger, identity: Identity) -> Self {
        Self { route, ledger, policy: Policy::default(), commands: Commands::default(), identity }
    }

    /// Puts `identity` in use. If it replaces a different identity, this returns that one, and the
    /// host's policy and decisions will be reported again.
    pub(crate) fn set_identity(&mut self, identity: Identity) -> Option<Identity> {
        let is_new = identity.token != self.identity.token;
        if is_new {
            self.policy.change_identity(&self.checker(None), &identity.id());
            self.commands.change_identity(self.identity.key_id());
        }
        Some(std::mem::replace(&mut self.identity, identity)).filter(|_| is_new)
    }

    /// Forgets what was known about the entries from `index` on, because the ledger has lost them.
    pub(crate) fn rewind(&mut self, index: u64) {
        let issuer = self.identity.credentials().map(|own| own.certificate.issuer.clone());
        self.ledger.lost_from = Some(index);
        self.ledger.recoveries.retain(|recovery| *recovery < index);
        self.ledger.cas.rewind(index, issuer);
        self.policy.rewind(index);
        self.commands.rewind(index);
        // A renewal that has begun may answer an operator's request that is now lost.
        self.identity.renewal = None;
    }

    /// The certificate in use, or an error that says why there is none.
    pub(crate) fn enrolled(&self) -> Result<&Credentials> {
        self.identity.enrolled()
    }

    /// The certificate in use, if it has expired by `now` or its CA is known to be retired.
    pub(crate) fn lapsed(&self, now: Timestamp) -> Option<&Credentials> {
        self.identity.credentials().filter(|own| own.has_lapsed(&self.ledger, now))
    }

    /// [`Identity::checker`] for the identity in use.
    pub(crate) fn checker(&self, head: Option<Head>) -> ReceiptChecker {
        self.identity.checker(&self.ledger, head)
    }
}
