//! Someone who is signed in, as a page's handler sees them.

use std::fmt::Display;
use std::sync::Arc;

use axum::extract::FromRequestParts;
use axum::http::request::Parts;
use axum::response::{IntoResponse, Redirect, Response};
use sigledger_api::fleet::Appended;
use sigledger_core::access::{ReasonGiven, Role};
use sigledger_core::fleet::Sensor;
use sigledger_core::text::counted;
use sigledger_core::{Entry, Receipt, Timestamp};
use sigledger_store::View;
use sigledger_views::{Names, describe, describe_many};

use super::held::PROPOSALS;
use super::kit::{Block, Chrome, Dialog, FROM, Icon, Input, ONCE, Page, Text, UNSENT, url};
use crate::callers::{Caller, Session, Viewer};
use crate::http::{Answer, Refusal, entry_at, entry_of};
use crate::runtime::Runtime;

/// The query parameter with the index of the entry that the visitor has just made. If they made
/// several, a dash and their number follow.
const DONE: &str = "done";
const PAGE_ROWS: usize = 50;

const SECTIONS: &[(&str, &str, Icon)] = &[
    ("/", "Overview", Icon::Home),
    ("/ledger", "Ledger", Icon::Ledger),
    ("/time-travel", "Time travel", Icon::History),
    ("/fleet", "Fleet", Icon::Sensor),
    ("/policies", "Policies", Icon::Document),
    ("/commands", "Commands", Icon::Command),
    (PROPOSALS, "Proposals", Icon::Edit),
    ("/exports", "Exports", Icon::Download),
    ("/settings", "Settings", Icon::Settings),
    ("/api-docs", "API", Icon::Code),
];

/// Someone who is signed in, and their request. A page's handler reads the input, calls a service
/// of its domain, and lays out the result. If the handler returns a refusal, the form is shown
/// again with that refusal.
#[derive(Clone)]
pub struct Visitor {
    /// The console's runtime.
    pub runtime: Arc<Runtime>,
    /// The ledger as the request found it.
    pub view: Arc<View>,
    /// The visitor's session.
    pub session: Session,
    /// The form that was posted, or else the query.
    pub input: Input,
    /// The visitor as a caller of services. [`Self::caller`] checks for a higher role.
    pub caller: Viewer,
    /// The path and query of the page.
    pub address: String,
    /// The console's own address, which comes before the path in a link that is handed out.
    pub site: String,
    /// A random value for the page's forms, so that a form which is sent twice acts only once.
    pub once: String,
    /// The refused form and its refusal, if this page is being shown again because of one.
    pub refused: Option<(Input, Refusal)>,
}

/// The answer to a form that has succeeded, which redirects to a page.
pub struct Done(String);

impl Visitor {
    /// Returns the visitor as a caller with the role `ROLE`, or refuses if they lack that role.
    pub fn caller<const ROLE: usize>(&self) -> Answer<Caller<ROLE>> {
        self.caller.with_role()
    }

