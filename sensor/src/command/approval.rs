//! Decides whether a command may run, and whether its output may be uploaded.
//!
//! A receipt proves only that the console logged something. Permission comes from signatures by the
//! keys that this host has pinned.

use std::collections::BTreeSet;

use anyhow::{Context, Result, bail, ensure};
use sigledger_api::command::{CLOCK_SKEW, MAX_SCRIPT_BYTES, check_variable};
use sigledger_api::sensor::{Job, Release};
use sigledger_core::approval::{
    By, CommandApproved, CommandDispatched, CommandRequested, Decision, Digests, Level,
    MAX_APPROVAL_TIME, OutputReleased, PreapprovalGranted, Terms,
};
use sigledger_core::{Entry, Id, PublicKey, Receipt, Timestamp};

use super::{CommandTrust, Decisions, Record};
use crate::ledger::{ReceiptChecker, event};

pub(crate) struct ApprovalChecker<'a> {
    pub(crate) checker: &'a ReceiptChecker,
    pub(crate) decisions: &'a Decisions,
    pub(crate) trust: &'a CommandTrust,
    pub(crate) now: Timestamp,
}

impl ApprovalChecker<'_> {
    /// Checks that a job is approved, and returns the journal record to start it with. `request` is
    /// its `command.requested` entry. The caller must check the journal for an earlier run.
    pub(crate) fn job(&self, job: &Job, request: &Entry) -> Result<Record> {
        let requested: &CommandRequested = event(request, "command.requested")?;
        let keys = self.trust.code_keys(self.checker)?;
        let manifest = requested.open(self.origin(), &keys, job.request.index)?;
        let id = &manifest.command;
        check_about(request, id)?;
        ensure!(manifest.sensor == self.checker.sensor, "it is for sensor {}", manifest.sensor);
        // The console chooses which record a key takes over, so a record's id alone does not
        // identify a host.
        ensure!(
            manifest.identity == self.checker.identity,
            "it is for another host that has been sensor {}",
            manifest.sensor
        );
        ensure!(job.script.len() <= MAX_SCRIPT_BYTES, "its script is larger than 256 KiB");
        manifest.program.check_script(job.script.as_bytes()).context("its script was changed")?;
        manifest.variables.keys().try_for_each(check_variable)?;
        let end = manifest.expires_at;
        ensure!(self.now < end, "by this machine's clock, it expired at {end}");
        let within_7_days = |of: Timestamp| {
            ensure!(
                end <= of + MAX_APPROVAL_TIME + CLOCK_SKEW,
                "it expires at {end}, over 7 days after {of}"
            );
            Ok(())
        };
        within_7_days(self.now)?;

        let dispatch = self.checker.entry(&job.dispatch)?;
        let CommandDispatched { approval } = event(&dispatch, "command.dispatched")?;
        check_about(&dispatch, id)?;
        ensure!(
            job.approvals.iter().map(|receipt| &receipt.index).eq(&approval.entries),
            "it came with other entries than those that its dispatch names"
        );
        let mut grant = None;
        if let By::Preapproval(grant_id) = &approval.by {
            let terms = grant.insert(self.grant(grant_id, &job.approvals)?);
            terms.check_covers(manifest)?;
            ensure!(
                self.trust.runs.get(grant_id).copied().unwrap_or(0) < terms.runs,
                "pre-approval {grant_id} is spent: it allows {} runs",
                terms.runs
            );
        } else {
            self.check_signed(&approval.by, id, &job.approvals, |entry| {
                let CommandApproved { statements, .. } = event(entry, "command.approved")?;
                let Some([by]) = statements else { return Ok(None) };
                within_7_days(by.decides(Decision::Approve, manifest, self.origin())?.at)?;
                Ok(Some(by.key()))
            })?;
        }
        Ok(Record {
            manifest: manifest.clone(),
            approval: approval.clone(),
            grant,
            operator_only: self.decisions.operator_only(),
            at: self.now,
            against_policy: None,
            result: None,
            delivered: false,
        })
    }

    /// Checks that a release is approved for exactly the output in the journal, and returns that
    /// output's digests.
    pub(crate) fn release(&self, release: &Release, record: &Record) -> Result<Digests> {
        let output = record.result.and_then(|result| result.output).context("it has no output")?;
        let Record { manifest, grant, .. } = record;
        ensure!(
            release.by != By::Operator || record.operator_only,
            "this host had not opted in to operator-only approval when it ran, so only approvers release it"
        );
        if let By::Preapproval(id) = &release.by {
            let terms = self.grant(id, &release.approvals)?;
            ensure!(grant.as_ref() == Some(&terms), "it did not run under pre-approval {id}");
            ensure!(terms.level == Level::Output, "pre-approval {id} does not cover output");
        } else {
            self.check_signed(&release.by, &manifest.command, &release.approvals, |entry| {
                let OutputReleased { statements, .. } = event(entry, "output.released")?;
                let Some([by]) = statements else { return Ok(None) };
                by.decides(Decision::Approve, manifest, output, self.origin())?;
                Ok(Some(by.key()))
            })?;
        }
        Ok(output)
    }

    /// Checks that these entries approve one command, or its release. `signer` checks each entry,
    /// and returns its approver's key, or `None` if only an operator approved.
    fn check_signed(
        &self,
        by: &By,
        command: &Id,
        receipts: &[Receipt],
        signer: impl Fn(&Entry) -> Result<Option<PublicKey>>,
    ) -> Result<()> {
        let mut signers = Vec::new();
        for receipt in receipts {
            let entry = self.checker.entry(receipt)?;
            check_about(&entry, command)?;
            signers.push(signer(&entry).with_context(|| format!("entry {}", receipt.index))?);
        }
        if *by != By::Operator {
            return self.check_quorum(&signers.into_iter().flatten().collect());
        }
        ensure!(
            self.decisions.operator_only(),
            "this host has not opted in to operator-only approval"
        );
        ensure!(signers.contains(&None), "no entry has an operator's word");
        Ok(())
    }

    /// Returns the terms of a pre-approval, if a quorum signed them and they are neither revoked
    /// nor expired.
    fn grant(&self, id: &Id, receipts: &[Receipt]) -> Result<Terms> {
        let (mut signers, mut agreed) = (BTreeSet::new(), None);
        for receipt in receipts {
            let entry = self.checker.entry(receipt)?;
            let granted: &PreapprovalGranted = event(&entry, "preapproval.granted")?;
            let terms = granted.open(self.origin())?;
            // An id is only 64 bits of a digest, so the terms are compared too.
            ensure!(
                terms.id() == *id && agreed.get_or_insert_with(|| terms.clone()) == terms,
                "entry {} signs other terms than those of pre-approval {id}",
                receipt.index
            );
            signers.insert(granted.statements[0].key());
        }
        self.check_quorum(&signers)?;
        let Some(terms) = agreed else { bail!("nobody has signed pre-approval {id}") };
        let revoked = self.decisions.has_revoked(id) || self.trust.revoked.contains(id);
        ensure!(!revoked, "pre-approval {id} is revoked");
        let end = terms.expires_at;
        ensure!(self.now < end, "by this machine's clock, pre-approval {id} expired at {end}");
        Ok(terms)
    }

    fn check_quorum(&self, signers: &BTreeSet<PublicKey>) -> Result<()> {
        let (found, quorum) = (self.decisions.count(signers), self.decisions.quorum());
        ensure!(
            found >= quorum as usize,
            "{found} of this host's approvers signed, and its quorum is {quorum}"
        );
        Ok(())
    }

    fn origin(&self) -> &str {
        self.checker.vkey.first_origin()
    }
}

fn check_about(entry: &Entry, command: &Id) -> Result<()> {
    let (index, subject) = (entry.body().index, &entry.body().subject);
    ensure!(subject.id() == *command, "entry {index} is about {subject}, not command:{command}");
    Ok(())
}
