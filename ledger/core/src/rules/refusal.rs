//! Tells a person why a rule refused their request.
//!
//! Each rule has a template. Its first sentence says what happened, and any others say what to do.
//! It can hold `{expected}` and `{found}`, `{subject}` for what the entry is about, and a kind of
//! subject such as `{sensor}`. A kind becomes a name if one is known, and "this sensor" otherwise.

use std::fmt::Display;

use super::Violation;
use super::rule::printable;
use crate::approval::REQUESTER_DOES_NOT_APPROVE;
use crate::text::clause;
use crate::{Actor, BlobRef, Entry, Id, Name, State};

/// How many members a bulk refusal names before it only counts them.
pub const MAX_NAMED: usize = 10;

/// The kinds of subject that a template can name, each with its noun.
const KINDS: &[(&str, &str)] = &[
    ("api_key", "API key"),
    ("ca", "CA"),
    ("command", "command"),
    ("operator", "account"),
    ("policy", "policy"),
    ("policy_key", "policy key"),
    ("preapproval", "pre-approval"),
    ("provider", "provider"),
    ("sensor", "sensor"),
    ("template", "template"),
    ("token", "token"),
];

/// What a violation knows for its refusal, and leaves out of a verdict.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Wording {
    /// A template that fits this case better than the rule's own.
    template: Option<&'static str>,
    /// The words for `{found}`, if the verdict's do not fit.
    found: Option<String>,
    /// The kind and name of the entry's subject.
    subject: Option<(String, String)>,
    /// The subject's id, if it has a title and no name. Members of a bulk request often share a title.
    titled: Option<Id>,
    /// The name of the sensor at fault, which need not be the subject.
    sensor: Option<String>,
    /// The violations of the other members of a bulk request. It is `None` for a single request.
    others: Option<Vec<Violation>>,
}

impl Violation {
    /// Says what happened, that nothing was changed, and what to do. For a bulk request it names
    /// the members at fault. The text is safe to print, and may change between versions.
    pub fn refusal(&self) -> String {
        self.explain("Nothing was changed.")
    }

    /// Like [`Self::refusal`], for a check that was not going to change anything.
    pub fn explanation(&self) -> String {
        self.explain("")
    }

    /// Gives the words for the template's `{found}`. The verdict keeps its own.
    #[must_use]
    pub fn showing(mut self, found: impl Display) -> Self {
        self.wording.found = Some(printable(found));
        self
    }

    /// Names the sensor at fault.
    #[must_use]
    pub fn of_sensor(mut self, name: &Name) -> Self {
        self.wording.sensor = Some(name.to_string());
        self
    }

    /// Names the subject of the refused entry, from the state before it. `read_blob` reads an
    /// operator's name or a command's script.
    #[must_use]
    pub fn of_entry(
        mut self,
        entry: &Entry,
        state: &State,
        read_blob: impl Fn(BlobRef) -> Option<Vec<u8>>,
    ) -> Self {
        let (subject, actor) = (&entry.body().subject, &entry.body().actor);
        let profile = |address| Name::in_profile(address, &read_blob(address)?);
        // A sensor or an approver may read only the scripts that were sent to them.
        let may_read = matches!(actor, Actor::Operator(_) | Actor::ApiKey(_));
        let script = |address| Name::in_script(address, &may_read.then(|| read_blob(address))??);
        let sensor = state.sensor_for(subject).and_then(|sensor| state.fleet.sensor(sensor));
        let sensor = sensor.map(|sensor| sensor.name.to_string());
        let name = match state.title_of(subject, script) {
            Some(title) => {
                self.wording.titled = Some(subject.id());
                format!("{title}{}", clause(" on ", sensor.as_ref()))
            }
            None => (state.name_of(subject, profile).as_ref())
                .or(entry.event().subject_name())
                .map_or_else(|| subject.id().to_string(), Name::to_string),
        };
        self.wording.subject = Some((subject.kind().to_owned(), name));
        self.wording.sensor = self.wording.sensor.take().or(sensor);
        match state.approvals.command(&subject.id()) {
            Some(command) if self.rule == REQUESTER_DOES_NOT_APPROVE => {
                self.showing(state.whom_to_ask(command, &|other| state.name_of(other, profile)))
            }
            _ => self,
        }
    }

