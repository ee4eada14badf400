//! What blobs hold, and which of them may be absent from evidence or from a store.
//!
//! The verifier, the monitor, the scrub and a restore all decide that here. Personal data and the
//! output of commands may always be absent. Any other blob may be absent only if a later entry
//! erased it, or if it holds a provider's settings and a live console refuses it to the reader.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use serde::Serialize;

use crate::access::{
    OperatorCreated, OperatorProvisioned, PasskeyAdded, PasskeyRenamed, ProfileChanged,
    ProviderConfigured,
};
use crate::approval::{CommandRequested, OutputDelivered, ScriptErased, TemplatePublished};
use crate::fleet::{
    CaCreated, EnrollmentRequested, SensorEnrolled, SensorReenrolled, SensorRenewed,
};
use crate::ledger::BlobErased;
use crate::policy::PolicySigned;
use crate::{BlobRef, Entry, Event, EventType};

/// What the blobs of an entry hold.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Content {
    /// The name of an operator or a passkey, or the address that a sensor asked from.
    Personal,
    /// The output of a command.
    Output,
    /// The script of a command or a template.
    Script,
    /// The certificate of a CA or a sensor.
    Certificate,
    /// A file of a policy pack.
    PolicyFile,
    /// The settings of an identity provider.
    ProviderSettings,
    /// A blob of a type that [`Event::content`] does not list. It must be present.
    Other,
}

/// Why a blob is absent.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Cause {
    /// It must be there, and nothing explains why it is not.
    Missing,
    /// A later entry erased it.
    Erased,
    /// It is [private](Content::is_private), so it may be left out with no entry.
    Private,
    /// It holds a provider's settings, which a live console shows to admins alone, and the console
    /// refused it to the API key that was used.
    Restricted,
}

/// A blob that an entry names and that was not found.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Absence {
    /// The index of the entry that names the blob.
    pub index: u64,
    /// The blob.
    pub blob: BlobRef,
    /// What the blob holds.
    pub content: Content,
    /// The index of the last entry that erased the blob, if that comes after `index`.
    pub erased_in: Option<u64>,
    is_refused: bool,
}

/// Collects the absent blobs as entries go by. An erasure comes after the entry whose blob it
/// erases, so an absence can be judged only once every entry has been seen.
#[derive(Clone, Debug, Default)]
pub struct Absences {
    absent: Vec<(u64, BlobRef, Content)>,
    /// The index of the last erasure of each blob.
    erased: BTreeMap<BlobRef, u64>,
    refused: BTreeSet<BlobRef>,
}

impl Event {
    /// What its [blobs](Self::blobs) hold.
    pub fn content(&self) -> Content {
        match self.name() {
            OperatorCreated::NAME
            | OperatorProvisioned::NAME
            | ProfileChanged::NAME
            | PasskeyAdded::NAME
            | PasskeyRenamed::NAME
            | EnrollmentRequested::NAME => Content::Personal,
            OutputDelivered::NAME => Content::Output,
            CommandRequested::NAME | TemplatePublished::NAME => Content::Script,
            CaCreated::NAME
            | SensorEnrolled::NAME
            | SensorReenrolled::NAME
            | SensorRenewed::NAME => Content::Certificate,
            PolicySigned::NAME => Content::PolicyFile,
            ProviderConfigured::NAME => Content::ProviderSettings,
            _ => Content::Other,
        }
    }

    /// The blob that it erases, if it is an erasure.
    pub fn erases(&self) -> Option<BlobRef> {
        let personal = self.get::<BlobErased>().map(|erased| erased.blob);
        personal.or_else(|| self.get::<ScriptErased>().map(|erased| erased.blob))
    }
}

impl Content {
    /// Whether it is personal data or output, which evidence and mirrors may leave out.
    pub fn is_private(self) -> bool {
        matches!(self, Self::Personal | Self::Output)
    }
}

impl Absence {
    /// Why the blob is absent.
    pub fn cause(&self) -> Cause {
        match self.erased_in {
            Some(_) => Cause::Erased,
            None if self.content.is_private() => Cause::Private,
            None if self.is_refused && self.content == Content::ProviderSettings => {
                Cause::Restricted
            }
            None => Cause::Missing,
        }
    }
}

impl Absences {
    /// Takes the next entry, with those of its blobs that were not found.
    pub fn see(&mut self, entry: &Entry, absent: &[BlobRef]) {
        let (index, event) = (entry.body().index, entry.event());
        self.absent.extend(absent.iter().map(|blob| (index, *blob, event.content())));
        self.erased.extend(event.erases().map(|blob| (blob, index)));
    }

    /// Notes that a live console refused these blobs, because of the role of the API key.
    pub fn note_refused(&mut self, blobs: &[BlobRef]) {
        self.refused.extend(blobs);
    }

    /// Every absence, in the order of the entries. A blob has one for each entry that names it.
    pub fn iter(&self) -> impl Iterator<Item = Absence> {
        self.absent.iter().map(|&(index, blob, content)| {
            // A script can be submitted again after its erasure, and must then be there again.
            let erased_in = self.erased.get(&blob).copied().filter(|erasure| *erasure > index);
            Absence { index, blob, content, erased_in, is_refused: self.refused.contains(&blob) }
        })
    }

    /// The absences that nothing explains.
    pub fn missing(&self) -> impl Iterator<Item = Absence> {
        self.iter().filter(|absence| absence.cause() == Cause::Missing)
    }
}

impl fmt::Display for Content {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Personal => "personal record",
            Self::Output => "output stream",
            Self::Script => "script",
            Self::Certificate => "certificate",
            Self::PolicyFile => "policy file",
            Self::ProviderSettings => "provider configuration",
            Self::Other => "blob",
        })
    }
}

/// Names the blob, such as `the script of entry 21 (blake3:4f2a...)`.
impl fmt::Display for Absence {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "the {} of entry {} ({})", self.content, self.index, self.blob)
    }
}
