//! The part of the state that holds approvers, commands and their output.

use std::sync::Arc;

use imbl::{OrdMap, OrdSet};
use serde::{Deserialize, Serialize};

use super::{Command, Host, NamedApprover, Preapproval, Stage, Template};
use crate::rules::{Violation, existing};
use crate::{BlobRef, Id, PublicKey, Timestamp};

/// Every approver, template, pre-approval and command, including those that have ended.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Approvals {
    pub(super) code_keys: CodeKeys,
    pub(super) hosts: OrdMap<Id, Arc<Host>>,
    pub(super) named: OrdMap<Id, NamedApprover>,
    pub(super) templates: OrdMap<Id, OrdMap<u64, Arc<Template>>>,
    pub(super) preapprovals: OrdMap<Id, Arc<Preapproval>>,
    pub(super) commands: OrdMap<Id, Arc<Command>>,
    /// For each sensor, its commands that have not reached an end.
    pub(super) open: OrdMap<Id, OrdSet<Id>>,
    /// For each sensor, how many entries are about its commands.
    pub(super) command_entries: OrdMap<Id, u64>,
    pub(super) scripts: Scripts,
}

impl Approvals {
    /// The console's code-signing keys.
    pub fn code_keys(&self) -> &CodeKeys {
        &self.code_keys
    }

    /// What a sensor's host has pinned and decided.
    pub fn host(&self, sensor: &Id) -> Arc<Host> {
        self.hosts.get(sensor).cloned().unwrap_or_default()
    }

    /// One version of a template.
    pub fn template(&self, name: &Id, version: u64) -> Option<&Template> {
        self.templates.get(name)?.get(&version).map(Arc::as_ref)
    }

    /// The newest version of each template, by name.
    pub fn templates(&self) -> impl Iterator<Item = (&Id, &Template)> {
        self.templates.iter().filter_map(|(name, versions)| Some((name, &*versions.get_max()?.1)))
    }

    /// The number of a template's newest version, or 0.
    pub fn newest_version(&self, template: &Id) -> u64 {
        self.templates.get(template).and_then(OrdMap::get_max).map_or(0, |(version, _)| *version)
    }

    /// The pre-approval with this id.
    pub fn preapproval(&self, id: &Id) -> Option<&Preapproval> {
        self.preapprovals.get(id).map(Arc::as_ref)
    }

    /// Every pre-approval, in the order of their ids.
    pub fn preapprovals(&self) -> impl Iterator<Item = (&Id, &Preapproval)> {
        self.preapprovals.iter().map(|(id, preapproval)| (id, &**preapproval))
    }

    /// The command with this id.
    pub fn command(&self, id: &Id) -> Option<&Command> {
        self.commands.get(id).map(Arc::as_ref)
    }

    /// Every command, in the order of their ids.
    pub fn commands(&self) -> impl Iterator<Item = (&Id, &Command)> {
        self.commands.iter().map(|(id, command)| (id, &**command))
    }

    /// A sensor's commands that are waiting, dispatched, or have output on the sensor.
    pub fn open_commands(&self, sensor: &Id) -> impl Iterator<Item = &Command> {
        self.open.get(sensor).into_iter().flatten().filter_map(|id| self.command(id))
    }

    /// Handles a clock correction. It ends the commands and pre-approvals that the earlier time
    /// would bring back, and the commands whose life it would lengthen.
    pub(crate) fn handle_clock_correction(&mut self, from: Timestamp, to: Timestamp) {
        for (id, command) in self.commands.clone() {
            if command.stage == Stage::Waiting
                && (command.manifest.expires_at <= from || command.requested_at > to)
            {
                self.commands
                    .insert(id, Arc::new(Command { lapsed: true, ..Command::clone(&command) }));
            }
        }
        for (id, grant) in self
            .preapprovals
            .clone()
            .into_iter()
            .filter(|(_, grant)| grant.terms.expires_at <= from)
        {
            self.preapprovals
                .insert(id, Arc::new(Preapproval { lapsed: true, ..Preapproval::clone(&grant) }));
        }
    }

    /// Handles the recovery at `index`. It ends the chain of code-signing keys, and every waiting
    /// command.
    pub(crate) fn handle_recovery(&mut self, index: u64) {
        self.code_keys.end_at(index);
        self.lapse_waiting_commands();
    }