    /// Runs a long read for a page on a thread that may block, and stops it if the visitor leaves.
    pub async fn reading<T: Send + 'static>(
        &self,
        read: impl FnOnce(&Visitor) -> Answer<T> + Send + 'static,
    ) -> Answer<T> {
        let mut visitor = self.clone();
        let read = move |view: Arc<View>| {
            visitor.view = view;
            read(&visitor)
        };
        crate::http::reading(&self.view, read).await
    }

    /// Whether the visitor has at least this role.
    pub fn has(&self, role: Role) -> bool {
        self.caller.principal.role >= role
    }

    /// Whether the visitor may act on this sensor.
    pub fn manages(&self, sensor: &Sensor) -> bool {
        self.caller.manages(sensor)
    }

    /// The time that the next entry would get.
    pub fn now(&self) -> Timestamp {
        self.runtime.ledger.now().max(self.view.state().at())
    }

    /// Returns the visitor for a page that answers a form. The page shows the ledger as it is now,
    /// and its own forms lead back to `address`.
    pub fn at(self, address: String) -> Answer<Self> {
        Ok(Self { view: self.runtime.ledger.view()?, address, input: Input::default(), ..self })
    }

    /// Returns this page's address with some query parameters changed. An empty value removes a
    /// parameter.
    pub fn here_with(&self, changes: &[(&str, &str)]) -> String {
        let stays =
            |name: &str| !is_passing(name) && changes.iter().all(|(changed, _)| *changed != name);
        let kept = self.input.pairs().filter(|(name, _)| stays(name));
        url(self.input.path(), &kept.chain(changes.iter().copied()).collect::<Vec<_>>())
    }

    /// Returns the part of a list that the query's `page` asks for, and the links to the other
    /// pages.
    pub fn paged<T>(&self, all: Vec<T>, noun: &str) -> Answer<(Vec<T>, Option<Block>)> {
        let last = all.len().div_ceil(PAGE_ROWS).max(1);
        let page = self.input.optional::<usize>("page")?.unwrap_or(1).clamp(1, last);
        let link = |to: usize, text| Text::link(self.here_with(&[("page", &to.to_string())]), text);
        let parts = [
            (page > 1).then(|| link(page - 1, "Previous")),
            Some(Text::muted(format_args!(
                "Page {page} of {last}, {}",
                counted(all.len() as u64, noun)
            ))),
            (page < last).then(|| link(page + 1, "Next")),
        ];
        let pager = (last > 1).then(|| Block::Text(Text::join(parts.into_iter().flatten(), " · ")));
        Ok((all.into_iter().skip((page - 1) * PAGE_ROWS).take(PAGE_ROWS).collect(), pager))
    }

    /// An empty page with the navigation around it.
    pub fn page(&self, title: impl Display) -> Page {
        let (state, principal) = (self.view.state(), &self.caller.principal);
        let section = self.address.split(['/', '?']).nth(1).unwrap_or_default();
        let me = self.names().actor(Some(state), &self.caller.actor());
        let page = Page::new(title).script(super::unsent::SCRIPT).within(Chrome {
            sections: (SECTIONS.iter())
                .map(|(path, name, icon)| (*path, *name, *icon, &path[1..] == section))
                .collect(),
            address: self.address.clone(),
            now: self.now(),
            name: me.strip_prefix("operator ").unwrap_or(&me).to_owned(),
            role: principal.role.name().replace('_', " "),
            origin: state.origin().to_owned(),
            size: state.size(),
            csrf: self.session.csrf.clone(),
            hidden: vec![
                ("csrf", self.session.csrf.clone()),
                (FROM, self.address.clone()),
                (ONCE, self.once.clone()),
                (super::unsent::OWNER, self.session.operator.to_string()),
            ],
            done: self.just_done(),
        });
        match &self.refused {
            Some((input, refusal)) => page.keeping(input).refused(refusal.clone()),
            None => page.keeping(&self.input),
        }
    }

    /// Looks up what subjects and actors are called. The result cannot be held across an `await`.
    pub fn names(&self) -> Names<'_> {
        Names::new(|address| self.view.blob(address).ok()?)
    }

    /// An entry as a sentence, without its actor.
    pub fn sentence(&self, entry: &Entry) -> String {
        describe(entry, Some(self.view.state()), &self.names())
    }

    /// Redirects to the page that the form was on, which then confirms the receipt's entry.
    pub fn back(&self, receipt: &Receipt) -> Answer<Done> {
        Done::at(&self.address, receipt)
    }

    /// Like [`Self::back`], for a form that has made several entries.
    pub fn back_from_many(&self, appended: &Appended) -> Answer<Done> {
        Ok(Done::of(&self.address, entry_of(&appended.receipt)?.body().index, appended.entries))
    }

    /// Describes the entry that the query says was just made. Only the visitor's own entry is
    /// shown, so that a link cannot pass off someone else's entry as theirs.
    fn just_done(&self) -> Option<Text> {
        let done = Some(self.input.text(DONE)).filter(|_| self.refused.is_none())?;
        let (index, entries) = done.split_once('-').unwrap_or((done, "1"));
        let (index, entries) = (index.parse().ok()?, entries.parse().ok()?);
        let entry = entry_at(&self.view, index).ok();
        let entry = entry.filter(|entry| entry.body().actor == self.caller.actor())?;
        Some(match self.count_alike(&entry, entries) {
            ..=1 => Text::dated(self.sentence(&entry)) + " (" + Text::entry(index) + ")",
            count => describe_many(&entry, count).into(),
        })
    }

    /// Counts the entries of the same type and actor as `last`, among the `entries` that one form
    /// made. They are read from the ledger, because a form can make entries of several types, and
    /// anyone can write a number into a link.
    fn count_alike(&self, last: &Entry, entries: usize) -> usize {
        let (body, kind) = (last.body(), last.event().name());
        (0..=body.index)
            .rev()
            .map_while(|index| entry_at(&self.view, index).ok())
            .take_while(|entry| entry.body().at == body.at)
            .filter(|entry| entry.event().get::<ReasonGiven>().is_none())
            .take(entries)
            .filter(|entry| entry.event().name() == kind && entry.body().actor == body.actor)
            .count()
    }
}

impl Done {
    /// Redirects to the page at `address`, which then says what the receipt's entry did.
    pub fn at(address: &str, receipt: &Receipt) -> Answer<Self> {
        Ok(Self::of(address, entry_of(receipt)?.body().index, 1))
    }

    /// Like [`Self::at`], for a number of entries, of which the last has the index `last`.
    pub fn of(address: &str, last: u64, entries: u64) -> Self {
        let (path, query) = address.split_once('?').unwrap_or((address, ""));
        let done = match entries {
            ..=1 => format!("{DONE}={last}"),
            _ => format!("{DONE}={last}-{entries}"),
        };
        let kept = query
            .split('&')
            .filter(|pair| !pair.is_empty() && !pair.split('=').next().is_some_and(is_passing));
        Self(format!("{path}?{}", kept.chain([&*done]).collect::<Vec<_>>().join("&")))
    }
}

/// Whether a query parameter is about one showing of a page, and so is not carried to the next.
fn is_passing(name: &str) -> bool {
    [DONE, UNSENT, Dialog::OPEN].contains(&name)
}

impl IntoResponse for Done {
    fn into_response(self) -> Response {
        Redirect::to(&self.0).into_response()
    }
}

impl<S: Sync> FromRequestParts<S> for Visitor {
    type Rejection = Refusal;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Answer<Self> {
        parts.extensions.remove().ok_or_else(|| Refusal::internal("a page is outside the frame"))
    }
}
