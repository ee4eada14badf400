//! The part of the state that holds policy keys, packs and enforcement.

use std::sync::Arc;

use imbl::OrdMap;
use serde::{Deserialize, Serialize};

use super::{Assignment, Keyring, Pack, PolicyState, Target};
use crate::Id;
use crate::fleet::Sensor;

/// Every policy key, pack and assignment, and what each sensor has reported.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Policies {
    pub(super) keyring: Keyring,
    pub(super) packs: OrdMap<Id, OrdMap<u64, Pack>>,
    /// The assignments, by the index of their entries.
    pub(super) assignments: OrdMap<u64, Arc<Assignment>>,
    /// The index of the newest assignment to each target, by the target's text.
    pub(super) newest: OrdMap<String, u64>,
    pub(super) states: OrdMap<Id, Arc<PolicyState>>,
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

    /// Forgets what a sensor's previous host reported. The sensor keeps its mode.
    pub(crate) fn forget_previous_host(&mut self, sensor: &Id) {
        let policy_state = self.state_mut(sensor);
        let PolicyState { mode, mode_entry, .. } = *policy_state;
        *policy_state = PolicyState { mode, mode_entry, ..PolicyState::default() };
    }

    pub(super) fn state_mut(&mut self, sensor: &Id) -> &mut PolicyState {
        Arc::make_mut(self.states.entry(sensor.clone()).or_default())
    }
}
