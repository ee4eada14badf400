//! The state that the rules check each entry against.

use std::sync::Arc;

use imbl::OrdMap;
use serde::{Deserialize, Serialize};

use crate::access::{Access, Role};
use crate::approval::Approvals;
use crate::fleet::Fleet;
use crate::ledger::{
    CLOCK_CORRECTED, Epoch, HISTORY_ABANDONED, KeyHistory, RecoveryKeys, Settings,
};
use crate::license::Licensing;
use crate::policy::Policies;
use crate::rules::{KEYS_ARE_SEPARATE, Violation};
use crate::signing::Signing;
use crate::spelling::{NameIndex, fold};
use crate::withdrawal::Withdrawals;
use crate::{BlobRef, Id, Link, PublicKey, Subject, Timestamp, Vkey, Warned};

/// The result of applying a ledger's entries in order. It grows with the number of subjects, and by
/// one index for each unsigned grant. Its maps share their structure, so a clone takes constant time.
///
/// Its serialised form is a cache that any release may change: see [`State::LAYOUT`].
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct State {
    pub(crate) size: u64,
    pub(crate) at: Timestamp,
    pub(crate) link: Link,
    pub(crate) subjects: OrdMap<Subject, u64>,
    /// The ids of the subjects that have a capital letter, or a dot at the end.
    pub(crate) spellings: NameIndex,
    pub(crate) names_unified: bool,
    pub(crate) origin: Arc<str>,
    pub(crate) keys: KeyHistory,
    pub(crate) settings: Settings,
    pub(crate) access: Access,
    pub(crate) signing: Arc<Signing>,
    pub(crate) fleet: Fleet,
    pub(crate) policies: Policies,
    pub(crate) licensing: Licensing,
    pub(crate) approvals: Approvals,
    pub(crate) withdrawals: Arc<Withdrawals>,
    /// The blobs that a viewer may not read, each with the lowest role that may and the subject
    /// that it belongs to.
    pub(crate) restricted_blobs: OrdMap<BlobRef, (Role, Subject)>,
    pub(crate) warnings: OrdMap<String, Warned>,
}

impl State {
    /// The version of the serialised form. Raise it with every change to that form, so that older
    /// snapshots are ignored.
    pub const LAYOUT: u32 = 15;

    /// The number of entries.
    pub fn size(&self) -> u64 {
        self.size
    }

    /// The time of the last entry.
    pub fn at(&self) -> Timestamp {
        self.at
    }

    /// The link of the last entry.
    pub fn link(&self) -> Link {
        self.link
    }

    /// The index of the last entry about a subject.
    pub fn last_about(&self, subject: &Subject) -> Option<u64> {
        self.subjects.get(subject).copied()
    }

    /// The ids of this kind that are [spellings](crate::spelling) of `id`.
    pub fn spellings_of(&self, kind: &str, id: &str) -> Vec<Id> {
        let subject = format!("{kind}:{id}");
        let usual = fold(&subject).parse().ok().filter(|usual| self.subjects.contains_key(usual));
        usual.iter().map(Subject::id).chain(self.spellings.get(&subject).cloned()).collect()
    }

    /// Whether the ledger has a `names.unified`, after which names conflict in any letter case.
    pub fn names_unified(&self) -> bool {
        self.names_unified
    }

    /// The number of subjects.
    pub fn subjects(&self) -> usize {
        self.subjects.len()
    }

    /// The origin at index 0, which every claim names. Checkpoints carry the name of the current
    /// key instead, which differs after lost history.
    pub fn origin(&self) -> &str {
        &self.origin
    }

    /// The key that signs the next entry.
    pub fn ledger_key(&self) -> &Vkey {
        self.keys.current()
    }

    /// Every key that the ledger has had, oldest first.
    pub fn keys(&self) -> &[Epoch] {
        self.keys.epochs()
    }

    /// The key that signs the checkpoint of the first `size` entries. It also signs the entry at
    /// index `size`, unless that entry is a recovery.
    pub fn key_at(&self, size: u64) -> &Vkey {
        self.keys.key_at(size)
    }

    /// The index of the last recovery. The private keys from before it are lost.
    pub fn last_recovery(&self) -> Option<u64> {
        self.keys.last_recovery()
    }

