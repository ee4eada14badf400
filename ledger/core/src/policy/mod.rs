//! Policy keys, the packs that they sign, and which sensor runs which pack in which mode.

mod assignment;
mod enforcement;
mod keyring;
mod pack;
mod report;

use std::sync::Arc;

use imbl::OrdMap;
use serde::{Deserialize, Serialize};

pub use assignment::{Assignment, PolicyAssigned, Target};
pub use enforcement::{EnforcementChanged, Mode};
pub use keyring::{
    Custody, EndorsementClaim, Keyring, PolicyKey, PolicyKeyPinned, PolicyKeyUnpinned,
};
pub use pack::{FileDigest, FileName, MAX_FILES, Pack, PackClaim, PackFile, PolicySigned};
pub use report::{AppliedClaim, PolicyApplied, PolicyRejected, PolicyState, RejectedClaim};

use crate::Id;
use crate::fleet::Sensor;

event_types! {
    PolicyKeyPinned = "policy_key.pinned" about "policy_key";
    PolicyKeyUnpinned = "policy_key.unpinned" about "policy_key";
    PolicySigned = "policy.signed" about "policy";
    PolicyAssigned = "policy.assigned" about "policy";
    PolicyApplied = "policy.applied" about "sensor";
    PolicyRejected = "policy.rejected" about "sensor";
    EnforcementChanged = "enforcement.changed" about "sensor";
}

rules! {
    POLICY_KEY_NEEDS_ENDORSEMENT = "policy-key-needs-endorsement": "Once an offline policy key has been pinned, each further key is endorsed by a pinned offline key or the recovery key.";
    POLICY_KEY_UNPINNED_ONCE = "policy-key-unpinned-once": "An unpinned policy key is unpinned again only to declare it compromised.";
    PACK_NEEDS_PINNED_KEY = "pack-needs-pinned-key": "A pack is signed by a policy key that is pinned when it is published.";
    PACK_LISTS_ITS_FILES = "pack-lists-its-files": "A pack has from 1 to 64 files, in the order of their names, and its entry has a blob and a signature for each.";
    PACK_VERSION_INCREASES = "pack-version-increases": "Each version of a policy is new, and higher than all whose key is not compromised.";
    PACK_FILE_DIGEST = "pack-file-digest": "A pack's file has the digest that the policy key signed.";
    PACK_FILE_SIGNATURE = "pack-file-signature": "The pack's key signed each file, under its name.";
    ASSIGNMENT_NEEDS_SIGNED_PACK = "assignment-needs-signed-pack": "Only a version that was signed and published is assigned.";
    PACK_KEY_NOT_COMPROMISED = "pack-key-not-compromised": "A pack whose key is compromised is not assigned.";
    REPORT_NAMES_ASSIGNMENT = "report-names-assignment": "A sensor applies or rejects only an assignment that was made to it or to a label.";
    ENFORCEMENT_ONE_STEP = "enforcement-one-step": "Enforcement moves one step up at a time, or back to observe.";
    ENFORCEMENT_NEEDS_HEALTHY_TRUST = "enforcement-needs-healthy-trust": "Enforcement moves up only for a sensor with a valid certificate and no quarantine that has applied its assigned pack and its mode, and nothing unsigned.";
}

/// The warning that a sensor loaded policy files that have no signature.
pub(crate) const UNSIGNED_POLICY: &str = "unsigned-policy";

/// Every policy key, pack and assignment that there has been, and what each sensor has reported.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Policies {
    keyring: Keyring,
    packs: OrdMap<Id, OrdMap<u64, Pack>>,
    /// By the index of their entries.
    assignments: OrdMap<u64, Arc<Assignment>>,
    /// The newest assignment to each target, by its text.
    newest: OrdMap<String, u64>,
    states: OrdMap<Id, Arc<PolicyState>>,
}

impl Policies {
    /// The policy keys.
    pub fn keyring(&self) -> &Keyring {
        &self.keyring
    }

    /// One version of a policy.
    pub fn pack(&self, policy: &Id, version: u64) -> Option<&Pack> {
        self.packs.get(policy)?.get(&version)
    }

    /// The name of every policy.
    pub fn names(&self) -> impl Iterator<Item = &Id> {
        self.packs.keys()
    }

    /// Every version of a policy, oldest first.
    pub fn versions(&self, policy: &Id) -> impl DoubleEndedIterator<Item = (u64, &Pack)> {
        self.packs.get(policy).into_iter().flatten().map(|(version, pack)| (*version, pack))
    }

    /// A policy's highest version whose key is not compromised, or 0.
    pub fn newest_version(&self, policy: &Id) -> u64 {
        let sound = |pack: &Pack| self.keyring.get(&pack.key).is_some_and(|key| !key.compromised);
        self.versions(policy).rfind(|(_, pack)| sound(pack)).map_or(0, |(version, _)| version)
    }

    /// The assignment in the entry at `index`.
    pub fn assignment(&self, index: u64) -> Option<&Assignment> {
        self.assignments.get(&index).map(Arc::as_ref)
    }

    /// The newest assignment to each target.
    pub fn newest_assignments(&self) -> impl Iterator<Item = &Assignment> {
        self.newest.values().filter_map(|index| self.assignment(*index))
    }

    /// What a sensor should run: the newest assignment to it or to any of its labels.
    pub fn assigned_to(&self, id: &Id, sensor: &Sensor) -> Option<&Assignment> {
        let targets =
            sensor.labels.iter().cloned().map(Target::Label).chain([Target::Sensor(id.clone())]);
        self.assignment(*targets.filter_map(|target| self.newest.get(&target.to_string())).max()?)
    }

    /// A sensor's mode, and what it last reported.
    pub fn state_of(&self, sensor: &Id) -> Arc<PolicyState> {
        self.states.get(sensor).cloned().unwrap_or_default()
    }

    /// Whether the key of an assignment's pack has been declared compromised.
    pub fn is_compromised(&self, assignment: &Assignment) -> bool {
        let pack = self.pack(&assignment.policy, assignment.version);
        pack.and_then(|pack| self.keyring.get(&pack.key)).is_none_or(|key| key.compromised)
    }

    /// Forgets what a sensor's earlier host reported. Its mode stands.
    pub(crate) fn start_over(&mut self, sensor: &Id) {
        let policy_state = self.state_mut(sensor);
        let PolicyState { mode, mode_entry, .. } = *policy_state;
        *policy_state = PolicyState { mode, mode_entry, ..PolicyState::default() };
    }

    fn state_mut(&mut self, sensor: &Id) -> &mut PolicyState {
        Arc::make_mut(self.states.entry(sensor.clone()).or_default())
    }
}
