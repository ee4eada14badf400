//! Decides what an id or a name means. The console and the verifier both use this code.

use std::collections::BTreeSet;

use sigledger_core::access::Operator;
use sigledger_core::fleet::{Sensor, Stage};
use sigledger_core::spelling::same_name;
use sigledger_core::{Id, Name, State, Subject, Timestamp};

use crate::Names;

/// The most candidates that the message about an ambiguous name lists.
const LISTED: usize = 20;

/// The subjects that fit a text best. The text is `kind:id`, `kind:name`, an id or a name, in any
/// letter case.
///
/// Within a kind, an id wins over a name. Otherwise the exact spelling wins over every other, but it
/// never hides the identity that a machine has now.
pub struct Matches<'a> {
    /// The state, which an extract does not have.
    state: Option<&'a State>,
    found: Vec<Match>,
}

/// A subject that fits a text.
#[derive(Clone, Debug)]
pub struct Match {
    /// The subject.
    pub subject: Subject,
    /// The subject's name, if it has one.
    pub name: Option<Name>,
    /// Whether the text is the subject's name, and not its id.
    pub by_name: bool,
    is_exact: bool,
}

impl Match {
    /// Returns how the subject fits the text, if it does.
    pub fn of(text: &str, subject: &Subject, name: Option<Name>) -> Option<Self> {
        let words = [text, without_kind(text, subject.kind())];
        let fit =
            |own: &str| words.iter().any(|word| same_name(word, own)).then(|| words.contains(&own));
        let (by_name, is_exact) = match fit(subject.id().as_str()) {
            Some(is_exact) => (false, is_exact),
            None => (true, fit(name.as_ref()?.as_str())?),
        };
        Some(Self { subject: subject.clone(), name, by_name, is_exact })
    }

    /// Like [`Self::of`], and a signing key's fingerprint stands for its id.
    pub(super) fn in_state(
        text: &str,
        subject: &Subject,
        state: Option<&State>,
        names: &Names<'_>,
    ) -> Option<Self> {
        let id = subject.id();
        let keys = state.filter(|_| subject.kind() == "signing_key").map(State::signing);
        let is_fingerprint = keys
            .and_then(|keys| keys.key(&id))
            .is_some_and(|key| key.key.fingerprint() == without_kind(text, subject.kind()));
        Self::of(
            if is_fingerprint { id.as_str() } else { text },
            subject,
            names.name(state, subject),
        )
    }

    /// Returns every subject of one kind that fits the text, however well.
    pub fn all(state: &State, names: &Names<'_>, kind: &str, text: &str) -> Vec<Self> {
        fn ids<'a, T>(items: impl Iterator<Item = (&'a Id, T)>) -> BTreeSet<Id> {
            items.map(|(id, _)| id.clone()).collect()
        }
        let (bare, fleet, access) = (without_kind(text, kind), state.fleet(), state.access());
        let by_id = state.spellings_of(kind, bare);
        let is_named = |name: Option<&Name>| {
            name.is_some_and(|name| [text, bare].iter().any(|word| same_name(word, name.as_str())))
        };
        let ids = match kind {
            _ if !by_id.is_empty() => by_id.into_iter().collect(),
            "sensor" => ids(fleet.ever_named(text).chain(fleet.ever_named(bare))),
            "token" => ids(fleet.tokens().filter(|(_, token)| is_named(token.terms.name.as_ref()))),
            "api_key" => ids(access.api_keys().filter(|(_, key)| is_named(Some(&key.name)))),
            "operator" => ids(access.operators()),
            // The name of an operator stands for the account, and not also for its keys.
            "approver" => ids((state.approvals().named_approvers())
                .filter(|(id, _)| state.signing().key(id).is_none())),
            "policy_key" => ids(state.policies().keyring().iter()),
            "signing_key" => ids(state.signing().keys()),
            _ => BTreeSet::new(),
        };
        let subjects = ids.iter().filter_map(|id| subject_of(kind, id));
        subjects.filter_map(|subject| Self::in_state(text, &subject, Some(state), names)).collect()
    }

    /// Whether the subject is still in use at `now`, and has not ended or expired.
    pub fn is_in_use(&self, state: &State, now: Timestamp) -> bool {
        let (id, access) = (&self.subject.id(), state.access());
        let in_use = match self.subject.kind() {
            "sensor" => state.fleet().sensor(id).map(|sensor| !sensor.has_ended()),
            "token" => state.fleet().token(id).map(|token| token.check_usable(now).is_ok()),
            "operator" => access.operator(id).map(Operator::is_active),
            "api_key" => access.api_key(id).map(|key| !key.revoked && !key.has_expired(now)),
            "policy_key" => state.policies().keyring().get(id).map(|key| key.unpinned.is_empty()),
            "signing_key" => state.signing().key(id).map(|key| key.ended.is_none()),
            _ => None,
        };
        in_use.unwrap_or(true)
    }
}

