//! The ledger's search box, which turns what is typed into a filter, and its suggestions.

use std::collections::BTreeSet;
use std::time::Duration;

use axum::Json;
use sigledger_core::{Actor, Event, Subject};
use sigledger_runtime::http::Answer;
use sigledger_runtime::pages::kit::{Block, Field, Form, Text, Tone};
use sigledger_runtime::pages::visitor::Visitor;
use sigledger_views::{StateAt, absolute_time, read_time};

use super::filters::{self, TYPED, brief, changed};
use super::search_words;
use crate::log::entries::terms;

pub(super) const SUGGESTIONS: &str = "/ledger/suggestions";
const MAX_SUGGESTIONS: usize = 8;
/// The kinds of subject that are suggested, and what people call them.
const KINDS: [(&str, &str); 9] = [
    ("sensor", "Sensor"),
    ("operator", "Operator"),
    ("token", "Token"),
    ("policy", "Policy"),
    ("api_key", "API key"),
    ("policy_key", "Policy key"),
    ("signing_key", "Signing key"),
    ("proposal", "Proposal"),
    ("ca", "Certificate authority"),
];

pub(super) fn form(visitor: &Visitor) -> Form {
    let label = "Search by name, id, fingerprint, type, entry number or day";
    let search = Field::search(TYPED, label, Some(SUGGESTIONS));
    let fields = [search].into_iter().chain(filters::kept(visitor, &filters::ALL));
    Form::filter("/ledger", fields, "Search")
}

/// Returns the address that shows what was typed, or `None` if it names nothing.
///
/// A full type comes before a name, so that no sensor can hide a type by taking it as its name.
pub(super) fn destination(visitor: &Visitor, text: &str) -> Answer<Option<String>> {
    let is_type = terms::types(text).is_ok();
    if is_type && text.contains('.') {
        return Ok(Some(changed(visitor, &[("type", text)])));
    }
    let unknown = terms::unknown(&visitor.view, text)?;
    if unknown.is_empty() {
        return Ok(Some(changed(visitor, &[("mentions", text)])));
    }
    if is_type {
        return Ok(Some(changed(visitor, &[("type", text)])));
    }
    if let Some(index) = entry_number(text).filter(|index| *index < visitor.view.size()) {
        return Ok(Some(format!("/ledger/{index}")));
    }
    let label = format!("label:{text}");
    if terms::unknown(&visitor.view, &label)?.is_empty() {
        return Ok(Some(changed(visitor, &[("mentions", &label)])));
    }
    let period = absolute_time(text, visitor.now()).and_then(|text| read_time(&text)).ok();
    if period.is_none() {
        return Ok(search_words::read(visitor, text)?.ok());
    }
    Ok(period.map(|period| {
        // A moment, such as two hours ago, stands for all the time since.
        let is_moment = period.end.since(period.start) <= Duration::from_millis(1);
        let until = if is_moment { String::new() } else { brief(period.end) };
        changed(visitor, &[("since", &brief(period.start)), ("until", &until)])
    }))
}

/// Reads `12`, `#12` or `entry 12`.
pub(super) fn entry_number(text: &str) -> Option<u64> {
    text.to_lowercase().trim_start_matches("entry").trim_start_matches(['#', ':', ' ']).parse().ok()
}

