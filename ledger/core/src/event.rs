//! The typed data of an entry, and the list of all event types.

use std::any::Any;
use std::collections::{BTreeSet, HashMap};
use std::sync::{Arc, LazyLock};

use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value;

use crate::access::Role;
use crate::content::Content;
use crate::meaning::{OcsfActivity, Severity, WithdrawsTrust};
use crate::rules::{BLOB_ADDRESS, EVENT_DATA, Violation};
use crate::transition::{Meaning, Names, Transition};
use crate::{
    BlobRef, Name, access, approval, fleet, json, ledger, license, policy, signing, source,
    withdrawal,
};

/// The `data` of one type of entry.
pub trait EventType: Into<Event> + 'static {
    /// The entry's `type`.
    const NAME: &'static str;
}

/// The facts that are the same for every event of one type.
#[derive(Debug)]
pub struct TypeInfo {
    /// The entry's `type`, such as `sensor.revoked`.
    pub name: &'static str,
    /// The kind of subject that the type is about, unless the event's own data names a subject.
    pub subject_kind: &'static str,
    /// The usual severity. [`Event::severity`] gives that of one event.
    pub severity: Severity,
    /// The OCSF activity, and through it the OCSF class.
    pub ocsf: OcsfActivity,
    /// Whether the event only takes trust away.
    pub withdraws_trust: WithdrawsTrust,
    /// Whether the event records that something was asked for and did not happen.
    pub is_refusal: bool,
    decode: fn(&Value) -> Result<Event, Violation>,
}

/// The typed `data` of an entry of any type.
#[derive(Clone, Debug)]
pub struct Event {
    info: &'static TypeInfo,
    typed: Arc<dyn AnyEvent>,
}

impl Event {
    /// Every type that this release knows, grouped by domain.
    pub fn types() -> impl Iterator<Item = &'static TypeInfo> {
        [
            ledger::TYPES,
            access::TYPES,
            signing::TYPES,
            fleet::TYPES,
            policy::TYPES,
            license::TYPES,
            approval::TYPES,
            source::TYPES,
            withdrawal::TYPES,
        ]
        .into_iter()
        .flatten()
    }

    /// The name of every type that this release knows.
    pub fn names() -> impl Iterator<Item = &'static str> {
        Self::types().map(|info| info.name)
    }

    /// Every kind of subject that the known types are about.
    pub fn subject_kinds() -> BTreeSet<&'static str> {
        Self::types().map(|info| info.subject_kind).collect()
    }

    /// The entry's `type`.
    pub fn name(&self) -> &'static str {
        self.info.name
    }

    /// The facts about the event's type.
    pub fn info(&self) -> &'static TypeInfo {
        self.info
    }

    /// How much attention the event deserves.
    pub fn severity(&self) -> Severity {
        self.typed.severity()
    }

    /// The name that the event gives to its subject, such as that of a new token. An operator's
    /// name is personal, so it is in a blob instead.
    pub fn subject_name(&self) -> Option<&Name> {
        self.typed.subject_name()
    }

    /// The data, if it is of type `T`.
    pub fn get<T: EventType>(&self) -> Option<&T> {
        (&*self.typed as &dyn Any).downcast_ref()
    }

    /// The blobs that the event names.
    pub fn blobs(&self) -> Vec<BlobRef> {
        self.typed.blobs()
    }

    /// What the event's [blobs](Self::blobs) hold.
    pub fn content(&self) -> Content {
        self.typed.content()
    }

    /// The blob that the event erases, if it is an erasure.
    pub fn erases(&self) -> Option<BlobRef> {
        self.typed.erases()
    }

    /// The lowest role that may read the event's blobs from a console.
    pub fn blob_reader(&self) -> Role {
        self.typed.blob_reader()
    }

    /// What the event names besides its subject and its actor, for the search index.
    pub fn mentions(&self) -> Vec<String> {
        self.typed.mentions()
    }

    /// How many signed statements the event holds.
    pub fn statements(&self) -> usize {
        self.typed.statements()
    }

    /// Checks one of [`Self::blobs`] against its address, and against what the entry says about it.
    pub fn check_blob(&self, address: BlobRef, bytes: &[u8]) -> Result<(), Violation> {
        BLOB_ADDRESS.same(address, BlobRef::of(bytes))?;
        self.typed.check_blob(address, bytes)
    }

    pub(crate) fn new(
        data: impl Transition + Meaning + Serialize,
        info: &'static TypeInfo,
    ) -> Self {
        Self { info, typed: Arc::new(data) }
    }

    pub(crate) fn decode(name: &str, data: &Value) -> Result<Self, Violation> {
        static BY_NAME: LazyLock<HashMap<&str, &TypeInfo>> =
            LazyLock::new(|| Event::types().map(|info| (info.name, info)).collect());
        let info = BY_NAME.get(name).ok_or_else(|| EVENT_DATA.broken("a known type", name))?;
        (info.decode)(data)
    }

    pub(crate) fn data(&self) -> Value {
        self.typed.data()
    }

    pub(crate) fn sentence(&self, names: &Names<'_>) -> String {
        self.typed.sentence(names)
    }

    pub(crate) fn transition(&self) -> &dyn Transition {
        &*self.typed
    }
}

impl TypeInfo {
    pub(crate) const fn of<T>(subject_kind: &'static str) -> Self
    where
        T: EventType + Transition + Meaning + Serialize + DeserializeOwned,
    {
        Self {
            name: T::NAME,
            subject_kind,
            severity: T::SEVERITY,
            ocsf: T::OCSF,
            withdraws_trust: T::WITHDRAWS_TRUST,
            is_refusal: T::IS_REFUSAL,
            decode: |data| {
                json::exact_unless(data, T::has_no_extra_fields).map(T::into).map_err(|error| {
                    EVENT_DATA.broken(format!("the fields of {}", T::NAME), error.problem())
                })
            },
        }
    }
}

/// Makes the methods of [`Meaning`] and [`Serialize`] callable on a trait object.
trait AnyEvent: Transition {
    fn data(&self) -> Value;
    fn sentence(&self, names: &Names<'_>) -> String;
    fn severity(&self) -> Severity;
    fn subject_name(&self) -> Option<&Name>;
}

impl<T: Transition + Meaning + Serialize> AnyEvent for T {
    fn data(&self) -> Value {
        json::to_value(self)
    }

    fn sentence(&self, names: &Names<'_>) -> String {
        Meaning::sentence(self, names)
    }

    fn severity(&self) -> Severity {
        Meaning::severity(self)
    }

    fn subject_name(&self) -> Option<&Name> {
        Meaning::subject_name(self)
    }
}