    /// Whether a recovery has ever abandoned entries.
    pub fn has_lost_history(&self) -> bool {
        self.warnings.contains_key(HISTORY_ABANDONED)
    }

    /// The offline key that can replace a lost ledger key.
    pub fn recovery_key(&self) -> PublicKey {
        self.recovery_keys().current()
    }

    /// The current recovery key, and all earlier ones.
    pub fn recovery_keys(&self) -> &RecoveryKeys {
        self.keys.recovery_keys()
    }

    /// The indexes of the entries that introduced a ledger key or a recovery key, in order.
    pub fn key_entries(&self) -> Vec<u64> {
        self.keys.entries()
    }

    /// The settings in force.
    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    /// Operators and API keys.
    pub fn access(&self) -> &Access {
        &self.access
    }

    /// Signing keys, quorums and proposals.
    pub fn signing(&self) -> &Signing {
        &self.signing
    }

    /// CAs, tokens and sensors.
    pub fn fleet(&self) -> &Fleet {
        &self.fleet
    }

    /// Policy keys, packs, assignments and enforcement.
    pub fn policies(&self) -> &Policies {
        &self.policies
    }

    /// The vendor's key and the license.
    pub fn licensing(&self) -> &Licensing {
        &self.licensing
    }

    /// Approvers, templates, pre-approvals and commands.
    pub fn approvals(&self) -> &Approvals {
        &self.approvals
    }

    /// If a viewer may not read this blob, returns the lowest role that may, and the subject that
    /// the blob belongs to.
    pub fn restriction(&self, blob: BlobRef) -> Option<(Role, &Subject)> {
        self.restricted_blobs.get(&blob).map(|(role, subject)| (*role, subject))
    }

    /// How many times the clock has been corrected. Between two corrections, time never goes back.
    pub fn clock_corrections(&self) -> u64 {
        self.warnings.get(CLOCK_CORRECTED).map_or(0, |warned| warned.count)
    }

    /// The warnings so far, by name.
    pub fn warnings(&self) -> impl Iterator<Item = (&str, &Warned)> {
        self.warnings.iter().map(|(name, warned)| (name.as_str(), warned))
    }

    /// The empty state, against which the first entry is checked.
    pub(crate) fn before(origin: &str, keys: KeyHistory) -> Self {
        Self {
            size: 0,
            at: Timestamp::from_millis(0),
            link: Link([0; 32]),
            subjects: OrdMap::new(),
            spellings: NameIndex::default(),
            names_unified: false,
            origin: origin.into(),
            keys,
            settings: Settings::default(),
            access: Access::default(),
            signing: Arc::default(),
            fleet: Fleet::default(),
            policies: Policies::default(),
            licensing: Licensing::default(),
            approvals: Approvals::default(),
            withdrawals: Arc::default(),
            restricted_blobs: OrdMap::new(),
            warnings: OrdMap::new(),
        }
    }

    /// Checks that a new key is not already in use for any purpose.
    pub(crate) fn check_key_unused(&self, key: PublicKey) -> Result<(), Violation> {
        let uses = [
            (self.keys().iter().any(|epoch| epoch.vkey.public() == key), "the ledger key"),
            (self.recovery_keys().contains(key), "the recovery key"),
            (Some(key) == self.licensing.vendor_key(), "the vendor key"),
            (self.policies.keyring().get(&key.id()).is_some(), "a policy key"),
            (
                self.approvals.code_keys().iter().any(|(_, known)| known == key),
                "a code-signing key",
            ),
            (self.signing.key(&key.id()).is_some(), "an operator's signing key"),
            (self.fleet.token(&key.id()).is_some(), "a token's key"),
            (self.fleet.sensor(&key.id()).is_some(), "a sensor's identity key"),
        ];
        match uses.into_iter().find(|(used, _)| *used) {
            Some((_, found)) => Err(KEYS_ARE_SEPARATE.broken("a key of its own", found)),
            None => Ok(()),
        }
    }

    /// Records a warning about the entry that is being applied.
    pub(crate) fn warn(&mut self, name: &str, detail: String) {
        let first = Warned { count: 0, first: self.size, detail };
        self.warnings.entry(name.to_owned()).or_insert(first).count += 1;
    }
}
