//! The page that shows the fleet, or another kind of subject, as it was at one moment.

use std::collections::BTreeMap;
use std::sync::Arc;

use axum::Extension;
use serde_json::Value;
use sigledger_core::Id;
use sigledger_core::fleet::{Sensor, Stage};
use sigledger_runtime::http::{Answer, entry_at};
use sigledger_runtime::pages::entries;
use sigledger_runtime::pages::kit::{
    Block, Button, Field, Form, Page, Table, Text, Tone, natural, url,
};
use sigledger_runtime::pages::visitor::Visitor;
use sigledger_views::StateAt;

use super::layout::{CHANGES, STATE, kind, page, slider, sliders, time_field};
use super::moment::{Asked, Moment};
use super::replay::{Replays, Turn, Unfinished};
use super::sensors::is_merged;
use super::summary::by_status;
use super::words::{Kind, fact, is_blank, label, name_of, said, shown};
use crate::fleet::pages::status_badge;
use crate::log::pages::days::{day, minute};
use crate::log::period::coverage;

pub(crate) async fn show(visitor: Visitor, Extension(replays): Extension<Arc<Replays>>) -> Page {
    let kinds = StateAt::KINDS.map(|kind| (kind, Kind::of(kind).heading()));
    let fields = [
        time_field(&visitor.input, "at", "Day or time (UTC)", "entry")
            .hint("A day means its end. Empty means now."),
        Field::select("kind", "List", kinds).value("sensor"),
    ];
    let answer = replays.run(&visitor, answer).await;
    page(&visitor, Form::filter(STATE, fields, "Show").submits_itself(), answer)
}

fn answer(visitor: &Visitor, turn: &Turn) -> Answer<Result<Vec<Block>, Unfinished>> {
    let kind = kind(&visitor.input)?.unwrap_or(Kind::of("sensor"));
    let moment = Moment::find(visitor, Asked::read(visitor, "at", "entry")?, "at")?;
    let state = match turn.after(&visitor.view, moment.index)? {
        Ok(state) => state,
        Err(unfinished) => return Ok(Err(unfinished)),
    };
    let names = visitor.names();
    let then = StateAt { state: &state, at: moment.at, names: &names };
    let mut ids = then.ids(kind.name);
    ids.retain(|id| kind.name != "sensor" || !is_merged(&state, id));
    ids.sort_by_cached_key(|id| natural(&name_of(&then, kind.name, id)));

    let began = day(coverage(&visitor.view, visitor.now()).from);
    let slider = slider(visitor, "entry", "Slide through the ledger", moment.index)
        .hint(format!("From its first entry on {began} to its latest"));
    let mut blocks = vec![sliders(&visitor.input, [slider])];
    blocks.extend(place(visitor, &moment, &then, kind, &ids)?.into_iter().chain(moment.notices()));
    blocks.extend(list(visitor, &then, kind, ids)?);
    Ok(Ok(blocks))
}

/// Sums up the moment, and gives the links that lead on from it.
fn place(
    visitor: &Visitor,
    moment: &Moment,
    then: &StateAt<'_>,
    kind: Kind,
    ids: &[Id],
) -> Answer<[Block; 2]> {
    let status = |id| Some(said("status", then.facts(kind.name, id)?.get("status")?));
    let statuses = by_status(ids.iter().filter_map(status));
    let what = if kind.name == "ledger" { kind.heading() } else { kind.counted(ids.len()) };
    let last = entries::attributed(visitor, &entry_at(&visitor.view, moment.index)?);
    let counts = if statuses.is_empty() { statuses } else { format!("{statuses}. ") };
    let text = Text::plain(counts) + Text::muted("Last event: ") + last;

    let step = |to: u64, label| {
        Button::new(visitor.here_with(&[("at", ""), ("entry", &to.to_string())]), label)
    };
    let since = match Asked::read(visitor, "at", "entry")? {
        Asked::Now => None,
        Asked::Entry(index) => Some(("from_entry", index.to_string())),
        Asked::Start(_) | Asked::End(_) => Some(("from", moment.at.to_string())),
    };
    let steps = [
        moment.index.checked_sub(1).map(|to| step(to, "Previous entry")),
        (moment.index + 1 < visitor.view.size()).then(|| step(moment.index + 1, "Next entry")),
        since.map(|(name, value)| Button::new(url(CHANGES, &[(name, &value)]), "Compare with now")),
    ];
    let headline = format!("{what} at {}", minute(moment.at));
    Ok([Block::banner(Tone::Neutral, headline, text), Block::actions(steps.into_iter().flatten())])
}

