//! The filters of the ledger's list. They live in its address, and are shown as chips.

use std::ops::Range;

use sigledger_api::log::Search;
use sigledger_core::meaning::Severity;
use sigledger_core::{Actor, Event, Subject, Timestamp};
use sigledger_runtime::http::{Answer, Refusal};
use sigledger_runtime::pages::kit::{Block, Dialog, Field, Form, Icon, Input, Text};
use sigledger_runtime::pages::visitor::Visitor;
use sigledger_store::{Query, Term, View};
use sigledger_views::Filter;

use crate::log::entries::terms;

/// The query parameters that are filters.
pub(super) const ALL: [&str; 9] =
    ["mentions", ALSO, "subject", "actor", "type", "since", "until", "past", "through"];
/// The filters that take names, each with the word that starts its chip.
pub(super) const NAMING: [(&str, &str); 4] =
    [("mentions", "Mentions"), (ALSO, "Also mentions"), ("subject", "About"), ("actor", "By")];
/// The filter with further names, one on each line, all of which an entry must mention.
pub(super) const ALSO: &str = "also";
/// The most words of a search, and so the most lines of [`ALSO`]. Each is looked for in the whole fleet.
pub(super) const MAX_WORDS: usize = 6;
/// The query parameter with what was typed into the search box.
pub(super) const TYPED: &str = "q";

/// Groups of types that one click selects.
const GROUPS: [(&str, &str); 6] = [
    ("Sensors", "sensor,enrollment,token"),
    ("Policies", "policy,policy_key,enforcement"),
    ("Commands", "command,output,approver,preapproval,template,script"),
    ("People and access", "operator,api_key,provider,access"),
    ("Keys", "ca,ledger,recovery_key,code_key,policy_key,license_key,signing_key"),
    ("Signing", "signing,signing_key,proposal"),
];

/// What the address asks for.
pub(super) struct Filters {
    pub(super) terms: Vec<Vec<Term>>,
    pub(super) since: Option<Timestamp>,
    pub(super) until: Option<Timestamp>,
    /// The entries between two moments of time travel. These are indexes rather than times,
    /// because entries can share a time and a clock can be set back.
    pub(super) span: Range<u64>,
}

impl Filters {
    pub(super) fn read(visitor: &Visitor) -> Answer<Self> {
        let input = &visitor.input;
        input.with("type", |list| Filter::types(list.trim_matches([',', ' ']).split(',')))?;
        let (since, until) = (input.time("since")?, input.time("until")?);
        if since.zip(until).is_some_and(|(since, until)| since >= until) {
            return Err(Input::refuse("until", "give a later time than the first"));
        }
        let [mentions, subject, actor, kind] = ["mentions", "subject", "actor", "type"]
            .map(|name| input.flag(name).then(|| input.text(name).to_owned()));
        let search = Search { subject, actor, kind, mentions, ..Search::default() };
        let end = |name| {
            Ok::<_, Refusal>(input.optional::<u64>(name)?.map(|index| index.saturating_add(1)))
        };
        let span = end("past")?.unwrap_or(0)..end("through")?.unwrap_or(u64::MAX);
        let mut terms = terms::filters(&visitor.view, &search)?;
        if input.text(ALSO).lines().count() > MAX_WORDS {
            return Err(Input::refuse(ALSO, format!("give at most {MAX_WORDS} names")));
        }
        for name in input.text(ALSO).lines() {
            let search = Search { mentions: Some(name.to_owned()), ..Search::default() };
            terms.extend(terms::filters(&visitor.view, &search)?);
        }
        Ok(Self { terms, since, until, span })
    }

    /// Returns the indexes of up to `limit` matches past `cursor`, in the order of the search.
    pub(super) fn find(
        &self,
        view: &View,
        cursor: Option<u64>,
        reverse: bool,
        limit: usize,
    ) -> Answer<Vec<u64>> {
        let after = match reverse {
            true => Some(cursor.unwrap_or(u64::MAX).min(self.span.end)),
            false => cursor.max(self.span.start.checked_sub(1)),
        };
        let (filters, since, until) = (self.terms.clone(), self.since, self.until);
        let mut found = view.search(&Query { filters, since, until, after, reverse, limit })?;
        found.retain(|index| self.span.contains(index));
        Ok(found)
    }

