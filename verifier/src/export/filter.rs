//! Which entries are wanted.

use std::collections::BTreeSet;

use sigledger_core::{Event, Subject, text};

use crate::query::Targets;
use crate::{Failure, Kind, Names, Seen, Window};

/// Takes an entry that is in the window, of any of the types and about any of the subjects. A
/// sensor stands for its commands too. The default takes all.
#[derive(Clone, Debug, Default)]
pub struct Filter {
    /// The period.
    pub window: Window,
    types: Vec<&'static str>,
    /// The subjects, as they were typed.
    pub subjects: Vec<String>,
    /// Whether to leave operators' names out, so that their ids stand in.
    pub without_personal: bool,
}

impl Filter {
    /// A type is whole or a family, such as `sensor.*`. A subject is an id or a name, with or
    /// without its `kind:`. An empty list takes all.
    pub fn new(window: Window, types: &[String], subjects: &[String]) -> Result<Self, Failure> {
        let subjects = subjects.iter().map(|subject| subject.trim().to_owned()).collect();
        let types = Self::types(types.iter().map(String::as_str))?;
        Ok(Self { window, types, subjects, without_personal: false })
    }

    /// Every type that these whole types and families stand for.
    pub fn types<'a>(
        wanted: impl IntoIterator<Item = &'a str>,
    ) -> Result<Vec<&'static str>, Failure> {
        let mut types = BTreeSet::new();
        for wanted in wanted.into_iter().map(|wanted| text::word(wanted).to_lowercase()) {
            let family = wanted.trim_end_matches(".*");
            let fits = |name: &&str| *name == wanted || name.split('.').next() == Some(family);
            if !Event::names().any(|name| fits(&name)) {
                return Err(usage(format!(
                    "no entry can have the type {wanted:?}; give one such as sensor.revoked, or a \
                     family such as sensor.*"
                )));
            }
            types.extend(Event::names().filter(fits));
        }
        Ok(types.into_iter().collect())
    }

    pub(super) fn sieve(&self) -> Sieve<'_> {
        Sieve {
            filter: self,
            found: vec![false; self.subjects.len()],
            targets: Targets::default(),
            found_sensor: false,
            unplaced: None,
        }
    }
}

/// A filter at work. It notices a subject that nothing was ever about, which is a typing error more
/// often than an answer.
pub(super) struct Sieve<'a> {
    filter: &'a Filter,
    found: Vec<bool>,
    targets: Targets,
    /// Whether one of the subjects is a sensor.
    found_sensor: bool,
    /// An entry that was passed over because an extract does not show which sensor its command is for.
    unplaced: Option<u64>,
}

impl Sieve<'_> {
    pub(super) fn takes(&mut self, seen: Seen<'_>, names: &Names<'_>) -> bool {
        let (Filter { window, types, subjects, .. }, body) = (self.filter, seen.entry.body());
        let fits = window.holds(body.at) && (types.is_empty() || types.contains(&&*body.kind));
        if subjects.is_empty() {
            return fits;
        }
        let own = self.is_wanted(&body.subject, seen, names);
        let by_sensor = match self.targets.sensor_of(seen) {
            Some(sensor) => self.is_wanted(&sensor, seen, names),
            None if fits && !own && body.subject.kind() == "command" => {
                self.unplaced.get_or_insert(body.index);
                false
            }
            None => false,
        };
        fits && (own || by_sensor)
    }

    fn is_wanted(&mut self, subject: &Subject, seen: Seen<'_>, names: &Names<'_>) -> bool {
        let (id, name) = (subject.id(), names.name(seen.state, subject));
        let is = |text: &str| {
            text == id.as_str() || name.as_ref().is_some_and(|name| name.as_str() == text)
        };
        let mut is_wanted = false;
        for (wanted, found) in self.filter.subjects.iter().zip(&mut self.found) {
            let bare = wanted.split_once(':').filter(|(kind, _)| *kind == subject.kind());
            if is(wanted) || bare.is_some_and(|(_, bare)| is(bare)) {
                (is_wanted, *found) = (true, true);
            }
        }
        self.found_sensor |= is_wanted && subject.kind() == "sensor";
        is_wanted
    }

    pub(super) fn finish(self) -> Result<(), Failure> {
        if let Some(index) = self.unplaced.filter(|_| self.found_sensor) {
            return Err(usage(format!(
                "this extract does not show which sensor the command in entry {index} is for; \
                 use the whole ledger, or the sensor's own extract"
            )));
        }
        match self.filter.subjects.iter().zip(self.found).find(|(_, found)| !found) {
            Some((subject, _)) => Err(usage(format!(
                "the evidence holds, but no entry in it is about {subject:?}; give an id or a name"
            ))),
            None => Ok(()),
        }
    }
}

fn usage(message: String) -> Failure {
    Failure::new(Kind::Usage, message)
}