fn list(visitor: &Visitor, then: &StateAt<'_>, kind: Kind, ids: Vec<Id>) -> Answer<Vec<Block>> {
    let values = |id: &Id| then.values(kind.name, id).unwrap_or_default();
    if kind.name == "ledger" {
        let all = ids.iter().flat_map(values);
        return Ok(vec![Block::facts(
            all.map(|(name, value)| (label(&name), shown(&name, &value))),
        )]);
    }
    let total = kind.counted(ids.len());
    let (ids, pager) = visitor.paged(ids, "row")?;
    let empty = "There were none at that time. Choose a later one, or another list.";
    let table = if kind.name == "sensor" {
        let row = |id| Some(sensor(visitor, then, id, then.state.fleet().sensor(id)?));
        let columns =
            ["Sensor", "Status", "Certificate expires", "Policy", "Mode", "Labels", "Details"];
        Table::new(columns, ids.iter().filter_map(row), empty)
    } else {
        let row = |id| {
            let mut rest = values(id);
            let is_early =
                rest.iter().any(|(name, value)| name == "expired_because" && !is_blank(value));
            rest.retain(|(name, _)| match name.as_str() {
                "name" | "passkey_labels" | "recorded_status" => false,
                "expires_at" => !is_early,
                _ => true,
            });
            [kind.icon() + kind.link(visitor, id), details(rest)]
        };
        Table::new([kind.title, "Details"], ids.iter().map(row), empty)
    };
    Ok([table.total(total).into()].into_iter().chain(pager).collect())
}

fn sensor(visitor: &Visitor, then: &StateAt<'_>, id: &Id, sensor: &Sensor) -> [Text; 7] {
    let mut values: BTreeMap<_, _> = then.values("sensor", id).into_iter().flatten().collect();
    values.retain(|name, value| {
        !is_blank(value) && !["name", "status", "ca", "renewal_requests"].contains(&name.as_str())
    });
    let has_policy = values.contains_key("assigned_policy");
    // Shows what the sensor was assigned, and below that what it had reported, if the two differ.
    let mut told = |wanted: &str, applied: &str| {
        let (asked, reported) = (values.remove(wanted), values.remove(applied));
        let text = asked.as_ref().map(|value| shown(wanted, value)).unwrap_or_default();
        match reported {
            _ if asked == reported => text,
            Some(other) => {
                text.then(Text::muted(format_args!("running: {}", said(applied, &other))))
            }
            None if has_policy => text.then(Text::muted("not applied")),
            None => text,
        }
    };
    let (policy, mode) = (told("assigned_policy", "applied_policy"), told("mode", "applied_mode"));
    let [expiry, labels] = ["certificate_until", "labels"]
        .map(|name| values.remove(name).map(|value| shown(name, &value)).unwrap_or_default());
    let expiry = match values.remove("expired_because") {
        Some(cause) => Text::plain(format_args!("early: {}", said("expired_because", &cause))),
        None => expiry,
    };
    if let Some(approvers) = values.get_mut("approvers") {
        *approvers = approvers.as_array().map(Vec::len).into();
    }
    let (kind, is_enrolled) = (Kind::of("sensor"), sensor.stage == Stage::Enrolled);
    [
        kind.icon() + kind.link(visitor, id),
        status_badge(sensor.stage, then.state.trust(sensor, then.at)),
        if is_enrolled { expiry } else { Text::default() },
        if is_enrolled { policy } else { Text::default() },
        if is_enrolled { mode } else { Text::default() },
        labels,
        details(values),
    ]
}

fn details(values: impl IntoIterator<Item = (String, Value)>) -> Text {
    let set = values.into_iter().filter(|(_, value)| !is_blank(value));
    Text::join(set.map(|(name, value)| fact(&name, shown(&name, &value))), " · ")
}
