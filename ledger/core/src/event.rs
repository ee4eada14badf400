use std::any::Any;
use std::collections::{BTreeSet, HashMap};
use std::fmt::Debug;
use std::sync::{Arc, LazyLock};

use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value;

use crate::access::{Authority, Role};
use crate::rules::{BLOB_ADDRESS, EVENT_DATA, Step, Violation};
use crate::{
    BlobRef, State, Subject, access, approval, fleet, json, ledger, license, policy, source,
    withdrawal,
};

/// The `data` of one type of entry.
pub trait EventType: Into<Event> + 'static {
    /// The entry's `type`.
    const NAME: &'static str;
}

/// The typed `data` of any entry.
#[derive(Clone, Debug)]
pub struct Event {
    name: &'static str,
    subject_kind: &'static str,
    typed: Arc<dyn Erased>,
}

impl Event {
    /// The name of every type that this release knows.
    pub fn names() -> impl Iterator<Item = &'static str> {
        types().map(|(name, ..)| *name)
    }

    /// The name of every type, with the kind of subject that it is about.
    #[doc(hidden)]
    pub fn names_and_kinds() -> impl Iterator<Item = (&'static str, &'static str)> {
        types().map(|(name, kind, _)| (*name, *kind))
    }

    /// Every kind of subject that those types are about.
    pub fn subject_kinds() -> BTreeSet<&'static str> {
        types().map(|(_, kind, _)| *kind).collect()
    }

    /// The entry's `type`.
    pub fn name(&self) -> &'static str {
        self.name
    }

    /// The data, if it is of type `T`.
    pub fn get<T: EventType>(&self) -> Option<&T> {
        (&*self.typed as &dyn Any).downcast_ref()
    }

    /// The blobs that it names.
    pub fn blobs(&self) -> Vec<BlobRef> {
        self.typed.blobs()
    }

    /// The lowest role that may read those blobs from a console.
    pub fn blob_reader(&self) -> Role {
        self.typed.blob_reader()
    }

    /// What it names besides its subject and actor, for the search index.
    pub fn mentions(&self) -> Vec<String> {
        self.typed.mentions()
    }

    /// How many statements it holds.
    pub fn statements(&self) -> usize {
        self.typed.statements()
    }

    /// Checks one of [`Self::blobs`] against its address, and against what the entry says of it.
    pub fn check_blob(&self, address: BlobRef, bytes: &[u8]) -> Result<(), Violation> {
        BLOB_ADDRESS.same(address, BlobRef::of(bytes))?;
        self.typed.check_blob(address, bytes)
    }

    pub(crate) fn new<T: EventType + Transition + Serialize>(data: T, kind: &'static str) -> Self {
        Self { name: T::NAME, subject_kind: kind, typed: Arc::new(data) }
    }

    pub(crate) fn decode(name: &str, data: &Value) -> Result<Self, Violation> {
        static BY_NAME: LazyLock<HashMap<&str, &Known>> =
            LazyLock::new(|| types().map(|known| (known.0, known)).collect());
        BY_NAME.get(name).map_or_else(
            || Err(EVENT_DATA.broken("a known type", name)),
            |(.., decode)| decode(data),
        )
    }

    pub(crate) fn decode_as<T>(data: &Value, kind: &'static str) -> Result<Self, Violation>
    where
        T: EventType + Transition + Serialize + DeserializeOwned,
    {
        json::exact_unless(data, T::is_all_of).map(|data| Self::new(data, kind)).map_err(|error| {
            EVENT_DATA.broken(format!("the fields of {}", T::NAME), error.problem())
        })
    }

    pub(crate) fn subject_kind(&self) -> &'static str {
        self.subject_kind
    }

    pub(crate) fn data(&self) -> Value {
        self.typed.data()
    }

    pub(crate) fn transition(&self) -> &dyn Transition {
        &*self.typed
    }
}

/// What an event type means. Each is implemented in its domain.
pub(crate) trait Transition: Any + Debug + Send + Sync {
    /// Who may write it. [`crate::rules::apply`] checks this for every type.
    fn authority(&self, state: &State) -> Authority;

    /// Checks the type's own rules and makes its change. After an error the state is thrown away.
    fn apply(&self, step: &Step<'_>, state: &mut State) -> Result<(), Violation>;

    /// Whether it is plain that the `data` which it was read from holds nothing more. A frequent type
    /// says so here, to save being written back and compared.
    fn is_all_of(&self, _data: &Value) -> bool {
        false
    }

    /// The entry's subject, if the data itself names it.
    fn subject(&self) -> Option<&Subject> {
        None
    }

    fn blobs(&self) -> Vec<BlobRef> {
        Vec::new()
    }

    fn blob_reader(&self) -> Role {
        Role::Viewer
    }

    fn mentions(&self) -> Vec<String> {
        Vec::new()
    }

    fn statements(&self) -> usize {
        0
    }

    fn check_blob(&self, _address: BlobRef, _bytes: &[u8]) -> Result<(), Violation> {
        Ok(())
    }
}

/// A type's name, the kind of its subject, and how to read its data.
pub(crate) type Known = (&'static str, &'static str, fn(&Value) -> Result<Event, Violation>);

trait Erased: Transition {
    fn data(&self) -> Value;
}

impl<T: Transition + Serialize> Erased for T {
    fn data(&self) -> Value {
        json::to_value(self)
    }
}

fn types() -> impl Iterator<Item = &'static Known> {
    [
        ledger::TYPES,
        access::TYPES,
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
