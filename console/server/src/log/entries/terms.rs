//! Turns what people type into the terms of the search index. The API, the command line and the
//! ledger's page all search through this.

use std::cell::OnceCell;
use std::collections::BTreeSet;

use sigledger_api::filter::split_names;
use sigledger_api::log::Search;
use sigledger_core::approval::ApproverPinned;
use sigledger_core::spelling::same_name;
use sigledger_core::{Actor, BlobRef, Digest, Event, EventType, Id};
use sigledger_runtime::http::{Answer, Refusal, entry_at};
use sigledger_runtime::names::{self, commands_of};
use sigledger_store::{Query, Term, View};
use sigledger_views::{Filter, Names};

/// The most values in one filter. Each one is looked for among the names of the whole fleet.
const MAX_FILTER_VALUES: usize = 100;

/// Returns the index's filters for a search's subject, actor, type and mentions.
pub(crate) fn filters(view: &View, search: &Search) -> Answer<Vec<Vec<Term>>> {
    let reader = Reader::new(view);
    let filters = [
        search.subject.as_deref().map(|filter| reader.any_of(filter, Reader::about)),
        search.actor.as_deref().map(|filter| reader.any_of(filter, Reader::by)),
        search.kind.as_deref().map(types),
        search.mentions.as_deref().map(|filter| reader.any_of(filter, Reader::mentions)),
    ];
    filters.into_iter().flatten().collect()
}

/// Returns the values of a filter that no entry of the whole ledger names.
pub(crate) fn unknown<'a>(view: &View, filter: &'a str) -> Answer<Vec<&'a str>> {
    let (reader, mut unknown) = (Reader::new(view), Vec::new());
    let is_known = |text: &str| {
        let filters = vec![reader.mentions(reader.meanings(text)?)];
        Ok::<_, Refusal>(view.count(&Query { filters, limit: 1, ..Query::default() })? > 0)
    };
    for (line, parts) in values(filter)? {
        match is_known(line)? {
            true => {}
            false if parts.is_empty() => unknown.push(line),
            false => {
                for part in parts {
                    unknown.extend((!is_known(part)?).then_some(part));
                }
            }
        }
    }
    Ok(unknown)
}

/// Works out what the values of filters stand for.
struct Reader<'a> {
    view: &'a View,
    names: Names<'a>,
    /// The console, and every operator, API key and named approver, as lists of entries print them.
    printed: OnceCell<Vec<(Actor, String)>>,
}

impl<'a> Reader<'a> {
    fn new(view: &'a View) -> Self {
        Self {
            view,
            names: Names::new(|address| view.blob(address).ok()?),
            printed: OnceCell::new(),
        }
    }

    /// Returns the terms of all the values of a filter that takes names.
    fn any_of(
        &self,
        filter: &str,
        terms: fn(&Self, Vec<String>) -> Vec<Term>,
    ) -> Answer<Vec<Term>> {
        let values = values(filter)?.into_iter();
        let values = values.flat_map(|(line, parts)| parts.into_iter().chain([line]));
        let mut meanings = BTreeSet::new();
        for text in BTreeSet::from_iter(values) {
            meanings.extend(self.meanings(text)?);
        }
        Ok(terms(self, Vec::from_iter(meanings)))
    }

    fn about(&self, mut things: Vec<String>) -> Vec<Term> {
        things.extend(commands_of(self.view, &things));
        // The entries that pin and unpin an approver are about them too.
        let approvers = things.iter().filter(|thing| thing.starts_with("approver:"));
        let pins = Vec::from_iter(approvers.cloned().map(Term::Mention));
        things.into_iter().map(Term::Subject).chain(pins).collect()
    }

    fn by(&self, mut things: Vec<String>) -> Vec<Term> {
        things.retain(|thing| thing.parse::<Actor>().is_ok());
        for (id, key) in self.view.state().access().api_keys() {
            if things.contains(&format!("operator:{}", key.operator)) {
                things.push(format!("api_key:{id}"));
            }
        }
        for (id, key) in self.view.state().signing().keys() {
            if things.contains(&format!("operator:{}", key.operator)) {
                things.push(format!("approver:{id}"));
            }
        }
        things.into_iter().map(Term::Actor).collect()
    }

    fn mentions(&self, things: Vec<String>) -> Vec<Term> {
        let mentions = things.iter().cloned().map(Term::Mention).collect();
        // The quorum's entries are about approvers, but name none.
        let family = things.iter().any(|thing| is_all_approvers(thing)).then(|| types("approver"));
        let family = family.and_then(Result::ok).unwrap_or_default();
        [mentions, family, self.about(things.clone()), self.by(things)].concat()
    }

    /// Returns the text itself, and everything that it may stand for, as the index writes it. A
    /// machine's name stands for all its identities.
    fn meanings(&self, text: &str) -> Answer<Vec<String>> {
        let named = names::matching(self.view, Event::subject_kinds(), text).with_identities();
        let actors = self.actors(text).into_iter().map(|actor| actor.to_string());
        let named = named.iter().map(ToString::to_string);
        let approvers = is_all_approvers(text).then(|| self.approvers()).transpose()?;
        let all = named.chain(actors).chain(approvers.unwrap_or_default());
        Ok(all.chain(self.commands(text)).chain(spellings(text)).chain([text.to_owned()]).collect())
    }

