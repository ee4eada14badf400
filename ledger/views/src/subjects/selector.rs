//! Selects the entries about the subjects that a user asks for. Asking for a sensor selects its
//! commands too.

use std::collections::HashMap;

use sigledger_core::Subject;
use sigledger_core::ledger::Extract;
use sigledger_replay::{Failure, Partial, ReplayedEntry};

use super::Finder;
use crate::Names;

/// Watches a replay for the entries of a history, a filtered export or a subject's extract.
pub(crate) struct Selector<'a> {
    finders: Vec<Finder<'a>>,
    /// The sensor of each command in an extract, which has no state to look that up in.
    sensors: HashMap<Subject, Subject>,
    /// The index of the first command entry that was skipped because the evidence does not show
    /// which sensor it is for.
    unknown_sensor_at: Option<u64>,
}

/// An entry about a matching subject, or about a command of a matching sensor.
pub(crate) struct Hit {
    /// The matching sensor, if the entry is about one of its commands.
    pub(crate) sensor: Option<Subject>,
}

impl<'a> Selector<'a> {
    /// Makes a selector for subjects that are written as [`Finder`] reads them.
    pub(crate) fn new(subjects: impl IntoIterator<Item = &'a str>) -> Self {
        let finders = subjects.into_iter().map(Finder::new).collect();
        Self { finders, sensors: HashMap::new(), unknown_sensor_at: None }
    }

    /// Looks at the next entry, and returns a hit if it is selected. Call this with every entry.
    /// `is_needed` says whether the answer would be incomplete without this entry, were it about
    /// one of the subjects.
    pub(crate) fn see(
        &mut self,
        seen: ReplayedEntry<'_>,
        names: &Names<'_>,
        is_needed: bool,
    ) -> Option<Hit> {
        let (body, sensor) = (seen.entry.body(), self.sensor_of(seen));
        let is_own = self.is_wanted(&body.subject, seen, names);
        if is_needed && !is_own && sensor.is_none() && body.subject.kind() == "command" {
            self.unknown_sensor_at.get_or_insert(body.index);
        }
        let sensor = sensor.filter(|sensor| self.is_wanted(sensor, seen, names));
        (is_own || sensor.is_some()).then_some(Hit { sensor })
    }

    /// Returns what was found for each subject. It fails if the evidence is an extract (`partial`)
    /// that may lack entries about one of them.
    pub(crate) fn finish(self, partial: Option<&Partial>) -> Result<Vec<Finder<'a>>, Failure> {
        let found = || self.finders.iter().flat_map(Finder::found);
        match partial.and_then(|partial| partial.scope.of.as_ref()) {
            Some(Extract::Subject(covered)) => {
                let is_covered =
                    |subject| subject == covered || self.sensors.get(subject) == Some(covered);
                let has_found = |finder: &Finder<'_>| finder.found().next().is_some();
                if self.finders.is_empty()
                    || !self.finders.iter().all(has_found)
                    || !found().all(is_covered)
                {
                    return Err(Failure::usage(format_args!(
                        "This extract covers only {covered}, so it cannot answer for any other \
                         subject. Name {covered} alone as the subject, or use the whole ledger."
                    )));
                }
            }
            Some(Extract::Period { .. }) if found().any(|subject| subject.kind() == "sensor") => {
                if let Some(index) = self.unknown_sensor_at {
                    return Err(Failure::usage(format_args!(
                        "This extract does not show which sensor the command in entry {index} is \
                         for. Use the whole ledger, or the sensor's own extract."
                    )));
                }
            }
            _ => {}
        }
        Ok(self.finders)
    }

    /// Finishes a selector of one subject as [`Self::finish`] does, and returns that subject. It
    /// fails if the subject is ambiguous.
    pub(crate) fn subject(self, partial: Option<&Partial>) -> Result<Subject, Failure> {
        self.finish(partial)?.pop().ok_or_else(|| Failure::usage("Give a subject."))?.finish()
    }

    fn is_wanted(&mut self, subject: &Subject, seen: ReplayedEntry<'_>, names: &Names<'_>) -> bool {
        let mut is_wanted = false;
        for finder in &mut self.finders {
            is_wanted |= finder.consider(subject, seen, names);
        }
        is_wanted
    }

    /// Returns the sensor that a command is for, if the entry is about a command and the evidence
    /// so far shows its sensor.
    fn sensor_of(
        &mut self,
        ReplayedEntry { entry, state, .. }: ReplayedEntry<'_>,
    ) -> Option<Subject> {
        let (body, sensor) = (entry.body(), |id: &str| format!("sensor:{id}").parse().ok());
        if body.subject.kind() != "command" {
            return None;
        }
        if let Some(state) = state {
            return sensor(state.approvals().command(&body.subject.id())?.manifest.sensor.as_str());
        }
        // A command's manifest names its sensor, and so does every later statement about it.
        let named = body.data.0["statements"][0]["claim"]["sensor"].as_str().and_then(sensor);
        self.sensors.extend(named.map(|sensor| (body.subject.clone(), sensor)));
        self.sensors.get(&body.subject).cloned()
    }
}
