//! Whether a pack is for this sensor, and whether some files are that pack.

use std::collections::BTreeSet;

use anyhow::{Context, Result, bail, ensure};
use serde::{Deserialize, Serialize};
use sigledger_api::policy::{File, check_pack};
use sigledger_core::fleet::{EnrollmentRequested, SensorLabeled, SensorReenrolled, TokenCreated};
use sigledger_core::policy::{AppliedClaim, PackClaim, PolicyAssigned, PolicySigned, Target};
use sigledger_core::{Id, PublicKey, Receipt};

use super::{Applied, Policy, Reader, event};

/// The receipts that put a pack in force.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Pack {
    pub(crate) assignment: Receipt,
    pub(super) labels: Receipt,
    pub(crate) signed: Receipt,
    /// The ids of the sensor and token that it was accepted for, if that was an earlier identity.
    #[serde(default)]
    pub(super) holder: Option<(Id, Id)>,
    /// Where the lost history begins that held its assignment. Indexes from there on are others' now.
    #[serde(default)]
    pub(super) lost_from: Option<u64>,
}

/// What those receipts prove.
pub(crate) struct Proven {
    assignment: u64,
    claim: PackClaim,
    key: PublicKey,
}

impl Pack {
    /// Orders assignments. New labels can bring back an older one, and so they count too.
    pub(super) fn rank(&self) -> (u64, u64) {
        (self.assignment.index.max(self.labels.index), self.assignment.index)
    }

    pub(crate) fn is_lost(&self) -> bool {
        self.lost_from.is_some()
    }

    pub(super) fn passed_on(mut self, own: &Reader) -> Self {
        self.holder.get_or_insert_with(|| (own.sensor.clone(), own.token.clone()));
        self
    }

    /// The ledger takes no report that names a lost assignment, or one to another sensor.
    pub(super) fn may_be_reported_by(&self, sensor: &Id, reader: &Reader) -> bool {
        !self.is_lost()
            && reader.entry(&self.assignment).is_ok_and(|entry| match entry.event().get() {
                Some(PolicyAssigned { target: Target::Sensor(target), .. }) => target == sensor,
                _ => true,
            })
    }

    /// The policy and version, if the assignment is for this sensor.
    pub(super) fn assigned(&self, reader: &Reader) -> Result<(Id, u64)> {
        let earlier =
            self.holder.clone().map(|(sensor, token)| Reader { sensor, token, ..reader.clone() });
        let reader = earlier.as_ref().unwrap_or(reader);
        let entry = reader.entry(&self.assignment)?;
        let PolicyAssigned { version, target, .. } = event(&entry, "policy.assigned")?;
        let given = reader.entry(&self.labels)?;
        let (by, is_own, none) = (given.event(), reader.is_own(&given), BTreeSet::new());
        let labels = match (by.get(), by.get(), by.get()) {
            (Some(SensorLabeled { labels }), ..)
            | (_, Some(SensorReenrolled { labels, .. }), _)
                if is_own =>
            {
                labels
            }
            (.., Some(TokenCreated { key, labels, .. })) if key.id() == reader.token => labels,
            _ if is_own && by.get::<EnrollmentRequested>().is_some() => &none,
            _ => bail!("entry {} does not give this sensor its labels", self.labels.index),
        };
        let own = match target {
            Target::Sensor(sensor) => *sensor == reader.sensor,
            Target::Label(label) => labels.contains(label),
        };
        ensure!(own, "assignment {} is for {target}, not this sensor", self.assignment.index);
        Ok((entry.body().subject.id(), *version))
    }
}

impl Policy {
    /// Checks a pack's receipts, against a keyring that is replayed for the purpose.
    pub(crate) fn prove(&self, pack: &Pack, reader: &Reader) -> Result<Proven> {
        let (policy, version) = pack.assigned(reader)?;
        let (index, assignment) = (pack.signed.index, pack.assignment.index);
        // What the ledger has said of the key since a loss came after the pack, whatever the indexes.
        let as_of = pack.lost_from.map_or(index, |lost_from| lost_from.min(index));
        let prove = || {
            let (trust, entry) = (self.keys.replay(reader)?, reader.entry(&pack.signed)?);
            let signed: &PolicySigned = event(&entry, "policy.signed")?;
            ensure!(index < assignment, "entry {index} publishes it after its assignment");
            let claim = signed.open(&trust.origin, &trust.keyring, as_of)?.clone();
            ensure!(
                (&claim.policy, claim.version) == (&policy, version)
                    && entry.body().subject.id() == policy,
                "entry {index} is about {}, and signs version {} of {}",
                entry.body().subject,
                claim.version,
                claim.policy
            );
            let key = signed.statements[0].key();
            let compromised = trust.keyring.pinned_at(key, as_of)?.compromised;
            ensure!(!compromised, "its key {} is compromised", key.id());
            Ok(Proven { assignment, claim, key })
        };
        prove().with_context(|| format!("version {version} of {policy}"))
    }

    /// What would be in force with these files from the policy folder, if they may be loaded.
    pub(crate) fn judge_files(
        &self,
        proven: Option<&Proven>,
        files: Vec<File>,
        allow_unsigned: bool,
    ) -> Result<Applied> {
        let (signed, unsigned): (Vec<_>, Vec<_>) =
            files.into_iter().partition(|file| file.sig.is_some());
        if let Some(File { name, .. }) = unsigned.first().filter(|_| !allow_unsigned) {
            bail!("{name}: it is unsigned: {name}.sig is missing");
        }
        unsigned.iter().try_for_each(File::check_yaml)?;
        match (proven, signed.first()) {
            (Some(Proven { claim, key, .. }), _) => {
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
            assignment: proven.map(|proven| proven.assignment),
            name: proven.map(|proven| proven.claim.policy.clone()),
            version: proven.map(|proven| proven.claim.version),
            mode: self.mode,
            unsigned: AppliedClaim::digest_of(&unsigned),
        })
    }
}

impl Proven {
    /// Checks that these are the pack's files, all signed.
    pub(crate) fn check(&self, files: &[File]) -> Result<()> {
        Ok(check_pack(&self.claim, files, self.key)?)
    }
}
