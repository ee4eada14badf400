//! A claim as it came from the console, reduced to what its bytes prove.

use std::collections::BTreeMap;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use base64::prelude::{BASE64_STANDARD, Engine};
use sigledger_api::signing::ProposalView;
use sigledger_core::signing::{ActionClaim, ActionStep, MAX_CLAIM_LIFE};
use sigledger_core::{BlobRef, Draft, Id, Name, Subject, Timestamp};

use super::Signing;
use crate::origin::read_vkey;
use crate::output::time;

/// How far the console's clock may differ from this machine's.
pub(super) const CLOCK_TOLERANCE: Duration = Duration::from_secs(5 * 60);

/// A claim that has its proposal's id, with blobs that have their addresses.
pub(super) struct Claim {
    /// The bytes that are signed.
    pub(super) message: String,
    /// What the message says.
    pub(super) terms: ActionClaim,
    /// The entry that each step allows.
    pub(super) drafts: Vec<Draft>,
    pub(super) blobs: BTreeMap<BlobRef, Vec<u8>>,
}

impl Claim {
    /// Reads the claim of the proposal `id`. With `--vkey`, it must be for that ledger.
    pub(super) fn open(id: &Id, proposal: &ProposalView, signing: &Signing) -> Result<Self> {
        let message = proposal.claim.clone().context("the console sent no claim")?;
        let terms = ActionClaim::from_message(&message)?;
        let digest = terms.id();
        ensure!(
            digest == *id && proposal.id == *id,
            "the console sent the claim {digest} for the proposal {id}"
        );
        if let Some(vkey) = signing.options.vkey.as_deref().map(read_vkey).transpose()? {
            ensure!(
                terms.ledger == vkey,
                "the claim is for the ledger {}, and --vkey is {vkey}. If the ledger key has been \
                 replaced, give the first one",
                terms.ledger
            );
        }
        let drafts =
            terms.drafts().context("the claim has a step that this release cannot read")?;
        let blobs = proposal.blobs.iter().map(|(&address, encoded)| {
            let bytes = BASE64_STANDARD.decode(encoded).unwrap_or_default();
            ensure!(BlobRef::of(&bytes) == address, "the console sent other bytes for {address}");
            Ok((address, bytes))
        });
        Ok(Self { message, drafts, blobs: blobs.collect::<Result<_>>()?, terms })
    }

    /// Checks the claim's expiry by this machine's clock, so that a console cannot keep a signature.
    pub(super) fn check_expiry(&self, now: Timestamp) -> Result<()> {
        // The ledger's time is ahead when it is to be corrected, and the correction voids the claim.
        let is_correction =
            matches!(&self.terms.steps[..], [step] if step.kind.as_str() == "clock.corrected");
        let end = self.terms.expires_at;
        ensure!(
            end + CLOCK_TOLERANCE > now
                && (is_correction || end <= now + MAX_CLAIM_LIFE + CLOCK_TOLERANCE),
            "the claim expires at {}, which is not within the next 7 days; this machine's clock \
             says {}. If the ledger's time is ahead, an admin runs `sigledger clock correct`",
            time(end),
            time(now)
        );
        Ok(())
    }

    /// The name that a step proves for a sensor or an operator.
    pub(super) fn name_of(&self, step: &ActionStep, subject: &Subject) -> Option<Name> {
        match subject.kind() {
            "sensor" => step.names.get(subject)?.parse().ok(),
            "operator" => {
                // An account that the step creates has no name in the ledger yet.
                let new = || step.field("profile").filter(|_| step.subject == *subject);
                let address = step.names.get(subject).map_or_else(new, |blob| blob.parse().ok())?;
                Name::in_profile(address, self.blobs.get(&address)?)
            }
            _ => None,
        }
    }

    /// The action in a few words.
    pub(super) fn title(&self) -> String {
        let steps = &self.terms.steps;
        self.terms.title(&|subject| steps.iter().find_map(|step| self.name_of(step, subject)))
    }
}
