//! Checks that a pinned policy key signed a pack, and that a set of files is that pack.

use anyhow::{Context, Result, bail, ensure};
use sigledger_api::policy::{File, check_pack};
use sigledger_core::PublicKey;
use sigledger_core::policy::{AppliedClaim, PackClaim, PolicySigned};

use super::{Applied, Pack, Policy};
use crate::ledger::{ReceiptChecker, event};

/// A pack whose receipts and signature have been checked.
pub(crate) struct VerifiedPack {
    assignment: u64,
    claim: PackClaim,
    key: PublicKey,
}

impl Policy {
    /// Checks a pack's receipts and signature. It replays the stored policy keys each time.
    pub(crate) fn verify_pack(
        &self,
        pack: &Pack,
        checker: &ReceiptChecker,
    ) -> Result<VerifiedPack> {
        let (policy, version) = pack.assigned(checker)?;
        let (index, assignment) = (pack.signed.index, pack.assignment.index);
        // Every entry after a loss of history is newer than a lost pack, even if its index is
        // lower.
        let as_of = pack.lost_from.map_or(index, |lost_from| lost_from.min(index));
        let verify_pack = || {
            let (replayed, entry) = (self.keys.replay(checker)?, checker.entry(&pack.signed)?);
            let signed: &PolicySigned = event(&entry, "policy.signed")?;
            ensure!(index < assignment, "entry {index} publishes it after its assignment");
            let claim = signed.open(&replayed.origin, &replayed.keyring, as_of)?.clone();
            ensure!(
                (&claim.policy, claim.version) == (&policy, version)
                    && entry.body().subject.id() == policy,
                "entry {index} is about {}, and signs version {} of {}",
                entry.body().subject,
                claim.version,
                claim.policy
            );
            let key = signed.statements[0].key();
            let compromised = replayed.keyring.pinned_at(key, as_of)?.compromised;
            ensure!(!compromised, "its key {} is compromised", key.id());
            Ok(VerifiedPack { assignment, claim, key })
        };
        verify_pack().with_context(|| format!("version {version} of {policy}"))
    }

    /// Checks that these files from the policy folder may be loaded, and returns what would then be
    /// in force.
    pub(crate) fn check_files(
        &self,
        verified: Option<&VerifiedPack>,
        files: Vec<File>,
        allow_unsigned: bool,
    ) -> Result<Applied> {
        let (signed, unsigned): (Vec<_>, Vec<_>) =
            files.into_iter().partition(|file| file.sig.is_some());
        if let Some(File { name, .. }) = unsigned.first().filter(|_| !allow_unsigned) {
            bail!("{name}: it is unsigned: {name}.sig is missing");
        }
        unsigned.iter().try_for_each(File::check_yaml)?;
        match (verified, signed.first()) {
            (Some(VerifiedPack { claim, key, .. }), _) => {
                let mut rest = claim.clone();
                rest.files.retain(|listed| !unsigned.iter().any(|file| file.name == listed.name));
                if !(rest.files.is_empty() && signed.is_empty()) {
                    check_pack(&rest, &signed, *key)?;
                }
            }
            (None, Some(File { name, .. })) => {
                bail!("{name}: it has a signature, but this sensor has no pack in force")
            }
            (None, None) => {}
        }
        let unsigned: Vec<_> = unsigned.iter().map(File::digest).collect();
        Ok(Applied {
            assignment: verified.map(|verified| verified.assignment),
            name: verified.map(|verified| verified.claim.policy.clone()),
            version: verified.map(|verified| verified.claim.version),
            mode: self.mode,
            unsigned: AppliedClaim::digest_of(&unsigned),
        })
    }
}

impl VerifiedPack {
    /// Checks that these are the pack's files, all signed.
    pub(crate) fn check(&self, files: &[File]) -> Result<()> {
        Ok(check_pack(&self.claim, files, self.key)?)
    }
}
