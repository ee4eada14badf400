//! Describes entries in sentences, and looks up the names of the things that they refer to by id.

use std::cell::RefCell;
use std::collections::HashMap;

use sigledger_core::access::OperatorCreated;
use sigledger_core::approval::ApproverNamed;
use sigledger_core::policy::{EnforcementChanged, Mode};
use sigledger_core::{Actor, BlobRef, Entry, Id, Name, State, Subject};
use sigledger_replay::{EvidenceSource, ReplayedEntry, Report};

use crate::subjects::subject_of;

/// Says what an entry's actor did, such as `Approved web-1 from token rack-7`, followed by any
/// reason. [`Names::actor`] says who the actor was. `state` is the state after the entry, or any
/// later one.
///
/// The sentence is one line, and is safe to print on a terminal. It includes text that users chose,
/// so escape it for HTML. Its wording may change between versions.
pub fn describe(entry: &Entry, state: Option<&State>, names: &Names<'_>) -> String {
    entry.sentence(state, &|subject| names.title(state, subject))
}

/// Confirms that `count` entries like this one were made together, such as `22 sensors are now
/// enforced`. `count` is 2 or more.
pub fn describe_many(entry: &Entry, count: usize) -> String {
    if let Some(EnforcementChanged { mode, .. }) = entry.event().get() {
        return describe_mode(*mode, count);
    }
    let (before, after) = match entry.event().name() {
        "enrollment.approved" => ("Approved ", "sensors"),
        "enrollment.denied" => ("Denied ", "requests"),
        "sensor.quarantined" => ("", "sensors are now in quarantine"),
        "sensor.released" => ("Released ", "sensors from quarantine"),
        "sensor.revoked" => ("Revoked ", "sensors"),
        "sensor.renewal_requested" => ("Asked ", "sensors to renew their certificates"),
        "sensor.labeled" => ("Changed the labels of ", "sensors"),
        "token.revoked" => ("Revoked ", "tokens"),
        "api_key.revoked" => ("Revoked ", "API keys"),
        "operator.disabled" => ("Disabled ", "accounts"),
        "operator.role_changed" => ("Changed the role of ", "accounts"),
        "alert.acknowledged" => ("Acknowledged ", "alerts"),
        "command.rejected" => ("Rejected ", "commands"),
        "policy.assigned" => ("Assigned the policy to ", "sensors or labels"),
        "policy_key.unpinned" => ("Unpinned ", "policy keys"),
        "blob.erased" => ("Erased ", "pieces of personal data"),
        _ => ("Made ", "changes"),
    };
    format!("{before}{count} {after}")
}

/// Confirms that `count` sensors were set to a mode.
pub fn describe_mode(mode: Mode, count: usize) -> String {
    let sensors = if count == 1 { "sensor is" } else { "sensors are" };
    format!("{count} {sensors} now {}", mode.in_words())
}

/// Finds the names of subjects in a state, in operators' personal blobs and, for an extract, in
/// earlier entries.
pub struct Names<'a> {
    read_blob: Box<dyn Fn(BlobRef) -> Option<Vec<u8>> + 'a>,
    profiles: RefCell<HashMap<[u8; 32], Option<Name>>>,
    scripts: RefCell<HashMap<[u8; 32], Option<Name>>>,
    seen_names: HashMap<Subject, Name>,
}

impl<'a> Names<'a> {
    /// Makes a lookup that reads operators' names through `read_blob`. Each blob is checked against
    /// its address.
    pub fn new(read_blob: impl Fn(BlobRef) -> Option<Vec<u8>> + 'a) -> Self {
        Self {
            read_blob: Box::new(read_blob),
            profiles: RefCell::default(),
            scripts: RefCell::default(),
            seen_names: HashMap::new(),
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
        let created = event.get::<OperatorCreated>().map(|created| created.profile);
        let name = match created.or(event.get::<ApproverNamed>().map(|named| named.profile)) {
            _ if state.is_some() => None,
            Some(profile) => self.profile(profile),
            None => event.subject_name().cloned(),
        };
        self.seen_names.extend(name.map(|name| (body.subject.clone(), name)));
    }

    /// Returns a subject's name, if it has one that is not withheld. Names are not unique.
    pub fn name(&self, state: Option<&State>, subject: &Subject) -> Option<Name> {
        let Some(state) = state else { return self.seen_names.get(subject).cloned() };
        if subject.kind() == "signing_key" {
            // A key's label holds its name in the same way as a profile does.
            return self.profile(state.signing().key(&subject.id())?.label);
        }
        state.name_of(subject, |address| self.profile(address))
    }

    /// Gives the owners of the first signing keys their names in a report.
    pub fn name_first_keys(&self, report: &mut Report) {
        for key in report.signing.iter_mut().flat_map(|signing| &mut signing.first_keys) {
            let owner = subject_of("operator", &key.operator);
            key.operator_name = owner.and_then(|owner| self.name(report.state.as_ref(), &owner));
        }
    }

    /// Like [`Self::name`], but also says what a command or a pre-approval is.
    pub fn title(&self, state: Option<&State>, subject: &Subject) -> Option<Name> {
        let script = |address: BlobRef| {
            let read = || Name::in_script(address, &(self.read_blob)(address)?);
            self.scripts.borrow_mut().entry(address.0).or_insert_with(read).clone()
        };
        self.name(state, subject).or_else(|| state?.title_of(subject, script))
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
            Actor::Approver(id) => format!("approver {}", called("approver", id)),
            other => other.to_string().replace(':', " "),
        }
    }

    /// Returns the subject's name, or else its id.
    pub(crate) fn called(&self, state: Option<&State>, kind: &str, id: &str) -> String {
        let subject = format!("{kind}:{id}").parse().ok();
        let name = subject.and_then(|subject| self.name(state, &subject));
        name.map_or_else(|| id.to_owned(), |name| name.to_string())
    }

    fn profile(&self, address: BlobRef) -> Option<Name> {
        let read = || Name::in_profile(address, &(self.read_blob)(address)?);
        self.profiles.borrow_mut().entry(address.0).or_insert_with(read).clone()
    }
}
