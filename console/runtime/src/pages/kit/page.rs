//! A whole page.

use std::collections::HashSet;

use askama::Template;
use axum::http::{StatusCode, header};
use axum::response::{Html, IntoResponse, Response};
use sigledger_core::Timestamp;
use sigledger_core::text::visible;

use super::block::{Action, Block, Dialog};
use super::complete::Completion;
use super::field::Field;
use super::form::Form;
use super::icon::Icon;
use super::input::Input;
use super::text::Text;
use crate::http::{Code, Refusal};

const POLICY: &str = "default-src 'none'; style-src 'self'; script-src 'self'; connect-src 'self'; \
    img-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'";

/// A title and a list of blocks. As a response it is HTML with the console's content security
/// policy.
#[derive(Template)]
#[template(path = "kit/page.html")]
pub struct Page {
    title: String,
    /// The line under the title.
    lead: Option<Text>,
    /// The path and name of the parent page.
    parent: Option<(String, String)>,
    /// The tabs. Each has a path, a name, and whether it is this page.
    tabs: Vec<(String, String, bool)>,
    /// The buttons beside the title.
    actions: Option<Block>,
    blocks: Vec<Block>,
    is_live: bool,
    scripts: Vec<&'static str>,
    wide: bool,
    chrome: Option<Chrome>,
    input: Option<Input>,
    error: Option<Refusal>,
}

/// The navigation and account details that surround the pages of someone who is signed in.
pub struct Chrome {
    /// The sections of the navigation. Each has a path, a name, an icon, and whether this page is in
    /// it.
    pub sections: Vec<(&'static str, &'static str, Icon, bool)>,
    /// The path and query of the page.
    pub address: String,
    /// The console's time, which scripts use in place of the browser's.
    pub now: Timestamp,
    /// The visitor's name.
    pub name: String,
    /// The visitor's role.
    pub role: String,
    /// The ledger's origin.
    pub origin: String,
    /// The number of entries in the ledger.
    pub size: u64,
    /// The session's CSRF token, for the sign-out form and for scripts.
    pub csrf: String,
    /// The hidden fields that every form gets.
    pub hidden: Vec<(&'static str, String)>,
    /// The notice that confirms what the visitor has just done.
    pub done: Option<Text>,
}

impl Page {
    /// An empty page.
    pub fn new(title: impl std::fmt::Display) -> Self {
        Self {
            title: visible(&title.to_string()).into_owned(),
            lead: None,
            parent: None,
            tabs: Vec::new(),
            actions: None,
            blocks: Vec::new(),
            is_live: false,
            scripts: Vec::new(),
            wide: false,
            chrome: None,
            input: None,
            error: None,
        }
    }

    /// Surrounds the page with the navigation for someone who is signed in.
    pub fn within(self, chrome: Chrome) -> Self {
        Self { chrome: Some(chrome), ..self.wide() }
    }

    /// Lets the page use the whole width of the window.
    pub fn wide(self) -> Self {
        Self { wide: true, ..self }
    }

    /// Sets the line under the title.
    pub fn lead(self, lead: impl Into<Text>) -> Self {
        Self { lead: Some(lead.into()), ..self }
    }

    /// Adds a link to the page above this one.
    pub fn under(self, path: impl Into<String>, name: impl Into<String>) -> Self {
        Self { parent: Some((path.into(), name.into())), ..self }
    }

    /// Adds tabs, each a path with its name. The tab whose path is `current` is marked.
    pub fn tabs<P: Into<String>, N: Into<String>>(
        self,
        current: &str,
        tabs: impl IntoIterator<Item = (P, N)>,
    ) -> Self {
        let tabs = tabs.into_iter().map(|(path, name)| (path.into(), name.into()));
        Self {
            tabs: tabs.map(|(path, name)| (path.clone(), name, path == current)).collect(),
            ..self
        }
    }

    /// Puts buttons beside the title.
    pub fn actions(self, actions: impl IntoIterator<Item: Into<Action>>) -> Self {
        Self { actions: Some(Block::actions(actions)), ..self }
    }

