//! The part of the state file that is about commands.

use serde::{Deserialize, Serialize};
use sigledger_core::Id;

use super::{CommandTrust, Outbox};

#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Commands {
    pub(crate) trust: CommandTrust,
    pub(crate) outbox: Outbox,
    /// The id of the host's first identity key, once a later identity is in use. The folder of
    /// decisions and commands is named after it. State version 2 calls it `desk`.
    #[serde(default, alias = "desk")]
    pub(crate) first_key: Option<Id>,
    /// How many of the host's decisions had been reported when the outbox last started again.
    #[serde(default)]
    inherited: usize,
}

impl Commands {
    /// Prepares for the host's next identity, which must report every decision again. `outgoing` is
    /// the id of the identity key that was in use.
    pub(crate) fn change_identity(&mut self, outgoing: Id) {
        self.first_key.get_or_insert(outgoing);
        self.inherited = self.min_decisions();
        self.outbox = Outbox::default();
    }

    /// Forgets the entries from `index` on, which are lost. Every decision is then reported again.
    pub(crate) fn rewind(&mut self, index: u64) {
        self.trust.rewind(index);
        self.inherited = self.min_decisions();
        (self.outbox.decisions, self.outbox.numbered) = (0, None);
    }

    /// How many decisions the host is known to have made.
    pub(super) fn min_decisions(&self) -> usize {
        self.inherited.max(self.outbox.decisions)
    }
}