    /// A chip for each filter that is in force, and one for each group of types if no type is.
    pub(super) fn chips(&self, visitor: &Visitor) -> Block {
        let input = &visitor.input;
        let chip = |names: &[&str], label: String| {
            let cleared: Vec<_> = names.iter().map(|name| (*name, "")).collect();
            Text::filter_chip(changed(visitor, &cleared), label)
        };
        let mut chips = Vec::new();
        for (name, word) in NAMING.into_iter().filter(|(name, _)| input.flag(name)) {
            let values: Vec<_> = input.text(name).lines().map(|id| called(visitor, id)).collect();
            chips.push(chip(&[name], format!("{word} {}", values.join(", "))));
        }
        let (types, groups) = (input.text("type"), groups());
        if !types.is_empty() {
            let group = groups.iter().find(|(_, list)| list == types);
            let own = || format!("Type {}", types.replace(", ", ",").replace(',', ", "));
            chips.push(chip(&["type"], group.map_or_else(own, |(name, _)| (*name).into())));
        }
        chips.extend(period(self.since, self.until).map(|label| chip(&["since", "until"], label)));
        let span = match (self.span.start, self.span.end) {
            (0, u64::MAX) => None,
            (first, u64::MAX) => Some(format!("From entry {first}")),
            (first, end) => Some(format!("Entries {first} to {}", end - 1)),
        };
        chips.extend(span.map(|label| chip(&["past", "through"], label)));
        let clear = (chips.len() > 1).then(|| Text::chip_link("/ledger", "Clear all"));
        let offers = groups.iter().filter(|_| types.is_empty());
        let offers =
            offers.map(|(name, list)| Text::chip_link(changed(visitor, &[("type", list)]), name));
        Block::Text(Text::join(chips.into_iter().chain(offers).chain(clear), " "))
    }
}

/// The dialog in which each filter can be set by itself.
pub(super) fn dialog(visitor: &Visitor) -> Dialog {
    let fields = [
        Field::line("subject", "About")
            .hint("A name or an id, or several with commas between them."),
        Field::line("actor", "By").hint("An operator includes their API keys."),
        Field::line("type", "Type").hint("Such as token.created, or sensor.* for a whole family."),
        Field::time("since", "From"),
        Field::time("until", "Before"),
    ];
    let fields = fields.into_iter().chain(kept(visitor, &["mentions", ALSO, "past", "through"]));
    Dialog::new("Filters", [Form::filter("/ledger", fields, "Apply").into()]).icon(Icon::Settings)
}

/// Hidden fields that carry these filters through a form.
pub(super) fn kept(visitor: &Visitor, names: &[&'static str]) -> Vec<Field> {
    names.iter().map(|name| Field::hidden(name, visitor.input.text(name))).collect()
}

/// The address of the list's first page, with some filters changed.
pub(super) fn changed(visitor: &Visitor, changes: &[(&str, &str)]) -> String {
    visitor.here_with(&[changes, &[("before", ""), ("after", ""), (TYPED, "")]].concat())
}

/// The types that take trust away, touch the record itself or record a refusal.
pub(super) fn serious_types() -> Vec<&'static str> {
    let serious =
        Event::types().filter(|info| info.severity == Severity::Serious || info.is_refusal);
    serious.map(|info| info.name).collect()
}

fn groups() -> Vec<(&'static str, String)> {
    let families = GROUPS.into_iter().map(|(name, list)| (name, list.to_owned()));
    families.chain([("Serious or refused", serious_types().join(","))]).collect()
}

/// The name of what a link has given as `kind:id`, or else the text itself.
fn called(visitor: &Visitor, text: &str) -> String {
    if text.contains(",operator:") {
        return Vec::from_iter(text.split(',').map(|one| called(visitor, one))).join(" or ");
    }
    let (state, names) = (Some(visitor.view.state()), visitor.names());
    let name = text.parse::<Subject>().ok().and_then(|subject| names.name(state, &subject));
    match (name, text.parse::<Actor>()) {
        (Some(name), Ok(Actor::ApiKey(_))) => format!("the API key {name}"),
        (Some(name), _) => name.to_string(),
        (None, Ok(actor)) => names.actor(state, &actor),
        (None, Err(_)) => text.to_owned(),
    }
}

/// Writes a time in UTC as briefly as it can be read back: a day, or a day with a time.
pub(super) fn brief(at: Timestamp) -> String {
    let full = at.to_string().replace('T', " ");
    let ends = [" 00:00:00.000Z", ":00.000Z", ".000Z", "Z"];
    ends.iter().find_map(|end| full.strip_suffix(end)).unwrap_or(&full).to_owned()
}

/// Describes a period, unless it is open at both ends.
pub(super) fn period(since: Option<Timestamp>, until: Option<Timestamp>) -> Option<String> {
    const DAY: u64 = 86_400_000;
    let words = match (since, until) {
        (None, None) => return None,
        (Some(since), None) => format!("From {}", brief(since)),
        (None, Some(until)) => format!("Before {}", brief(until)),
        (Some(since), Some(until)) => match (since.millis() % DAY, until.millis() - since.millis())
        {
            (0, DAY) => brief(since),
            _ => format!("From {} until {}", brief(since), brief(until)),
        },
    };
    Some(words + " UTC")
}
