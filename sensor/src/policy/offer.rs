//! Decides what to accept from the console's policy offer. The keys, the mode and the pack are each
//! accepted or refused separately.

use anyhow::{Context, Result, ensure};
use sigledger_api::policy::{CommandRules, File};
use sigledger_api::sensor::{Assigned, PolicyOffer};
use sigledger_core::Receipt;
use sigledger_core::policy::EnforcementChanged;

use super::{Pack, Policy};
use crate::ledger::{ReceiptChecker, event};

impl Policy {
    /// Applies an offer whose checkpoint has been accepted. `installed` holds the files of the pack
    /// in force. If the offer has a new pack, that becomes [`Policy::next`], and this returns its
    /// files.
    pub(crate) fn accept_offer(
        &mut self,
        offer: PolicyOffer,
        checker: &ReceiptChecker,
        installed: Option<Vec<File>>,
    ) -> Option<Vec<File>> {
        if let Err(error) = self.keys.extend(checker, &offer.policy_keys, &mut self.outbox) {
            self.outbox.refuse(None, &error);
        }
        if let Some(Err(error)) = offer.enforcement.map(|mode| self.change_mode(&mode, checker)) {
            self.outbox.refuse(None, &error.context("the change of mode"));
        }
        let Assigned { assignment, labels, pack: signed, files } = offer.assigned?;
        let pack = Pack { assignment, labels, signed, holder: None, lost_from: None };
        // A report may name only an assignment that is for this sensor.
        let named = pack.assigned(checker).is_ok().then_some(pack.assignment.index);
        let taken = self.accept_pack(pack, files.or(installed), checker);
        taken.inspect_err(|error| self.outbox.refuse(named, error)).ok()?
    }

    /// The index of the newest entry behind any change of pack or mode that the offer would make.
    pub(crate) fn newest_in(&self, offer: &PolicyOffer) -> Option<u64> {
        let assigned =
            offer.assigned.iter().filter(|assigned| !self.is_in_force(&assigned.assignment));
        let mode = offer.enforcement.iter().filter(|mode| mode.index != self.mode_entry);
        let receipts = assigned
            .flat_map(|assigned| [&assigned.assignment, &assigned.labels, &assigned.pack])
            .chain(mode);
        receipts.map(|receipt| receipt.index).max()
    }

    fn is_in_force(&self, assignment: &Receipt) -> bool {
        self.pack.as_ref().is_some_and(|own| own.assignment.entry == assignment.entry)
    }

    fn change_mode(&mut self, receipt: &Receipt, checker: &ReceiptChecker) -> Result<()> {
        let (entry, index, last) = (checker.entry(receipt)?, receipt.index, self.mode_entry);
        let EnforcementChanged { mode, .. } = event(&entry, "enforcement.changed")?;
        ensure!(checker.is_own(&entry), "entry {index} is about {}", entry.body().subject);
        ensure!(index >= last, "entry {index} is older than entry {last}, which set the mode");
        (self.mode, self.mode_entry) = (*mode, index);
        Ok(())
    }

    fn accept_pack(
        &mut self,
        pack: Pack,
        files: Option<Vec<File>>,
        checker: &ReceiptChecker,
    ) -> Result<Option<Vec<File>>> {
        let (policy, version) = pack.assigned(checker)?;
        let (index, labels, newest) = (pack.assignment.index, pack.labels.index, self.labels_entry);
        ensure!(labels >= newest, "the labels in entry {labels} are older than entry {newest}");
        self.labels_entry = labels;

        if self.is_in_force(&pack.assignment) {
            // New labels have made the pack in force the assigned one again, so any pack that was
            // refused in between no longer matters.
            if pack.rank() > self.rank {
                self.outbox.close_refusals();
                self.rank = pack.rank();
                self.allows_all_commands = false;
            }
            return Ok(None);
        }
        // An equal rank means the last assignment again, whose pack failed to load or was lost.
        ensure!(
            pack.rank() >= self.rank,
            "version {version} of {policy}: assignment {index} is not newer than assignment {}",
            self.rank.1
        );
        let verified = self.verify_pack(&pack, checker)?;
        let files = files.unwrap_or_default();
        verified.check(&files).with_context(|| format!("version {version} of {policy}"))?;
        (self.rank, self.next) = (pack.rank(), Some(pack));
        self.allows_all_commands = CommandRules::of(&files).is_ok_and(|rules| rules.is_empty());
        Ok(Some(files))
    }
}