    /// Returns every approver that a host has ever pinned, as `approver:id`.
    fn approvers(&self) -> Answer<BTreeSet<String>> {
        let (state, mut approvers, mut moved) = (self.view.state(), BTreeSet::new(), Vec::new());
        for (id, sensor) in state.fleet().sensors() {
            let host = state.approvals().host(id);
            let pinned = host.approvers.keys().chain(&host.unpinned);
            approvers.extend(pinned.map(|approver| format!("approver:{approver}")));
            moved.extend(sensor.reenrolled.map(|_| Term::Subject(format!("sensor:{id}"))));
        }
        if moved.is_empty() {
            return Ok(approvers);
        }
        // The state forgets what a sensor's earlier hosts had pinned.
        let filters = vec![vec![Term::Type(ApproverPinned::NAME.to_owned())], moved];
        let limit = usize::try_from(self.view.size()).unwrap_or(usize::MAX);
        for index in self.view.search(&Query { filters, limit, ..Query::default() })? {
            let entry = entry_at(self.view, index)?;
            let pin =
                entry.event().get::<ApproverPinned>().map(|pin| pin.statements[0].unverified());
            approvers.extend(pin.map(|pin| format!("approver:{}", pin.key.id())));
        }
        Ok(approvers)
    }

    /// Returns the commands whose whole script is `text`, which sentences print in backticks.
    fn commands(&self, text: &str) -> Vec<String> {
        let line = text.trim().trim_matches('`');
        let scripts = [
            line.to_owned(),
            format!(
                "{line}
"
            ),
        ]
        .map(|text| BlobRef::of(text.as_bytes()));
        let commands = self.view.state().approvals().commands();
        let running = commands.filter(|(_, command)| scripts.contains(&command.script));
        running.map(|(id, _)| format!("command:{id}")).collect()
    }

    /// Returns the actors that lists of entries print as `text`, and the approver with that id.
    fn actors(&self, text: &str) -> Vec<Actor> {
        let (state, text) = (self.view.state(), text.trim());
        let print = |actor: Actor| {
            let printed = self.names.actor(Some(state), &actor);
            (actor, printed)
        };
        let few = self.printed.get_or_init(|| {
            let operators = state.access().operators().map(|(id, _)| Actor::Operator(id.clone()));
            let keys = state.access().api_keys().map(|(id, _)| Actor::ApiKey(id.clone()));
            let named = state.approvals().named_approvers().map(|(id, _)| id);
            let approvers = state.signing().keys().map(|(id, _)| id).chain(named);
            let approvers = approvers.cloned().map(Actor::Approver);
            operators.chain(keys).chain(approvers).chain([Actor::Console]).map(print).collect()
        });
        // There are too many sensors to print each, so only those with the text's name are tried.
        let name = text.split_once(' ').map_or(text, |(_, name)| name);
        let sensors = state.fleet().ever_named(name).map(|(id, _)| id.clone());
        let sensors: Vec<_> =
            sensors.chain(name.parse().ok()).map(|id| print(Actor::Sensor(id))).collect();
        // A browser shows a run of spaces as one.
        let spaced = |text: &str| text.split_whitespace().collect::<Vec<_>>().join(" ");
        let fits = |(_, printed): &&(Actor, String)| same_name(&spaced(printed), &spaced(text));
        let actors = few.iter().chain(&sensors).filter(fits).map(|(actor, _)| actor.clone());
        actors.chain(approver(text).map(Actor::Approver)).collect()
    }
}

fn is_all_approvers(text: &str) -> bool {
    ["approver", "approvers"].iter().any(|word| text.trim().eq_ignore_ascii_case(word))
}

/// Returns the id of the approver that `text` may stand for.
fn approver(text: &str) -> Option<Id> {
    let text = text.to_lowercase();
    let id = text.strip_prefix("approver").map_or(&*text, |id| id.trim_start_matches([' ', ':']));
    id.parse().ok().filter(|_| id.bytes().all(|byte| byte.is_ascii_hexdigit()))
}

fn values(filter: &str) -> Answer<Vec<(&str, Vec<&str>)>> {
    let lines: Vec<_> = split_names(filter).collect();
    if lines.iter().map(|(_, parts)| parts.len().max(1)).sum::<usize>() > MAX_FILTER_VALUES {
        let detail = format!("A filter takes at most {MAX_FILTER_VALUES} values.");
        return Err(Refusal::bad_request("query_invalid", detail));
    }
    Ok(lines)
}

/// Parses a comma-separated list of entry types and families of types.
pub(crate) fn types(list: &str) -> Answer<Vec<Term>> {
    let types = Filter::types(list.trim_matches([',', ' ']).split(',')).map_err(|failure| {
        let known = Event::names().collect::<Vec<_>>().join(", ");
        let detail = format!("The filter is invalid: {failure}. The types are {known}.");
        Refusal::bad_request("query_invalid", detail)
    })?;
    Ok(types.into_iter().map(|name| Term::Type(name.to_owned())).collect())
}

/// Returns the ways that the ledger may write a fingerprint, serial or blob address that another
/// tool has printed. Other tools use capitals or colons, omit the prefix, or drop a serial's
/// leading zero byte.
fn spellings(text: &str) -> Vec<String> {
    let text = text.to_lowercase();
    let bare = text.rsplit('=').next().unwrap_or_default().trim_start_matches("sha256:");
    let hex = bare.replace([':', ' '], "");
    if hex.is_empty() || !hex.bytes().all(|byte| byte.is_ascii_hexdigit()) {
        return Vec::new();
    }
    let Ok(digest) = Digest::from_hex(&hex) else { return vec![format!("00{hex}"), hex] };
    // The id of a CA, a token, a sensor, an approver or a key is the start of its fingerprint.
    let kinds = Event::subject_kinds().into_iter();
    let owners = kinds.map(|kind| format!("{kind}:{}", Id::from(digest)));
    owners.chain([digest.to_string(), BlobRef(digest.0).to_string()]).collect()
}
