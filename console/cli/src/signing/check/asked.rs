//! A request, and the steps that its claim may have.

use anyhow::Result;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};
use sigledger_core::{Event, Id, Subject, json};

use super::terms::{Term, any, fields, is, named, such_that};

/// A request, as it was sent.
pub(super) struct Asked<'a> {
    /// The type of the route's main step.
    pub(super) kind: &'static str,
    /// The ids or names in the path.
    pub(super) targets: Vec<String>,
    pub(super) body: &'a Value,
    pub(super) caller: &'a dyn Fn() -> Result<Id>,
}

/// A step that a claim may have.
pub(super) struct Expected {
    pub(super) kind: &'static str,
    pub(super) subject: Term,
    pub(super) data: Term,
    pub(super) is_required: bool,
    /// How many more of the claim's steps may be this one.
    pub(super) room: usize,
}

impl Expected {
    /// A step that must be there, once.
    pub(super) fn one(kind: &'static str, subject: Term, data: Term) -> Self {
        Self { kind, subject, data, is_required: true, room: 1 }
    }

    pub(super) fn optional(self) -> Self {
        Self { is_required: false, ..self }
    }

    pub(super) fn repeated(self) -> Self {
        Self { room: usize::MAX, ..self }
    }
}

impl Asked<'_> {
    pub(super) fn typed<T: DeserializeOwned>(&self) -> Result<T> {
        Ok(json::typed(self.body)?)
    }

    /// A field that has the same name and value in the request and in the step.
    pub(super) fn same(&self, name: &'static str) -> (&'static str, Term) {
        (name, is(&self.body[name]))
    }

    /// The items of a list in the request.
    pub(super) fn list(&self, name: &str) -> impl Iterator<Item = &Value> + use<'_> {
        self.body[name].as_array().into_iter().flatten()
    }

    /// The ids or names that the request is about: the one in its path, or those of a bulk route.
    pub(super) fn subjects(&self) -> impl Iterator<Item = &str> {
        let listed = self.list("subjects").chain(self.list("sensors")).filter_map(Value::as_str);
        self.targets.first().map(String::as_str).into_iter().chain(listed)
    }

    /// The kind of thing that the main step is about.
    pub(super) fn subject_kind(&self) -> &'static str {
        Event::types()
            .find(|info| info.name == self.kind)
            .map_or("ledger", |info| info.subject_kind)
    }

    /// The route's main step, once.
    pub(super) fn step(&self, subject: Term, data: Term) -> Expected {
        Expected::one(self.kind, subject, data)
    }

    /// The route's main step, once for each subject.
    pub(super) fn each(&self, kind: &'static str, data: impl Fn() -> Term) -> Vec<Expected> {
        self.subjects().map(|subject| self.step(named(kind, subject), data())).collect()
    }

    /// The operator whom the request names as a key's owner, or else the caller.
    pub(super) fn owner(&self) -> Result<Term> {
        Ok(match &self.body["operator"] {
            Value::Null => is((self.caller)()?),
            owner => named("operator", owner),
        })
    }

    /// Adds the steps that go with the main ones: a reason that has no field there, and what `--keep`
    /// spares.
    pub(super) fn with_rest(&self, steps: impl IntoIterator<Item = Expected>) -> Vec<Expected> {
        let mut steps = Vec::from_iter(steps);
        if !self.body["reason"].is_null() {
            let data = fields([("of", any()), ("decision", is(self.kind)), self.same("reason")]);
            let given = Expected::one("reason.given", self.main_subject(), data);
            steps.push(given.repeated());
        }
        steps.extend(self.kept());
        steps
    }

    /// The steps that spare what `--keep` names.
    pub(super) fn kept(&self) -> impl Iterator<Item = Expected> {
        self.list("keep").map(|text| {
            let text = text.as_str().unwrap_or_default().trim().to_owned();
            self.keeping(such_that(format!("{text:?}"), move |item, _| {
                *item == text || Subject::deserialize(item).is_ok_and(|of| of.id().as_str() == text)
            }))
        })
    }

    /// A step that spares this item.
    pub(super) fn keeping(&self, item: Term) -> Expected {
        let data = fields([("of", any()), ("item", item), self.same("reason")]);
        Expected::one("access.kept", self.main_subject(), data)
    }

    /// The subject of one of the claim's main steps.
    pub(super) fn main_subject(&self) -> Term {
        let kind = self.kind;
        such_that(format!("that of a step {kind}"), move |subject, scope| {
            let subject = Subject::deserialize(subject).ok();
            let mut steps = scope.claim.terms.steps.iter();
            steps.any(|step| step.kind.as_str() == kind && Some(&step.subject) == subject.as_ref())
        })
    }

    /// The request's statement in this field, as the list that a step holds.
    pub(super) fn statements(&self, name: &str) -> Term {
        is(Some(&self.body[name]).filter(|one| !one.is_null()).map(|one| json!([one])))
    }
}
