//! A form, and how it is shown again when it has been refused.

use std::fmt::Display;

use askama::Template;
use sigledger_core::Digest;

use super::button::Style;
use super::field::{Field, Kind};
use super::icon::Icon;
use super::input::Input;
use super::text::{Span, Text};
use super::url;
use crate::http::Refusal;

/// A form: its fields and its submit button.
#[derive(Template)]
#[template(path = "kit/form.html")]
pub struct Form {
    /// The form's id, which is the same each time that its page is rendered.
    pub(crate) id: String,
    pub(crate) posts: bool,
    action: String,
    pub(crate) fields: Vec<Field>,
    button: String,
    pub(super) style: Style,
    /// More buttons, each with the name and value that it sends, and its label.
    pub(super) choices: Vec<(&'static str, String, String, Style)>,
    /// For the form that acts on a table's ticked rows: how many rows all pages have, and what they are.
    selection: Option<(usize, &'static str)>,
    has_all: bool,
    submits_itself: bool,
    inline: bool,
    in_view: bool,
    error: Option<String>,
    /// The address at which to sign in again, if the form was refused because it needs a new
    /// sign-in.
    sign_in: Option<String>,
}

impl Form {
    /// The hidden field that says which of a page's forms was sent.
    pub const WHICH: &str = "_form";

    /// The field of a [selection](Self::selection) that is sent if the rows of all pages are meant.
    /// Its value is how many the visitor was told there are.
    pub const ALL: &str = "all";

    /// A form that posts to `action`.
    pub fn post(
        action: impl Into<String>,
        fields: impl IntoIterator<Item = Field>,
        button: impl Into<String>,
    ) -> Self {
        let (action, fields): (String, Vec<_>) = (action.into(), fields.into_iter().collect());
        let hidden = fields.iter().filter(|field| field.is_hidden() && field.name != ONCE);
        let hidden = hidden.map(|field| &*field.value);
        let digest =
            Digest::of(hidden.fold(action.clone(), |all, value| all + " " + value).as_bytes());
        let id = format!("f{}", hex::encode(&digest.0[..6]));
        let button = button.into();
        Self {
            id,
            posts: true,
            action,
            fields,
            button,
            style: Style::Primary,
            choices: Vec::new(),
            selection: None,
            has_all: false,
            submits_itself: false,
            inline: false,
            in_view: false,
            error: None,
            sign_in: None,
        }
    }

    /// A form that filters a list. Its fields are optional, are sent in the URL, and are filled in
    /// from the URL.
    pub fn filter(
        action: impl Into<String>,
        fields: impl IntoIterator<Item = Field>,
        button: impl Into<String>,
    ) -> Self {
        let fields = fields.into_iter().map(Field::optional);
        let form = Self::post(action, fields, button).inline();
        // The id gets a suffix, because a page may have a filter and another form with the same
        // action.
        Self { posts: false, id: format!("{}-filter", form.id), ..form }
    }

    /// Marks the form as an action that cannot be undone.
    pub fn danger(self) -> Self {
        Self { style: Style::Danger, ..self }
    }

    /// Sets the style of the form's button.
    pub fn style(self, style: Style) -> Self {
        Self { style, ..self }
    }

    /// Adds a button that sends `name=value` with the form. If the form's own button has no label,
    /// only these are shown.
    pub fn choice(
        mut self,
        name: &'static str,
        value: impl Display,
        label: impl Into<String>,
        style: Style,
    ) -> Self {
        self.choices.push((name, value.to_string(), label.into(), style));
        self
    }

    /// Makes the form a bar that appears once a row is ticked, and counts those rows. `total` is the
    /// number of rows that can be ticked on all pages, which the visitor can choose with [`Self::ALL`].
    pub fn selection(self, total: usize, plural: &'static str) -> Self {
        Self { selection: Some((total, plural)), ..self.inline() }
    }

    /// Sends the form as soon as a list, box or slider in it changes.
    pub fn submits_itself(self) -> Self {
        Self { submits_itself: true, ..self }
    }

    /// Makes the browser scroll back to the form. Use it for a form whose answer is the same page
    /// again.
    pub fn in_view(self) -> Self {
        Self { in_view: true, ..self }
    }

    /// Puts the fields in a row, with a plain button.
    pub fn inline(self) -> Self {
        let style = if self.style == Style::Primary { Style::Plain } else { self.style };
        Self { inline: true, style, ..self }
    }

    /// A checkbox for a table's row, which is sent with this form.
    pub fn check(&self, name: &'static str, value: impl Display, label: String) -> Text {
        let (form, value) = (self.id.clone(), value.to_string());
        Text(vec![Span::Check { form, name, value, label, on: false }])
    }

    /// Returns the hidden fields that give the name and label of each text field which holds no secret.
    pub(super) fn typed_fields(&self) -> Vec<Field> {
        let is_plain = |field: &&Field| match field.kind {
            Kind::Line("password", _) | Kind::Line(_, "one-time-code") => false,
            Kind::Line(..) | Kind::Area | Kind::Time => !field.forgets,
            _ => false,
        };
        let about = |field: &Field| Field::hidden(TYPED, format!("{}:{}", field.name, field.label));
        self.fields.iter().filter(is_plain).map(about).collect()
    }

    pub(crate) fn is_source_of(&self, input: &Input) -> bool {
        match input.text(Self::WHICH) {
            "" => self.posts == input.is_posted() && self.action == input.path(),
            id => self.id == id,
        }
    }

    pub(crate) fn fill(&mut self, input: &Input) {
        self.has_all = input.has(Self::ALL);
        for field in &mut self.fields {
            let kept = match field.kind {
                Kind::Hidden | Kind::File { .. } | Kind::Line("password", _) => false,
                Kind::Line(_, "one-time-code") => false,
                Kind::Checkbox => self.posts || input.has(field.name),
                _ => input.has(field.name),
            };
            if kept && !field.forgets {
                field.value = input.typed(field.name).to_owned();
            } else if !field.required && input.flag(field.name) && !field.is_hidden() {
                // The form could be sent again without it, and nobody would notice.
                field.hint = "Enter it again. A secret is never sent back to the browser.".into();
            }
        }
    }

    pub(crate) fn refuse(&mut self, refusal: &Refusal) {
        if refusal.code() == "sign_in_again" {
            let page = self
                .fields
                .iter()
                .find(|field| field.name == FROM)
                .map_or("", |field| &field.value);
            self.sign_in = Some(url("/sign-in", &[("next", &unsent_at(page))]));
        }
        let place = self
            .fields
            .iter_mut()
            .find(|field| field.is_at_fault(refusal))
            .map(|field| &mut field.error);
        *place.unwrap_or(&mut self.error) = Some(refusal.to_string());
    }

    fn uploads(&self) -> bool {
        self.fields.iter().any(|field| matches!(field.kind, Kind::File { .. }))
    }
}

impl askama::filters::HtmlSafe for Form {}

/// A form's hidden field with the address of its page.
pub const FROM: &str = "_from";
/// A form's hidden field with a random value, so that a form which is sent twice acts only once.
pub const ONCE: &str = "_once";
/// A form's hidden fields that say, as `name:label`, which of its texts may be kept and shown again.
pub(super) const TYPED: &str = "_typed";
/// The query parameter that tells a page's script to bring back the form that the tab last sent.
pub(crate) const UNSENT: &str = "unsent";

/// Adds [`UNSENT`] to the address of a form's page.
pub(crate) fn unsent_at(address: &str) -> String {
    format!("{address}{}{UNSENT}=1", if address.contains('?') { '&' } else { '?' })
}
