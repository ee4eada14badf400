//! A channel for alerts, whether flags or an admin set it up, and what it is sent.

use std::time::Duration;

use anyhow::{Result, anyhow};
use sigledger_api::alert::{ChannelKind, Notice, Severity};
use sigledger_api::signing::PROPOSAL_WAITING;
use sigledger_core::access;

use super::changes::Change;
use super::send::Sender;

const DEFAULT_BURST: Duration = Duration::from_secs(sigledger_api::defaults::BURST_SECONDS);

pub(super) struct Channel {
    pub(super) name: String,
    pub(super) terms: Terms,
    /// Where the channel leads, without any secret.
    pub(super) destination: String,
    pub(super) sender: Sender,
}

/// What a channel is sent. Nothing in it is a secret.
#[derive(Clone)]
pub(super) struct Terms {
    pub(super) kind: ChannelKind,
    pub(super) min_severity: Severity,
    pub(super) also: Vec<Notice>,
    /// How long no alert must come for a burst to be over.
    pub(super) burst: Duration,
    /// Whether the end of each alert is sent. The end of a notice always is.
    pub(super) sends_ends: bool,
}

impl Terms {
    /// The terms that a channel of this kind has by default.
    pub(super) fn new(kind: ChannelKind) -> Self {
        let (min_severity, also) = (Severity::Warning, Vec::new());
        Self { kind, min_severity, also, burst: DEFAULT_BURST, sends_ends: true }
    }

    /// Reads the terms of a channel in the ledger.
    pub(super) fn of(channel: &access::Channel) -> Result<Self> {
        let terms = &channel.terms;
        let unknown = |_| anyhow!("a newer version of sigledger has configured it");
        Ok(Self {
            min_severity: terms.min_severity.as_str().parse().map_err(unknown)?,
            also: terms.also.iter().filter_map(|code| code.as_str().parse().ok()).collect(),
            burst: Duration::from_secs(terms.burst_seconds),
            ..Self::new(terms.kind.as_str().parse().map_err(unknown)?)
        })
    }

    /// Whether the channel is sent alerts with this severity and code.
    pub(super) fn takes(&self, severity: Severity, code: &str) -> bool {
        // Someone must act on a proposal, so it goes where warnings go, but it should wake nobody.
        let is_proposal = code == PROPOSAL_WAITING && self.kind != ChannelKind::PagerDuty;
        let severity = if is_proposal { Severity::Warning } else { severity };
        severity >= self.min_severity || self.also.iter().any(|notice| notice.name() == code)
    }

    /// Whether the channel is sent this change.
    pub(super) fn wants(&self, change: &Change) -> bool {
        let alert = &change.alert;
        let takes_end = match self.kind {
            // A burst is one incident, which is resolved with its last alert.
            ChannelKind::PagerDuty => !change.is_outlasted,
            _ => self.sends_ends || alert.severity == Severity::Info,
        };
        self.takes(alert.severity, &alert.finding.code) && (!change.is_end || takes_end)
    }
}
