//! One input of a form.

use std::fmt::Display;

use sigledger_core::text::visible;

use crate::http::Refusal;

/// One input of a form, with its label.
#[derive(Clone)]
pub struct Field {
    pub(crate) kind: Kind,
    pub(crate) name: &'static str,
    pub(crate) label: &'static str,
    /// The help text under the field.
    pub(crate) hint: String,
    /// The value that the field starts with.
    pub(crate) value: String,
    pub(crate) required: bool,
    pub(crate) forgets: bool,
    pub(crate) error: Option<String>,
    /// The codes and rules of the refusals that are shown beside this field.
    pub(crate) causes: &'static [&'static str],
}

#[derive(Clone)]
pub(crate) enum Kind {
    Hidden,
    /// A one-line input, with its `type` and `autocomplete` attributes.
    Line(&'static str, &'static str),
    Time,
    /// A search box, with the path that gives its suggestions, if any.
    Search(Option<String>),
    /// A slider, with its least and greatest values.
    Range(u64, u64),
    /// Values, each with its label and an explanation.
    Radios(Vec<(String, String, String)>),
    Area,
    Checkbox,
    /// Values with their labels.
    Select(Vec<(String, String)>),
    File {
        several: bool,
    },
}

impl Field {
    /// A value that the form sends without showing it.
    pub fn hidden(name: &'static str, value: impl Into<String>) -> Self {
        Self::new(Kind::Hidden, name, "").value(value)
    }

    /// A line of text, which the browser may fill in as `autocomplete` says.
    pub fn text(name: &'static str, label: &'static str, autocomplete: &'static str) -> Self {
        Self::new(Kind::Line("text", autocomplete), name, label)
    }

    /// A line that the browser is not to fill in.
    pub fn line(name: &'static str, label: &'static str) -> Self {
        Self::text(name, label, "off")
    }

    /// A password field. What was typed is never sent back to the browser.
    pub fn password(name: &'static str, label: &'static str, autocomplete: &'static str) -> Self {
        Self::new(Kind::Line("password", autocomplete), name, label)
    }

    /// The field for the reason of a decision.
    pub fn reason() -> Self {
        Self::line("reason", "Reason").hint("It is recorded in the ledger, and cannot be changed.")
    }

    /// A day or a time in UTC, or a time ago, which is read with [`super::Input::time`].
    pub fn time(name: &'static str, label: &'static str) -> Self {
        Self::new(Kind::Time, name, label)
    }

    /// A day in UTC, with the browser's calendar.
    pub fn date(name: &'static str, label: &'static str) -> Self {
        Self::new(Kind::Line("date", "off"), name, label)
    }

    /// A search box, whose label is shown inside it. `suggestions` is a path that answers `?q=TEXT`
    /// with a JSON list of `[value, description]` pairs.
    pub fn search(name: &'static str, label: &'static str, suggestions: Option<&str>) -> Self {
        Self::new(Kind::Search(suggestions.map(str::to_owned)), name, label)
    }

    /// A slider over whole numbers.
    pub fn range(name: &'static str, label: &'static str, least: u64, greatest: u64) -> Self {
        Self::new(Kind::Range(least, greatest), name, label)
    }

    /// A choice that is explained. Each option is a value, a label and a sentence. None is chosen
    /// unless the field has a value.
    pub fn radios<V: Display, L: Display, E: Display>(
        name: &'static str,
        label: &'static str,
        options: impl IntoIterator<Item = (V, L, E)>,
    ) -> Self {
        let shown = |text: &dyn Display| visible(&text.to_string()).into_owned();
        let option =
            |(value, label, why): (V, L, E)| (value.to_string(), shown(&label), shown(&why));
        Self::new(Kind::Radios(options.into_iter().map(option).collect()), name, label)
    }

    /// Several lines of text.
    pub fn area(name: &'static str, label: &'static str) -> Self {
        Self::new(Kind::Area, name, label)
    }

    /// A checkbox, which is ticked if the field has a value.
    pub fn checkbox(name: &'static str, label: &'static str) -> Self {
        Self::new(Kind::Checkbox, name, label).optional()
    }

    /// A choice among values, each with its label.
    pub fn select<V: Display, L: Display>(
        name: &'static str,
        label: &'static str,
        options: impl IntoIterator<Item = (V, L)>,
    ) -> Self {
        let options =
            options.into_iter().map(|(value, label)| (value.to_string(), label.to_string()));
        Self::new(Kind::Select(options.collect()), name, label)
    }

    /// A file to upload.
    pub fn file(name: &'static str, label: &'static str) -> Self {
        Self::new(Kind::File { several: false }, name, label)
    }

    /// Several files to upload.
    pub fn files(name: &'static str, label: &'static str) -> Self {
        Self::new(Kind::File { several: true }, name, label)
    }

    /// Sets the value that the field starts with.
    pub fn value(self, value: impl Into<String>) -> Self {
        Self { value: value.into(), ..self }
    }

    /// Sets the help text under the field.
    pub fn hint(self, hint: impl Into<String>) -> Self {
        Self { hint: hint.into(), ..self }
    }

    /// Lets the field be left empty.
    pub fn optional(self) -> Self {
        Self { required: false, ..self }
    }

    /// Never sends what was typed back to the browser. Use it where a secret may be pasted by
    /// mistake.
    pub fn forgetful(self) -> Self {
        Self { forgets: true, ..self }
    }

    /// Shows beside this field the refusals that have one of these codes or rule names.
    pub fn causes(self, causes: &'static [&'static str]) -> Self {
        Self { causes, ..self }
    }

    pub(crate) fn is_at_fault(&self, refusal: &Refusal) -> bool {
        let causes = |cause: &&str| refusal.code() == *cause || refusal.rule() == Some(*cause);
        let named = refusal.field().map(|name| name == self.name);
        !self.is_hidden() && named.unwrap_or_else(|| self.causes.iter().any(causes))
    }

    pub(crate) fn is_hidden(&self) -> bool {
        matches!(self.kind, Kind::Hidden)
    }

    fn new(kind: Kind, name: &'static str, label: &'static str) -> Self {
        let (hint, value) = Default::default();
        Self {
            kind,
            name,
            label,
            hint,
            value,
            required: true,
            forgets: false,
            error: None,
            causes: &[],
        }
    }
}