impl<'a> Matches<'a> {
    /// Keeps the matches that fit best.
    pub fn best(state: Option<&'a State>, mut found: Vec<Match>) -> Self {
        let by_id = found.iter().filter(|found| !found.by_name);
        let kinds: BTreeSet<_> = by_id.map(|found| found.subject.kind().to_owned()).collect();
        found.retain(|found| !(found.by_name && kinds.contains(found.subject.kind())));
        let exact = found.iter().filter(|found| found.is_exact).cloned().collect();
        let successors = Self { state, found: exact }.successors();
        for found in found.iter_mut().filter(|found| named_sensor(state, found).is_some()) {
            found.is_exact |= successors.contains(&found.subject.id());
        }
        prefer(&mut found, |found| found.is_exact);
        Self { state, found }
    }

    /// Like [`Self::best`], but the spelling of a request that never enrolled does not win. Anyone
    /// with a token chooses that spelling, and could use it to draw a revocation away from a sensor.
    pub fn best_among_enrolled(state: &'a State, mut found: Vec<Match>) -> Self {
        for found in &mut found {
            let sensor = named_sensor(Some(state), found);
            found.is_exact &= sensor.is_none_or(|sensor| sensor.enrolled_entry.is_some());
        }
        Self::best(Some(state), found)
    }

    /// Drops the matches that fail `is_preferred`, unless all do.
    pub fn preferring(mut self, is_preferred: impl Fn(&Match) -> bool) -> Self {
        prefer(&mut self.found, is_preferred);
        self
    }

    /// Puts a sensor in place of each request that has taken it over, or is about to.
    pub fn records(self) -> Self {
        self.with_records(|_, _| true)
    }

    /// Leaves only the identity that each named machine has now, or had last.
    pub fn current(self) -> Self {
        // A request under another name, such as `localhost`, gives its record no second name.
        let mut matches = self
            .with_records(|request, record| same_name(request.name.as_str(), record.name.as_str()));
        let state = matches.state;
        let rank = |found: &Match| {
            let sensor = named_sensor(state, found)?;
            let ended_at = if sensor.has_ended() { sensor.stage_entry } else { u64::MAX };
            Some((!sensor.has_ended() || sensor.enrolled_entry.is_some(), ended_at))
        };
        let newest = matches.found.iter().filter_map(rank).max();
        matches.found.retain(|found| rank(found).is_none_or(|rank| Some(rank) == newest));
        matches
    }

    /// The subjects that match, with every other identity of each machine that was given by name.
    pub fn with_identities(&self) -> BTreeSet<Subject> {
        let mut all: BTreeSet<_> = self.found.iter().map(|found| found.subject.clone()).collect();
        let current = Self { state: self.state, found: self.found.clone() }.current();
        for found in &current.found {
            let Some(state) = named_sensor(self.state, found).and(self.state) else { continue };
            let others = state.fleet().other_identities(&found.subject.id());
            all.extend(others.into_iter().filter_map(|id| subject_of("sensor", id)));
            all.insert(found.subject.clone());
        }
        all
    }

