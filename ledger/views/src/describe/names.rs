//! Looks up the names of the things that entries refer to by id.

use std::cell::RefCell;
use std::collections::HashMap;

use serde::Deserialize;
use sigledger_core::access::OperatorCreated;
use sigledger_core::fleet::{EnrollmentRequested, Via};
use sigledger_core::{Actor, BlobRef, Id, Name, State, Subject, json};
use sigledger_replay::{EvidenceSource, ReplayedEntry};

/// Finds the names of subjects in a state, in operators' personal blobs and, for an extract, in
/// earlier entries.
pub struct Names<'a> {
    read_blob: Box<dyn Fn(BlobRef) -> Option<Vec<u8>> + 'a>,
    profiles: RefCell<HashMap<[u8; 32], Option<Name>>>,
    learnt: HashMap<Subject, Name>,
}

#[derive(Deserialize)]
struct Profile {
    name: Name,
}

impl<'a> Names<'a> {
    /// Makes a lookup that reads operators' names through `read_blob`. Each blob is checked against
    /// its address.
    pub fn new(read_blob: impl Fn(BlobRef) -> Option<Vec<u8>> + 'a) -> Self {
        Self {
            read_blob: Box::new(read_blob),
            profiles: RefCell::default(),
            learnt: HashMap::new(),
        }
    }

    /// Makes a lookup that reads operators' names from the blobs of this evidence.
    pub fn of(source: &dyn EvidenceSource) -> Self {
        let evidence = source.open().ok();
        Self::new(move |address| evidence.as_ref()?.with_blob(address, <[u8]>::to_vec).ok()?)
    }

    /// Remembers any name that the entry introduces. Call this with each entry of a replay, because
    /// an extract has no state to look names up in.
    pub fn see(&mut self, ReplayedEntry { entry, state, .. }: ReplayedEntry<'_>) {
        let (body, event) = (entry.body(), entry.event());
        let name = match (&*body.kind, event.get::<OperatorCreated>()) {
            _ if state.is_some() => None,
            (_, Some(created)) => self.profile(created.profile),
            ("token.created" | "api_key.created" | "policy_key.pinned", _) => {
                body.data.0["name"].as_str().and_then(|name| name.parse().ok())
            }
            _ => (event.get::<EnrollmentRequested>())
                .map(|request| request.statements.1.unverified().name.clone()),
        };
        self.learnt.extend(name.map(|name| (body.subject.clone(), name)));
    }

    /// Returns a subject's name, if it has one that is not withheld. Names are not unique.
    pub fn name(&self, state: Option<&State>, subject: &Subject) -> Option<Name> {
        let Some(state) = state else { return self.learnt.get(subject).cloned() };
        let id = subject.id();
        match subject.kind() {
            "sensor" => Some(state.fleet().sensor(&id)?.name.clone()),
            "token" => state.fleet().token(&id)?.terms.name.clone(),
            "operator" => self.profile(state.access().operator(&id)?.profile),
            "api_key" => Some(state.access().api_key(&id)?.name.clone()),
            "policy_key" => state.policies().keyring().get(&id)?.name.clone(),
            _ => None,
        }
    }

    /// Says who acted, such as `admin (API key deploy)`, `sensor web-1` or `the console`.
    pub fn actor(&self, state: Option<&State>, actor: &Actor) -> String {
        let called = |kind, id: &Id| self.called(state, kind, id.as_str());
        match actor {
            Actor::Console => "the console".to_owned(),
            Actor::Operator(id) => format!("operator {}", called("operator", id)),
            Actor::ApiKey(id) => match state.and_then(|state| state.access().api_key(id)) {
                Some(key) => {
                    // Whoever made a key for someone else has seen its secret, and may be the one
                    // who used it.
                    let maker = key.maker.iter().find(|maker| maker.operator != key.operator);
                    let maker = maker.map(|maker| called("operator", &maker.operator));
                    let made_by = maker.map(|name| format!(", made by {name}")).unwrap_or_default();
                    format!("{} (API key {}{made_by})", called("operator", &key.operator), key.name)
                }
                None => format!("API key {}", called("api_key", id)),
            },
            Actor::Sensor(id) => format!("sensor {}", called("sensor", id)),
            other => other.to_string().replace(':', " "),
        }
    }

    /// Returns the subject's name, or else its id.
    pub(crate) fn called(&self, state: Option<&State>, kind: &str, id: &str) -> String {
        let subject = format!("{kind}:{id}").parse().ok();
        let name = subject.and_then(|subject| self.name(state, &subject));
        name.map_or_else(|| id.to_owned(), |name| name.to_string())
    }

    /// Names the token or the sensor's key with which a sensor asked to enroll.
    pub(super) fn sponsor(&self, state: &State, sensor: &Id) -> Option<String> {
        Some(match &state.fleet().sensor(sensor)?.via {
            Via::Token(id) => format!("token {}", self.called(Some(state), "token", id.as_str())),
            Via::Sensor(id) => format!("the key of sensor {id}"),
        })
    }

    fn profile(&self, address: BlobRef) -> Option<Name> {
        let read = || {
            let bytes = (self.read_blob)(address).filter(|bytes| BlobRef::of(bytes) == address)?;
            json::read::<Profile>(&bytes).ok().map(|profile| profile.name)
        };
        self.profiles.borrow_mut().entry(address.0).or_insert_with(read).clone()
    }
}
