//! The page that shows what changed between two moments.

use std::collections::BTreeSet;
use std::sync::Arc;

use axum::Extension;
use sigledger_core::fleet::Stage;
use sigledger_core::{Id, State, Subject};
use sigledger_runtime::http::Answer;
use sigledger_runtime::pages::entries;
use sigledger_runtime::pages::kit::{Block, Field, Form, Page, Table, Text, Tone, natural, url};
use sigledger_runtime::pages::visitor::Visitor;
use sigledger_views::StateAt;

use super::layout::{CHANGES, KINDS, facts, label, listed, page, value};
use super::moment::Moment;
use super::replay::{Replays, Turn, Unfinished};

type Facts = Vec<(String, String)>;

/// A subject that is not the same at both moments.
struct Change {
    kind: &'static str,
    noun: &'static str,
    id: Id,
    before: Option<Facts>,
    after: Facts,
}

pub(crate) async fn show(visitor: Visitor, Extension(replays): Extension<Arc<Replays>>) -> Page {
    let fields = [
        Field::time("from", "From"),
        Field::line("from_entry", "Or from entry"),
        Field::time("to", "To").hint("No time and no entry means now"),
        Field::line("to_entry", "Or to entry"),
    ];
    let answer = if visitor.input.flag("from") || visitor.input.flag("from_entry") {
        replays.run(&visitor, answer).await
    } else {
        let hint = "Give a time or an entry to start from, to see what came, went and changed.";
        Ok(Ok(vec![Block::notice(Tone::Neutral, hint)]))
    };
    page(&visitor, Form::filter(CHANGES, fields, "Compare"), answer)
}

fn answer(visitor: &Visitor, turn: &Turn) -> Answer<Result<Vec<Block>, Unfinished>> {
    let mut moments =
        [Moment::read(visitor, "from", "from_entry")?, Moment::read(visitor, "to", "to_entry")?];
    moments.sort_by_key(|moment| (moment.index, moment.at));
    let [from, to] = &moments;
    let states = (turn.after(&visitor.view, from.index)?, turn.after(&visitor.view, to.index)?);
    let (old, new) = match states {
        (Ok(old), Ok(new)) => (old, new),
        (Err(unfinished), _) | (_, Err(unfinished)) => return Ok(Err(unfinished)),
    };
    let names = visitor.names();
    let before = StateAt { state: &old, at: from.at, names: &names };
    let after = StateAt { state: &new, at: to.at, names: &names };

    let between = |mentions: &str| {
        let [after, upto] = [from.index, to.index].map(|index| index.to_string());
        url("/ledger", &[("mentions", mentions), ("past", &after), ("through", &upto)])
    };
    let count = to.index - from.index;
    let noun = if count == 1 { "entry" } else { "entries" };
    let span = Block::facts([
        ("From", from.text()),
        ("To", to.text()),
        ("Between", Text::link(between(""), format!("{count} {noun}"))),
    ]);
    let (changes, pager) = visitor.paged(changes(&before, &after), "change")?;
    let row = |change: &Change| {
        let Change { kind, noun, id, .. } = change;
        [
            Text::muted(noun) + " " + entries::named(visitor, kind, id),
            change.badge(&old, &new),
            change.details(),
            match *kind {
                "ledger" => Text::link(between("") + "&subject=ledger:self", "Entries"),
                _ => Text::link(between(&format!("{kind}:{id}")), "Entries"),
            },
        ]
    };
    let columns = ["Subject", "Change", "What differs", "Between"];
    let table = Table::new(columns, changes.iter().map(row), "Nothing differs.");
    let mut blocks = vec![Block::card("The two moments", [span])];
    blocks.extend(from.notices().chain(to.notices()).chain([table.into()]).chain(pager));
    Ok(Ok(blocks))
}

/// Returns the changed subjects, sorted by kind with sensors first, and then by name.
fn changes(before: &StateAt<'_>, after: &StateAt<'_>) -> Vec<Change> {
    let mut all = Vec::new();
    for (kind, noun, _) in KINDS {
        let old: BTreeSet<_> = before.ids(kind).into_iter().collect();
        let ids: BTreeSet<_> = old.iter().cloned().chain(after.ids(kind)).collect();
        let change = |id: Id| {
            let before = facts(before, kind, &id).filter(|_| old.contains(&id));
            let after = facts(after, kind, &id).unwrap_or_default();
            (before.as_ref() != Some(&after)).then_some(Change { kind, noun, id, before, after })
        };
        let mut found: Vec<_> = ids.into_iter().filter_map(change).collect();
        found.sort_by_cached_key(|change| {
            let subject = format!("{kind}:{}", change.id).parse().ok()?;
            Some(natural(after.names.name(Some(after.state), &subject)?.as_str()))
        });
        all.extend(found);
    }
    let (old, after) = (of_ledger(before.state), of_ledger(after.state));
    if old != after {
        let id = Subject::ledger().id();
        all.push(Change {
            kind: "ledger",
            noun: "Keys and settings",
            id,
            before: Some(old),
            after,
        });
    }
    all
}

fn of_ledger(state: &State) -> Facts {
    let settings = serde_json::to_value(state.settings()).unwrap_or_default();
    let settings = settings.as_object().into_iter().flatten();
    let keys = [
        ("ledger key".to_owned(), state.ledger_key().id().to_string()),
        ("recovery key".to_owned(), state.recovery_key().id().to_string()),
    ];
    settings.map(|(name, value)| (name.replace('_', " "), value.to_string())).chain(keys).collect()
}

impl Change {
    fn badge(&self, old: &State, new: &State) -> Text {
        let stage = |state: &State| {
            state
                .fleet()
                .sensor(&self.id)
                .filter(|_| self.kind == "sensor")
                .map(|sensor| sensor.stage)
        };
        match (stage(old), stage(new)) {
            (old, new) if old == new && self.before.is_some() => {
                Text::badge(Tone::Neutral, "changed")
            }
            (_, Some(Stage::Enrolled)) => Text::badge(Tone::Good, "came"),
            (Some(Stage::Enrolled), _) => Text::badge(Tone::Bad, "went"),
            (_, Some(Stage::Revoked)) => Text::badge(Tone::Bad, "came and went"),
            _ if self.before.is_none() => Text::badge(Tone::Waiting, "new"),
            _ => Text::badge(Tone::Neutral, "changed"),
        }
    }

    fn details(&self) -> Text {
        let Some(before) = &self.before else { return listed(&self.after) };
        let get = |facts: &Facts, name: &str| {
            facts.iter().find(|(fact, _)| fact == name).map(|(_, value)| value.clone())
        };
        let gone = before.iter().filter(|(name, _)| get(&self.after, name).is_none());
        let line = |(name, _): &(String, String)| {
            let (old, new) = (get(before, name), get(&self.after, name));
            let shown = |text: &Option<String>| value(text.as_deref().unwrap_or("none"));
            (old != new).then(|| label(name) + shown(&old) + " → " + shown(&new))
        };
        self.after.iter().chain(gone).filter_map(line).fold(Text::default(), Text::then)
    }
}
