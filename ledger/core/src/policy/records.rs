//! What the state records about policy keys, packs, assignments and each sensor's policy.

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use imbl::OrdMap;
use serde::{Deserialize, Serialize};

use crate::fleet::Label;
use crate::{FormatError, Id, Name, PublicKey, Reason, Timestamp};

/// Every policy key that has been pinned. A sensor keeps its own keyring by the same rules, so a
/// console gains nothing by breaking them.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Keyring(pub(super) OrdMap<Id, Arc<PolicyKey>>);

impl Keyring {
    /// The policy key with this id.
    pub fn get(&self, id: &Id) -> Option<&PolicyKey> {
        self.0.get(id).map(Arc::as_ref)
    }

    /// Every policy key, in the order of their ids.
    pub fn iter(&self) -> impl Iterator<Item = (&Id, &PolicyKey)> {
        self.0.iter().map(|(id, key)| (id, &**key))
    }

    /// The indexes of all the entries about policy keys, in order.
    pub fn entries(&self) -> Vec<u64> {
        let each = self.0.values().flat_map(|key| key.unpinned.iter().chain([&key.pinned]));
        let mut entries: Vec<_> = each.copied().collect();
        entries.sort_unstable();
        entries
    }
}

/// A key that signs packs.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct PolicyKey {
    /// The public key.
    pub key: PublicKey,
    /// Who holds the private key.
    pub custody: Custody,
    /// The key's name.
    pub name: Option<Name>,
    /// The index of the entry that pinned the key.
    pub pinned: u64,
    /// The indexes of the entries that unpinned the key. A second such entry declares it
    /// compromised.
    pub unpinned: Vec<u64>,
    /// Whether everything that the key has ever signed is invalid.
    pub compromised: bool,
}

/// Who holds the private key of a policy key.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(rename_all = "snake_case")]
pub enum Custody {
    /// Someone other than the console holds the key.
    Offline,
    /// The console holds the key, so whoever controls the console can sign packs.
    Console,
}

impl std::fmt::Display for Custody {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.pad(if *self == Self::Offline { "offline" } else { "console" })
    }
}

/// One published version of a policy.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Pack {
    /// The index of the entry that published the pack.
    pub index: u64,
    /// When the pack was published.
    pub at: Timestamp,
    /// The id of the key that signed the pack.
    pub key: Id,
}

/// A version of a policy, given to a target.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Assignment {
    /// The index of the entry that made the assignment.
    pub index: u64,
    /// The policy's name.
    pub policy: Id,
    /// The version.
    pub version: u64,
    /// The sensor or label that the policy is assigned to.
    pub target: Target,
}

/// Whom a pack is assigned to, written `sensor:<id>` or `label:<label>`.
#[derive(Clone, PartialEq, Eq)]
pub enum Target {
    /// One sensor.
    Sensor(Id),
    /// Every sensor that has the label, now or later.
    Label(Label),
}

impl fmt::Display for Target {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Sensor(id) => write!(f, "sensor:{id}"),
            Self::Label(label) => write!(f, "label:{label}"),
        }
    }
}

impl FromStr for Target {
    type Err = FormatError;

    fn from_str(text: &str) -> Result<Self, FormatError> {
        match text.split_once(':') {
            Some(("sensor", id)) => id.parse().map(Self::Sensor),
            Some(("label", label)) => label.parse().map(Self::Label),
            _ => Err(FormatError::expected("target", "sensor:<id> or label:<label>", text)),
        }
    }
}

written_as_text!(Target);

/// The mode that a sensor should run in, and what it last reported about its policy.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct PolicyState {
    /// The mode that the sensor has been told to run in.
    pub mode: Mode,
    /// The index of the entry that set `mode`.
    pub mode_entry: Option<u64>,
    /// The index of the assignment whose pack the sensor runs.
    pub applied: Option<u64>,
    /// The mode that the sensor reports running in.
    pub applied_mode: Mode,
    /// Whether the sensor has loaded files that have no signature.
    pub unsigned: bool,
    /// Why the sensor last refused a pack, if it has applied nothing since.
    pub rejected: Option<Reason>,
}

/// How strictly a sensor's host applies its policy.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Mode {
    /// The host only reports what the policy would block.
    #[default]
    Observe,
    /// The host still only reports, but an operator has marked it as ready to block.
    EnforceReady,
    /// The host blocks what the policy forbids.
    Enforced,
}

impl Mode {
    /// Every mode, from the least strict to the most strict.
    pub const ALL: &[Self] = &[Self::Observe, Self::EnforceReady, Self::Enforced];
}

impl fmt::Display for Mode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Observe => "observe",
            Self::EnforceReady => "enforce_ready",
            Self::Enforced => "enforced",
        })
    }
}

impl FromStr for Mode {
    type Err = FormatError;

    fn from_str(text: &str) -> Result<Self, FormatError> {
        let mode = Self::ALL.iter().copied().find(|mode| mode.to_string() == text);
        mode.ok_or_else(|| {
            FormatError::expected("mode", "observe, enforce_ready or enforced", text)
        })
    }
}

written_as_text!(Mode);
