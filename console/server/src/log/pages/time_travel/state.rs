//! The page that shows the fleet, or another kind of subject, as it was at one moment.

use std::sync::Arc;

use axum::Extension;
use sigledger_core::Id;
use sigledger_core::fleet::{Sensor, Stage};
use sigledger_runtime::http::{Answer, entry_at};
use sigledger_runtime::pages::entries;
use sigledger_runtime::pages::kit::{
    Block, Button, Field, Form, Input, Page, Table, Text, natural, url,
};
use sigledger_runtime::pages::visitor::Visitor;
use sigledger_views::StateAt;

use super::layout::{CHANGES, KINDS, STATE, facts, listed, page, value};
use super::moment::Moment;
use super::replay::{Replays, Turn, Unfinished};
use crate::fleet::pages::status_badge;

pub(crate) async fn show(visitor: Visitor, Extension(replays): Extension<Arc<Replays>>) -> Page {
    let fields = [
        Field::time("at", "Time").hint("No time and no entry means now"),
        Field::line("entry", "Or entry number"),
        Field::select("kind", "List", KINDS.map(|(kind, _, plural)| (kind, plural))),
    ];
    let answer = replays.run(&visitor, answer).await;
    page(&visitor, Form::filter(STATE, fields, "Show"), answer)
}

fn answer(visitor: &Visitor, turn: &Turn) -> Answer<Result<Vec<Block>, Unfinished>> {
    let kind = Some(visitor.input.text("kind")).filter(|kind| !kind.is_empty()).unwrap_or("sensor");
    let kind = KINDS.into_iter().find(|(known, ..)| *known == kind);
    let (kind, singular, plural) = kind.ok_or_else(|| Input::refuse("kind", "choose a list"))?;
    let moment = Moment::read(visitor, "at", "entry")?;
    let state = match turn.after(&visitor.view, moment.index)? {
        Ok(state) => state,
        Err(unfinished) => return Ok(Err(unfinished)),
    };
    let names = visitor.names();
    let then = StateAt { state: &state, at: moment.at, names: &names };

    let mut ids = then.ids(kind);
    ids.sort_by_cached_key(|id| {
        let name = format!("{kind}:{id}")
            .parse()
            .ok()
            .and_then(|subject| names.name(Some(&state), &subject));
        name.map(|name| natural(name.as_str()))
    });
    let (ids, pager) = visitor.paged(ids, "row")?;
    let empty = "There was none then.";
    let table = if kind == "sensor" {
        let row = |id| Some(sensor(visitor, &then, id, state.fleet().sensor(id)?));
        let columns = ["Sensor", "Trust", "Certificate ends", "Policy", "Mode", "Labels"];
        Table::new(columns, ids.iter().filter_map(row), empty)
    } else {
        let row = |id| Some([entries::named(visitor, kind, id), listed(&facts(&then, kind, id)?)]);
        Table::new([singular, "As it stood"], ids.iter().filter_map(row), empty)
    };
    let mut blocks = vec![place(visitor, &moment)?];
    blocks.extend(moment.notices().chain([Block::Heading(plural), table.into()]).chain(pager));
    Ok(Ok(blocks))
}

/// Describes the moment, with the links that lead on from it.
fn place(visitor: &Visitor, moment: &Moment) -> Answer<Block> {
    let (index, input) = (moment.index, &visitor.input);
    let step = |to: u64, label| {
        Button::new(visitor.here_with(&[("at", ""), ("entry", &to.to_string())]), label)
    };
    let since = [("from", input.text("at")), ("from_entry", input.text("entry"))];
    let steps = [
        index.checked_sub(1).map(|to| step(to, "One entry back")),
        (index + 1 < visitor.view.size()).then(|| step(index + 1, "One entry on")),
        (input.flag("at") || input.flag("entry"))
            .then(|| Button::new(url(CHANGES, &since), "What has changed since")),
    ];
    let last = entries::attributed(visitor, &entry_at(&visitor.view, index)?);
    let facts = Block::facts([("As of", Text::time(moment.at)), ("Last entry", last)]);
    Ok(Block::card("The moment", [facts, Block::Buttons(steps.into_iter().flatten().collect())]))
}

fn sensor(visitor: &Visitor, then: &StateAt<'_>, id: &Id, sensor: &Sensor) -> [Text; 6] {
    let facts = facts(then, "sensor", id).unwrap_or_default();
    let get =
        |name: &str| facts.iter().find(|(fact, _)| fact == name).map(|(_, text)| text.as_str());
    let shown = |name| get(name).map(value).unwrap_or_default();
    // Shows what the sensor was assigned, and below that what it had reported, if the two differ.
    let told = |wanted, applied| match get(applied) {
        _ if get(wanted) == get(applied) => shown(wanted),
        Some(other) => shown(wanted).then(Text::muted(format_args!("applied: {other}"))),
        None if get("assigned policy").is_some() => shown(wanted).then(Text::muted("not applied")),
        None => shown(wanted),
    };
    [
        entries::named(visitor, "sensor", id),
        status_badge(sensor.stage, then.state.trust(sensor, then.at)),
        if sensor.stage == Stage::Enrolled { shown("certificate until") } else { Text::default() },
        told("assigned policy", "applied policy"),
        told("mode", "applied mode"),
        shown("labels"),
    ]
}