    /// Makes this the refusal of a bulk request, whose other members at fault broke `others`.
    #[must_use]
    pub fn among(mut self, mut others: Vec<Self>) -> Self {
        for Self { wording, .. } in others.iter_mut().chain([&mut self]) {
            if let (Some(id), Some((_, title))) = (wording.titled.take(), &mut wording.subject) {
                *title += &format!(" ({id})");
            }
        }
        self.wording.others = Some(others);
        self
    }

    /// Replaces the rule's template with one that fits this case better.
    pub(crate) fn saying(mut self, template: &'static str) -> Self {
        self.wording.template = Some(template);
        self
    }

    /// Says only what happened, with no advice and no full stop.
    pub(super) fn summary(&self) -> String {
        self.fill(self.templates().0.trim_end_matches('.'))
    }

    /// The template's first sentence, which says what happened, and the rest, which says what to do.
    fn templates(&self) -> (&'static str, &'static str) {
        let template = self.wording.template.unwrap_or(self.rule.refusal);
        template.split_at(template.find(". ").map_or(template.len(), |at| at + 1))
    }

    fn explain(&self, outcome: &str) -> String {
        let others = self.wording.others.as_deref();
        // Each thing that happened, with the members that it does not name by itself.
        let mut faults: Vec<(String, Vec<&str>)> = Vec::new();
        let mut advice = Vec::new();
        for member in [self].into_iter().chain(others.unwrap_or_default()).take(MAX_NAMED) {
            let (what, to_do) = member.templates();
            let (said, to_do) = (member.fill(what), member.fill(to_do.trim_start()));
            let unnamed = (member.wording.subject.as_ref())
                .filter(|(kind, _)| {
                    !what.contains("{subject}") && !what.contains(&format!("{{{kind}}}"))
                })
                .filter(|_| others.is_some())
                .map(|(_, name)| name.as_str());
            match faults.iter_mut().find(|(known, _)| unnamed.is_some() && *known == said) {
                Some((_, names)) => names.extend(unnamed),
                None => faults.push((said, Vec::from_iter(unnamed))),
            }
            if !advice.contains(&to_do) {
                advice.push(to_do);
            }
        }
        let faults = faults.into_iter().map(|(said, names)| match names.is_empty() {
            true => said,
            false => format!("{}: {said}", names.join(", ")),
        });
        let more = match others.map_or(0, |others| (others.len() + 1).saturating_sub(MAX_NAMED)) {
            0 => String::new(),
            1 => "1 more was refused.".to_owned(),
            more => format!("{more} more were refused."),
        };
        let parts = faults.chain([more, outcome.to_owned()]).chain(advice);
        parts.filter(|part| !part.is_empty()).collect::<Vec<_>>().join(" ")
    }

    /// Fills a template in one pass, so that braces in a name or a value stay as they are.
    fn fill(&self, template: &str) -> String {
        let mut pieces = template.split('{');
        let mut text = pieces.next().unwrap_or_default().to_owned();
        for (key, rest) in pieces.filter_map(|piece| piece.split_once('}')) {
            text += &match key {
                "expected" => self.expected.clone(),
                "found" => self.wording.found.as_ref().unwrap_or(&self.found).clone(),
                kind => self.thing(kind, text.is_empty()),
            };
            text += rest;
        }
        text
    }

    /// What to call the thing of this kind, such as `db-4`, `the token rack-7` or `this token`.
    fn thing(&self, kind: &str, starts_sentence: bool) -> String {
        let subject = self.wording.subject.as_ref();
        let subject = subject.filter(|(own, _)| kind == "subject" || own == kind);
        let (kind, name) = match (&self.wording.sensor, subject) {
            (Some(sensor), _) if kind == "sensor" => (kind, Some(sensor)),
            (_, Some((kind, name))) => (kind.as_str(), Some(name)),
            _ => (kind, None),
        };
        let noun = KINDS.iter().find(|(known, _)| *known == kind).map_or(kind, |(_, noun)| noun);
        let (the, this) = if starts_sentence { ("The", "This") } else { ("the", "this") };
        match name {
            Some(name) if matches!(kind, "sensor" | "operator") => name.clone(),
            Some(name) => format!("{the} {} {name}", noun.replace('_', " ")),
            None if kind == "subject" => this.to_owned(),
            None => format!("{this} {noun}"),
        }
    }
}
