//! Shows things by their names, in output for people.

use std::cell::RefCell;
use std::collections::{BTreeSet, HashMap};

use sigledger_api::filter::AnyOf;
use sigledger_api::lookup::{NameQuery, Named};
use sigledger_api::{Client, Page};
use sigledger_core::{Id, Name, Subject};

use crate::output;

/// The kinds of subject that can have a name.
const KINDS: [&str; 6] = ["sensor", "token", "operator", "approver", "api_key", "policy_key"];
/// How many names one request asks for. Its URL must stay short enough for a proxy.
const PER_REQUEST: usize = 100;

/// The names that have been fetched from the console so far.
pub(crate) struct Names<'a> {
    client: &'a Client,
    /// The subjects that have been looked up, each with its name if it has one.
    known: HashMap<Subject, Option<Name>>,
    /// How many of those subjects have each kind and name.
    holders: HashMap<(String, Name), usize>,
    /// The subjects that have been asked for and not yet looked up.
    missing: RefCell<BTreeSet<Subject>>,
}

impl<'a> Names<'a> {
    pub(crate) fn new(client: &'a Client) -> Self {
        Self { client, known: HashMap::new(), holders: HashMap::new(), missing: RefCell::default() }
    }

    /// Returns what `render` makes with these names. If it asks for names that have not been fetched
    /// yet, they are fetched together, and it runs again.
    pub(crate) fn render<T>(&mut self, render: impl Fn(&Self) -> T) -> T {
        let first = render(self);
        let missing = Vec::from_iter(self.missing.take());
        if missing.is_empty() {
            return first;
        }
        self.known.extend(missing.iter().map(|subject| (subject.clone(), None)));
        for subjects in missing.chunks(PER_REQUEST) {
            let query = NameQuery { subject: AnyOf(subjects.to_vec()) };
            // Ids say the same as names, so a console that gives no names does not fail the command.
            let Ok(page) = self.client.get::<Page<Named>>("/api/v1/names", &query) else { break };
            for Named { subject, name } in page.items {
                *self.holders.entry((subject.kind().to_owned(), name.clone())).or_default() += 1;
                self.known.insert(subject, Some(name));
            }
        }
        render(self)
    }

    /// Returns the name of the thing with this kind and id, or else the id. The id follows a name
    /// that another thing in this output has too, or that could pass for an id.
    pub(crate) fn of(&self, kind: &str, id: &Id) -> String {
        let is_clear = |name: &Name| {
            let is_like_id = name.as_str().len() == id.as_str().len()
                && name.as_str().bytes().all(|byte| byte.is_ascii_hexdigit());
            !is_like_id && self.holders.get(&(kind.to_owned(), name.clone())) == Some(&1)
        };
        match self.find(kind, id) {
            Some(name) if is_clear(name) => name.to_string(),
            name => output::named(name, id),
        }
    }

    /// Returns `name (id)`, for a thing whose id the user may have to type.
    pub(crate) fn with_id(&self, kind: &str, id: &Id) -> String {
        output::named(self.find(kind, id), id)
    }

    /// Rewrites `kind:id` as `kind:name`, and leaves any other text alone.
    pub(crate) fn subject(&self, text: &str) -> String {
        match text.parse::<Subject>() {
            Ok(subject) => format!("{}:{}", subject.kind(), self.of(subject.kind(), &subject.id())),
            Err(_) => text.to_owned(),
        }
    }

    fn find(&self, kind: &str, id: &Id) -> Option<&Name> {
        let subject: Subject = format!("{kind}:{id}").parse().ok()?;
        let known = self.known.get(&subject);
        if known.is_none() && KINDS.contains(&kind) {
            self.missing.borrow_mut().insert(subject);
        }
        known?.as_ref()
    }
}
