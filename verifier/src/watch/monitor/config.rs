//! The monitor's settings.

use std::time::Duration;

use serde::Serialize;
use sigledger_core::Vkey;
use sigledger_core::ledger::HISTORY_ABANDONED;
use sigledger_core::witness::Policy;
use sigledger_replay::Options;
use sigledger_verify::Source;
use sigledger_verify::tsa::Tsa;

use super::Webhook;
use super::webhook::Undelivered;
use crate::watch::service::log;

/// Which ledger to follow, and what to demand of it.
pub(crate) struct Config {
    /// The ledger, in the tlog-tiles layout.
    pub(crate) source: Source,
    /// Any of the ledger's keys.
    pub(crate) key: Vkey,
    /// The witnesses to compare the ledger with.
    pub(crate) policy: Option<Policy>,
    /// The authority to ask for timestamps.
    pub(crate) tsa: Option<Tsa>,
    /// How long an entry may wait for the quorum of witnesses.
    pub(crate) patience: Duration,
    /// The warnings to accept. `content-missing` and `history-abandoned` fail a poll otherwise.
    pub(crate) allow: Vec<String>,
    /// Where to send violations and notices.
    pub(crate) webhook: Option<Webhook>,
}

impl Config {
    /// Returns the options for a replay that trusts `key`.
    ///
    /// They allow lost history, which is judged after the replay so that its entry is mirrored and
    /// its notice is sent. They do not allow missing content unless the user does, since the mirror
    /// could not fetch that content later.
    pub(super) fn replay_options(&self, key: &Vkey) -> Options {
        let mut options = Options::new(key.clone());
        options.allow = self.allow.iter().cloned().chain([HISTORY_ABANDONED.into()]).collect();
        options
    }

    /// Sends an event to the webhook, if there is one, and returns whether it was delivered.
    /// [`Webhook::send`] describes the arguments.
    pub(super) fn notify(&self, kind: &str, data: &impl Serialize, occasion: &[u8]) -> bool {
        self.webhook.is_some() && self.try_notify(kind, data, occasion).is_ok()
    }

    /// Sends an event to the webhook, if there is one. A failure is logged, and returned too.
    pub(super) fn try_notify(
        &self,
        kind: &str,
        data: &impl Serialize,
        occasion: &[u8],
    ) -> Result<(), Undelivered> {
        let Some(webhook) = &self.webhook else { return Ok(()) };
        let sent = webhook.send(kind, self.key.name(), data, occasion);
        sent.inspect_err(|cause| log(format_args!("the webhook was not told: {cause}")))
    }
}
