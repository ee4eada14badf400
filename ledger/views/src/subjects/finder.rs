//! Finds, during a replay, the subjects that a user may mean by an id or a name.

use std::collections::{BTreeMap, BTreeSet};

use serde::Serialize;
use sigledger_core::fleet::{EnrollmentDenied, SensorReenrolled, SensorRevoked};
use sigledger_core::{EventType, Name, Subject};
use sigledger_replay::{Failure, ReplayedEntry, Report};

use super::matches::{Match, Matches, subject_of};
use crate::Names;

/// The subject that a user means.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Meant {
    /// The subject. For a machine's name, it is the identity that the machine has now or had last.
    pub subject: Subject,
    /// The subject's name, if the evidence has one.
    pub name: Option<Name>,
    /// The machine's other identities, if it was given by name.
    pub identities: BTreeSet<Subject>,
}

impl Meant {
    /// The subject and its other identities.
    pub(crate) fn all(&self) -> impl Iterator<Item = &Subject> {
        self.identities.iter().chain([&self.subject])
    }
}

/// Watches a replay for a subject given as `kind:id`, id, name or `kind:name`.
pub(crate) struct Finder<'a> {
    text: &'a str,
    /// Each subject that the text may mean.
    found: BTreeMap<Subject, Match>,
    /// The sensors that have ended, for an extract, which has no state to say so.
    ended: BTreeSet<Subject>,
}

impl<'a> Finder<'a> {
    pub(crate) fn new(text: &'a str) -> Self {
        Self { text: text.trim(), found: BTreeMap::new(), ended: BTreeSet::new() }
    }

    /// Returns whether `subject` may be meant. The entry is about that subject, or names it.
    pub(super) fn consider(
        &mut self,
        subject: &Subject,
        seen: ReplayedEntry<'_>,
        names: &Names<'_>,
    ) -> bool {
        // A name comes with a subject's first entry, and never changes.
        if (seen.entry.body().follows.is_none() || seen.state.is_none())
            && let Some(found) = Match::in_state(self.text, subject, seen.state, names)
        {
            self.found.entry(subject.clone()).or_insert(found);
        }
        if seen.state.is_none() {
            let (body, event) = (seen.entry.body(), seen.entry.event());
            let ends = [SensorRevoked::NAME, EnrollmentDenied::NAME].contains(&event.name());
            let merged = event.get::<SensorReenrolled>().map(|takeover| &takeover.request);
            self.ended.extend(ends.then(|| body.subject.clone()));
            self.ended.extend(merged.and_then(|request| subject_of("sensor", request)));
        }
        self.found.contains_key(subject)
    }

    /// Returns every subject that fits the text, with the other identities of each machine.
    pub(crate) fn all(&self, report: &Report) -> BTreeSet<Subject> {
        let matches = self.matches(report);
        let mut all = matches.with_identities();
        // A sensor's extract lists the identities that it has.
        if let Some(partial) = &report.extract
            && let Some(own) = partial.scope.sensor().and_then(|id| subject_of("sensor", &id))
            && matches.found().iter().any(|found| found.by_name && found.subject == own)
        {
            all.extend(partial.identities.iter().filter_map(|id| subject_of("sensor", id)));
        }
        all
    }

    /// Returns the one subject that is meant. It fails if there are none or several.
    pub(crate) fn meant(&self, report: &Report, names: &Names<'_>) -> Result<Meant, Failure> {
        let own = report.extract.as_ref().and_then(|partial| partial.scope.sensor());
        let is_other = |found: &Match| !found.by_name || found.subject.kind() != "sensor";
        let current = (self.matches(report).current())
            .preferring(|found| own.as_ref().is_none_or(|own| found.subject.id() == *own))
            .preferring(|found| is_other(found) || !self.ended.contains(&found.subject));
        let text = self.text;
        match current.found() {
            [Match { subject, .. }] => {
                let mut identities = self.all(report);
                identities.remove(subject);
                let name = names.name(report.state.as_ref(), subject);
                Ok(Meant { subject: subject.clone(), name, identities })
            }
            [] => Err(Failure::usage(format_args!(
                "The evidence holds, but nothing in it has the id or name {text:?}. `state` lists a \
                 whole ledger's subjects."
            ))),
            several => Err(Failure::usage(format_args!(
                "{text:?} is ambiguous: {} subjects have that name. Give one of {}.",
                several.len(),
                current.candidates(report.coverage()?.until)
            ))),
        }
    }

    fn matches<'r>(&self, report: &'r Report) -> Matches<'r> {
        let mut found = Vec::from_iter(self.found.values().cloned());
        // In a sensor's extract, the spelling of an earlier identity means that sensor too.
        if let Some(partial) = &report.extract
            && let Some(own) = partial.scope.sensor()
            && found.iter().any(|found| found.by_name && found.subject.id() == own)
        {
            found.retain(|found| !partial.identities.contains(&found.subject.id()));
        }
        Matches::best(report.state.as_ref(), found)
    }
}
