//! Sends reports and renewals. They share one claim counter, and must reach the ledger in the order
//! of their numbers.

use anyhow::{Context, Result};
use sigledger_api::sensor::{self, Reported};
use sigledger_api::{ClientError, Problem};
use sigledger_core::approval::{
    APPROVER_IS_PINNED, APPROVER_PINNED_ONCE, EXECUTION_NEEDS_DISPATCH,
};
use sigledger_core::fleet::{CLAIMS_COUNT_UP, SENSOR_NOT_QUARANTINED};

use super::sensor::Sensor;
use crate::command::PendingReport;

/// How many heartbeats in a row a renewal waits for a report that the console does not take.
const MAX_FAILED_REPORTS: u32 = 3;

impl Sensor<'_> {
    /// Sends the waiting reports, and renews if a renewal is `due` or has begun.
    pub(super) fn send_claims(&mut self, due: bool) -> Result<()> {
        // No report gets a number during a renewal, so a report that has one comes before the
        // renewal.
        if due || self.session.state.identity.renewal.is_some() {
            let sent = self.send_numbered();
            if self.failed_reports < MAX_FAILED_REPORTS {
                sent?;
            }
            self.renew(None).context("cannot renew")?;
            // The first use of the new certificate retires the old one.
            self.heartbeat()?;
        }
        // Only one report has a number at a time.
        loop {
            self.send_numbered()?;
            if self.session.state.policy.outbox.waiting() > 0 {
                self.session.commit(|state| {
                    // The skipped number is the only sign in the ledger that reports were dropped.
                    if std::mem::take(&mut state.policy.outbox.has_dropped) {
                        state.identity.next_claim();
                    }
                    state.policy.outbox.seq = Some(state.identity.next_claim());
                })?;
            } else if let Some(report) = self.next_command_report()? {
                self.session.commit(|state| {
                    state.commands.outbox.numbered = Some((state.identity.next_claim(), report));
                })?;
            } else {
                return Ok(());
            }
        }
    }

    /// Returns the oldest decision that has not been reported, or else the result or refusal of the
    /// last command.
    fn next_command_report(&self) -> Result<Option<PendingReport>> {
        let outbox = &self.session.state.commands.outbox;
        if let Some(decision) =
            self.store.decisions(&self.session.state.commands)?.all().get(outbox.decisions)
        {
            return Ok(Some(PendingReport::Decided(decision.clone())));
        }
        let Some(id) = &outbox.command else { return Ok(None) };
        Ok(match self.store.record(id)? {
            Some(record) => record.result.map(|result| PendingReport::Ended(record.into(), result)),
            None => self.store.refusal(id)?.map(PendingReport::Refused),
        })
    }

    /// Sends the report that has a claim number. After a crash or a lost reply it is sent again,
    /// and the console logs it only once.
    fn send_numbered(&mut self) -> Result<()> {
        let state = &self.session.state;
        if let Some(report) = state.commands.outbox.sign(
            state.identity.id(),
            state.ledger.origin(),
            &state.identity.key,
        ) {
            self.failed_reports = self.failed_reports.saturating_add(1);
            match self.session.client()?.post::<Reported>(sensor::REPORT, &report) {
                Err(ClientError::Refused(problem)) if is_logged_already(&problem) => {}
                Err(ClientError::Refused(problem))
                    if self.session.state.ledger.lost_from.is_some()
                        && is_explained_by_loss(&problem) => {}
                sent => _ = sent.context("cannot report on approvers and commands")?,
            }
            self.failed_reports = 0;
            return self.session.commit(|state| state.commands.outbox.delivered());
        }
        if state.policy.outbox.seq.is_none() {
            return Ok(());
        }
        if let Some(report) = state.policy.outbox.sign_first(
            state.identity.id(),
            state.ledger.origin(),
            &state.identity.key,
        ) {
            self.failed_reports = self.failed_reports.saturating_add(1);
            let sent = self.session.client()?.post::<Reported>(sensor::REPORT, &report);
            sent.context("cannot report on policy")?;
        }
        self.failed_reports = 0;
        self.session.commit(|state| state.policy.outbox.delivered())
    }
}

/// Whether the ledger refused a report because it has it already.
///
/// That happens when the reply was lost, and a renewal then gave the report a new number. It would
/// be refused forever, and must not block the reports behind it.
fn is_logged_already(problem: &Problem) -> bool {
    [APPROVER_PINNED_ONCE, APPROVER_IS_PINNED, EXECUTION_NEEDS_DISPATCH]
        .iter()
        .any(|rule| problem.rule.as_deref() == Some(rule.name))
}

/// Whether a refusal is one that lost history explains: the ledger may have the report already, or
/// lack its subject.
fn is_explained_by_loss(problem: &Problem) -> bool {
    let temporary = [CLAIMS_COUNT_UP.name, SENSOR_NOT_QUARANTINED.name];
    problem.rule.as_deref().is_some_and(|rule| !temporary.contains(&rule))
}