    /// Keeps all of a signed-in visitor's page current. What they have typed, ticked or opened stays
    /// as it is.
    pub fn live(self) -> Self {
        Self { is_live: true, ..self }
    }

    /// Loads a module from the assets.
    pub fn script(mut self, name: &'static str) -> Self {
        self.scripts.push(name);
        self
    }

    /// Adds a block.
    pub fn with(self, block: impl Into<Block>) -> Self {
        self.with_all([block])
    }

    /// Adds several blocks, or an optional one.
    pub fn with_all(mut self, blocks: impl IntoIterator<Item: Into<Block>>) -> Self {
        self.blocks.extend(blocks.into_iter().map(Into::into));
        self
    }

    /// Adds a paragraph.
    pub fn text(self, text: impl Into<Text>) -> Self {
        self.with(Block::text(text))
    }

    /// Adds a paragraph that is one link.
    pub fn link(self, path: impl Into<String>, text: impl std::fmt::Display) -> Self {
        self.text(Text::link(path, text))
    }

    /// Adds a form that posts to `action`.
    pub fn form(
        self,
        action: impl Into<String>,
        fields: impl IntoIterator<Item = Field>,
        button: impl Into<String>,
    ) -> Self {
        self.with(Form::post(action, fields, button))
    }

    /// Puts what was typed back into the form that it came from.
    pub fn keeping(self, input: &Input) -> Self {
        Self { input: Some(input.clone()), ..self }
    }

    /// Shows why a form was refused, beside the field at fault, and answers with that status.
    pub fn refused(self, refusal: Refusal) -> Self {
        Self { error: Some(refusal), ..self }
    }

    fn complete(&mut self) {
        let query = self.input.as_ref().filter(|input| !input.is_posted());
        let mut completion = Completion {
            hidden: self.chrome.as_ref().map(|chrome| &*chrome.hidden),
            input: self.input.as_ref(),
            error: &mut self.error,
            has_primary: false,
            dialog_ids: HashSet::new(),
            asked: query.map(|query| query.text(Dialog::OPEN)).filter(|name| !name.is_empty()),
        };
        completion.blocks(self.actions.as_mut_slice());
        completion.blocks(&mut self.blocks);
        let stranded = completion.stranded_input();
        // A refresh would take the input away.
        self.is_live &= stranded.is_none();
        self.blocks.splice(..0, stranded.or_else(|| completion.missing_dialog()));
    }
}

/// Marks a response whose body the kit has rendered.
#[derive(Clone)]
pub(crate) struct Rendered;

impl IntoResponse for Page {
    fn into_response(mut self) -> Response {
        // The frame leads a form that only lacks signatures to them.
        if let Some(refusal) = self.error.take_if(|refusal| refusal.unsigned().is_some()) {
            return refusal.into_response();
        }
        let status = self.error.as_ref().map_or(StatusCode::OK, Refusal::status);
        let code = self.error.as_ref().map(|refusal| axum::Extension(Code(refusal.code())));
        self.complete();
        let html = match self.render() {
            Ok(html) => html,
            Err(error) => return Refusal::internal(error).into_response(),
        };
        // With `no-referrer`, a browser would send `Origin: null` with the page's own forms.
        let headers =
            [(header::CONTENT_SECURITY_POLICY, POLICY), (header::REFERRER_POLICY, "same-origin")];
        (status, code, axum::Extension(Rendered), headers, Html(html)).into_response()
    }
}

/// A page handler's answer, in which the failure is a page too.
pub type Shown = Result<Response, Response>;

/// Whether a browser is asking for a page.
pub fn wants_page(headers: &axum::http::HeaderMap) -> bool {
    let accepted = headers.get(axum::http::header::ACCEPT).and_then(|value| value.to_str().ok());
    accepted.is_some_and(|types| types.contains("text/html"))
}

/// A page that shows only a refusal.
pub fn failed(refusal: Refusal) -> Response {
    let is_missing = refusal.status() == StatusCode::NOT_FOUND;
    Page::new(if is_missing { "Not found" } else { "That did not work" })
        .refused(refusal)
        .with(Block::Link("/", "Go to the start page"))
        .into_response()
}