    /// The matches.
    pub fn found(&self) -> &[Match] {
        &self.found
    }

    /// Lists the matches for a person to choose from, as in `token:4f2a (rack-7, ended)`.
    pub fn candidates(&self, now: Timestamp) -> String {
        let has_ended =
            |found: &Match| self.state.is_some_and(|state| !found.is_in_use(state, now));
        let describe = |found: &Match| match (&found.name, named_sensor(self.state, found)) {
            (Some(name), Some(Sensor { stage, requested_at, .. })) => {
                format!("{} ({name}, {stage}, asked at {requested_at})", found.subject)
            }
            (Some(name), None) if has_ended(found) => format!("{} ({name}, ended)", found.subject),
            (Some(name), None) => format!("{} ({name})", found.subject),
            (None, _) => found.subject.to_string(),
        };
        self.found.iter().take(LISTED).map(describe).collect::<Vec<_>>().join(", ")
    }

    /// The sensors that a spelling stands for as well, if no enrolled sensor has it. A revoked
    /// sensor's spelling stands for the other identities of its machine. That of a request which
    /// never enrolled stands for every sensor that has had the name.
    fn successors(self) -> BTreeSet<Id> {
        let Some(state) = self.state else { return BTreeSet::new() };
        let (fleet, mut successors) = (state.fleet(), BTreeSet::new());
        let last = self.current().found;
        let last = last.iter().filter_map(|found| Some((found, named_sensor(Some(state), found)?)));
        for (found, sensor) in last {
            match sensor.stage {
                Stage::Enrolled => return BTreeSet::new(),
                _ if sensor.enrolled_entry.is_some() => {
                    successors.extend(fleet.other_identities(&found.subject.id()));
                }
                _ => successors.extend(fleet.ever_named(sensor.name.as_str()).map(|(id, _)| id)),
            }
        }
        let has_enrolled =
            |id: &&Id| fleet.sensor(id).is_some_and(|it| it.enrolled_entry.is_some());
        successors.into_iter().filter(has_enrolled).cloned().collect()
    }

    fn with_records(mut self, counts: impl Fn(&Sensor, &Sensor) -> bool) -> Self {
        let Some(state) = self.state else { return self };
        for found in &mut self.found {
            let record = named_sensor(self.state, found).and_then(|request| {
                let (id, record) = state.fleet().sensor_entry(request.merge_into.as_ref()?)?;
                let goes_on = request.stage == Stage::Merged || !request.has_ended();
                (goes_on && counts(request, record)).then_some((subject_of("sensor", id)?, record))
            });
            if let Some((subject, record)) = record {
                (found.subject, found.name) = (subject, Some(record.name.clone()));
            }
        }
        self.found.sort_by(|one, other| one.subject.cmp(&other.subject));
        self.found.dedup_by(|one, other| one.subject == other.subject);
        self
    }
}

/// Removes `kind:` from the start of a text.
pub fn without_kind<'a>(text: &'a str, kind: &str) -> &'a str {
    let parts = text.split_once(':').filter(|(prefix, _)| prefix.eq_ignore_ascii_case(kind));
    parts.map_or(text, |(_, bare)| bare)
}

fn prefer(found: &mut Vec<Match>, is_preferred: impl Fn(&Match) -> bool) {
    if found.iter().any(&is_preferred) {
        found.retain(is_preferred);
    }
}

/// Returns the sensor, if the match is one and was given by name. An id means that one record.
fn named_sensor<'a>(state: Option<&'a State>, found: &Match) -> Option<&'a Sensor> {
    let is_named_sensor = found.by_name && found.subject.kind() == "sensor";
    state.filter(|_| is_named_sensor)?.fleet().sensor(&found.subject.id())
}

pub(crate) fn subject_of(kind: &str, id: &Id) -> Option<Subject> {
    format!("{kind}:{id}").parse().ok()
}