/// A notice for each value of a filter that names nothing, with links to similar names. `filter` is
/// the query parameter that holds the values.
pub(super) fn unknown_words(visitor: &Visitor, filter: &str) -> Answer<Vec<Block>> {
    let (text, size) = (visitor.input.text(filter), visitor.view.size());
    if text.is_empty() || (filter == "mentions" && entry_number(text).is_some_and(|at| at < size)) {
        return Ok(Vec::new());
    }
    let is_like_date = text.matches(['/', '-']).count() == 2
        && text.chars().all(|c| c.is_ascii_digit() || "/-".contains(c));
    let said = match (entry_number(text), read_time(text)) {
        _ if filter != TYPED => None,
        (Some(index), _) => Some(format!("There is no entry {index}. The last is {}.", size - 1)),
        (_, Err(_)) if is_like_date => Some(format!(
            "“{text}” is not a clear date. Write it like {:.10}.",
            brief(visitor.now())
        )),
        _ => None,
    };
    if let Some(said) = said {
        return Ok(vec![Block::notice(Tone::Warning, said)]);
    }
    let unmatched = (filter == TYPED).then(|| search_words::read(visitor, text)).transpose()?;
    let text = unmatched.and_then(Result::err).unwrap_or(text);
    let notice = |(place, word): (usize, &str)| {
        // Each look for similar names reads the whole fleet, so only the first word gets one.
        let similar = if place == 0 { candidates(visitor, word) } else { Vec::new() };
        let link = |(value, _): &(String, &str)| {
            let is_type = value.contains('.') && terms::types(value).is_ok();
            let to = if filter == TYPED { "mentions" } else { filter };
            let to = if is_type { "type" } else { to };
            let cleared = (filter != to).then_some((filter, ""));
            let changes: Vec<_> = cleared.into_iter().chain([(to, &**value)]).collect();
            Text::link(changed(visitor, &changes), value)
        };
        let help = match similar.is_empty() {
            true if word.contains('@') => {
                Text::plain("Only an admin can search by another person's e-mail address.")
            }
            true => Text::plain(
                "Reasons, the names of outside events and other free text are not searched.",
            ),
            false => {
                Text::plain("Did you mean ") + Text::join(similar.iter().map(link), ", ") + "?"
            }
        };
        Block::notice(
            Tone::Warning,
            Text::plain(format_args!("No sensor, person or key is called “{word}”. ")) + help,
        )
    };
    Ok(terms::unknown(&visitor.view, text)?.into_iter().enumerate().map(notice).collect())
}

pub(super) async fn suggest(visitor: Visitor) -> Answer<Json<Vec<(String, &'static str)>>> {
    visitor.reading(|visitor| Ok(Json(candidates(visitor, visitor.input.text("q"))))).await
}

/// Returns the names and types that contain the text, and the ids that start with it, each with
/// what it is. Those that start with it come first, and then the shorter ones.
fn candidates(visitor: &Visitor, text: &str) -> Vec<(String, &'static str)> {
    let (part, names, state) = (text.to_lowercase(), visitor.names(), visitor.view.state());
    if part.is_empty() {
        return Vec::new();
    }
    let mut best = BTreeSet::new();
    let mut offer = |value: &str, what: &'static str| {
        if let Some(place) = value.to_lowercase().find(&part) {
            best.insert((place > 0, value.len(), value.to_owned(), what));
        }
        if best.len() > MAX_SUGGESTIONS {
            best.pop_last();
        }
    };
    // Every short text is the start of some id.
    let starts_id = |id: &str| part.len() >= 4 && id.starts_with(&part);
    let now = StateAt { state, at: visitor.now(), names: &names };
    for (kind, what) in KINDS {
        for id in now.ids(kind) {
            let subject = format!("{kind}:{id}").parse::<Subject>().ok();
            if let Some(name) = subject.and_then(|subject| names.name(Some(state), &subject)) {
                offer(name.as_str(), what);
            }
            if kind == "policy" || starts_id(id.as_str()) {
                offer(id.as_str(), what);
            }
        }
    }
    let (mut labels, mut approvers) = (BTreeSet::new(), BTreeSet::new());
    for (id, sensor) in state.fleet().sensors() {
        let host = state.approvals().host(id);
        labels.extend(&sensor.labels);
        approvers.extend(host.approvers.keys().chain(&host.unpinned).cloned());
    }
    for id in approvers {
        let printed = names.actor(Some(state), &Actor::Approver(id.clone()));
        let is_named = !printed.ends_with(id.as_str());
        let is_asked = "approver".starts_with(&part) || part.starts_with("approver");
        if is_named || is_asked || starts_id(id.as_str()) {
            offer(&printed, "Approver");
        }
    }
    labels.into_iter().for_each(|label| offer(&format!("label:{label}"), "Label"));
    state.approvals().templates().for_each(|(name, _)| offer(name.as_str(), "Template"));
    Event::names().for_each(|name| offer(name, "Type of entry"));
    offer(&names.actor(Some(state), &Actor::Console), "What it did by itself");
    best.into_iter().map(|(_, _, value, what)| (value, what)).collect()
}