    /// Ends what rests on the console's word when signing is turned on: every waiting command, since
    /// nothing proves who requested or approved it, and every operator's release of held output.
    pub(crate) fn handle_signing_enabled(&mut self) {
        self.lapse_waiting_commands();
        for (_, command) in self.commands.clone() {
            if command.stage == Stage::Executed && command.released_by.is_some() {
                self.change(command, |command| {
                    command.releases.retain(|release| release.approver.is_some());
                    command.released_by = None;
                });
            }
        }
    }

    fn lapse_waiting_commands(&mut self) {
        for (_, command) in self.commands.clone() {
            if command.stage == Stage::Waiting && !command.lapsed {
                self.change(command, |command| command.lapsed = true);
            }
        }
    }

    /// Ends every pre-approval and every open command, because an entry in the lost history may
    /// have ended them.
    pub(crate) fn handle_lost_history(&mut self) {
        for (id, grant) in self.preapprovals.clone() {
            self.preapprovals
                .insert(id, Arc::new(Preapproval { lapsed: true, ..Preapproval::clone(&grant) }));
        }
        for id in std::mem::take(&mut self.open).into_iter().flat_map(|(_, open)| open) {
            if let Some(command) = self.commands.get_mut(&id) {
                Arc::make_mut(command).lapsed = true;
            }
        }
    }

    /// Forgets what was pinned and approved on a sensor's earlier host.
    pub(crate) fn forget_previous_host(&mut self, sensor: &Id) {
        for id in self.open.remove(sensor).into_iter().flatten() {
            if let Some(command) = self.commands.get_mut(&id) {
                Arc::make_mut(command).lapsed = true;
            }
        }
        let Some(host) = self.hosts.remove(sensor) else { return };
        for id in &host.preapprovals {
            if let Some(grant) = self.preapprovals.get_mut(id) {
                Arc::make_mut(grant).lapsed = true;
            }
        }
    }

    pub(super) fn existing_command(&self, command: &Id) -> Result<Arc<Command>, Violation> {
        existing(self.commands.get(command), "command", command).cloned()
    }

    /// Changes a command and stores it. Stage changes go through here, so that `open` stays
    /// correct.
    pub(super) fn change(&mut self, mut command: Arc<Command>, change: impl FnOnce(&mut Command)) {
        change(Arc::make_mut(&mut command));
        let (id, open) = (
            command.manifest.command.clone(),
            self.open.entry(command.manifest.sensor.clone()).or_default(),
        );
        match command.stage {
            Stage::Waiting | Stage::Dispatched => open.insert(id.clone()),
            Stage::Executed if command.output().is_some() => open.insert(id.clone()),
            _ => open.remove(&id),
        };
        self.commands.insert(id, command);
    }

    pub(super) fn host_mut(&mut self, sensor: &Id) -> &mut Host {
        Arc::make_mut(self.hosts.entry(sensor.clone()).or_default())
    }
}

/// When scripts were published and erased.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Scripts {
    /// The index of the entry that published each version of each template.
    pub(super) published: OrdMap<Id, OrdMap<u64, u64>>,
    /// The index of each erasure of each script, in order.
    pub(super) erased: OrdMap<BlobRef, Vec<u64>>,
}

/// The keys with which the console has signed manifests, by the index of the entry that activated
/// each. A sensor keeps its own copy: it pins the first key that it sees, and follows the chain
/// from there. A recovery ends the chain, and is stored as an index with no key.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct CodeKeys(pub(super) OrdMap<u64, Option<PublicKey>>);

impl CodeKeys {
    /// The key that signs manifests now.
    pub fn active(&self) -> Option<PublicKey> {
        self.active_at(u64::MAX)
    }

    /// Each key with the index of its entry, oldest first.
    pub fn iter(&self) -> impl DoubleEndedIterator<Item = (u64, PublicKey)> {
        self.0.iter().filter_map(|(index, key)| Some((*index, (*key)?)))
    }

    /// Ends the chain at the recovery in the entry at `index`. The next key needs no predecessor.
    pub fn end_at(&mut self, index: u64) {
        self.0.insert(index, None);
    }

    pub(super) fn active_at(&self, index: u64) -> Option<PublicKey> {
        self.0.range(..index).next_back().and_then(|(_, key)| *key)
    }
}
