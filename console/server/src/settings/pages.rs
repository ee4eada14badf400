//! The page for the ledger's settings and its clock.

use std::sync::Arc;

use axum::Router;
use axum::routing::{get, post};
use serde_json::{Map, Value, json};
use sigledger_api::access::NewSettings;
use sigledger_api::license::ClockCorrection;
use sigledger_core::access::Role;
use sigledger_runtime::http::{Answer, Refusal};
use sigledger_runtime::pages::kit::{
    Block, Dialog, Field, Form, Icon, Input, Page, Table, Text, Tone,
};
use sigledger_runtime::pages::settings::{irreversible_form, section};
use sigledger_runtime::pages::visitor::{Done, Visitor};
use sigledger_runtime::{Runtime, values};

use super::options::{ALL, Setting, capped};
use super::{clock, lifetimes};
use crate::license;

pub(crate) const PATH: &str = sigledger_runtime::pages::settings::LIFETIMES_TAB;
const CLOCK: &str = "/settings/clock";
/// The hidden field that holds the values which the form was shown with. Only changed values are
/// submitted, so that an old form does not undo what another admin has set since.
const SHOWN: &str = "shown";

pub(crate) fn routes() -> Router<Arc<Runtime>> {
    Router::new().route(PATH, get(show).post(change)).route(CLOCK, post(correct_clock))
}

async fn show(visitor: Visitor) -> Answer<Page> {
    let settings = lifetimes::current(&visitor.runtime, &visitor.caller)?.settings;
    let (current, capped) = (json!(settings), capped(&settings));
    let row = |setting: &Setting| {
        let set = current[setting.field].as_u64().unwrap_or_default();
        let in_force = match capped.iter().find(|cap| cap.field == setting.field) {
            Some(cap) => Text::strong(sigledger_core::text::length_of_time(cap.seconds))
                .then(Text::muted(&cap.why)),
            None if setting.is_time => Text::strong(sigledger_core::text::length_of_time(set)),
            None => Text::strong(set),
        };
        [Text::plain(setting.label), in_force, Text::muted(help(setting))]
    };
    let table = |is_time| {
        Block::from(Table::new(["Setting", "In force", "Meaning"], group(is_time).map(row), ""))
    };
    let is_admin = visitor.has(Role::Admin);
    let limits = is_admin.then(|| dialog("limits", false, &current).into());
    Ok(section(&visitor, PATH)
        .live()
        .actions(is_admin.then(|| dialog("lifetimes", true, &current).primary()))
        .with(Block::card("Lifetimes", [table(true)]))
        .with(Block::card("Limits", [table(false)].into_iter().chain(limits)))
        .with(clock_card(&visitor)))
}

/// The settings that are times, or those that are counts.
fn group(is_time: bool) -> impl Iterator<Item = &'static Setting> {
    ALL.iter().filter(move |setting| setting.is_time == is_time)
}

/// The dialog that changes one group of settings.
fn dialog(name: &str, is_time: bool, current: &Value) -> Dialog {
    let shown: Map<_, _> = group(is_time)
        .map(|setting| (setting.field.into(), current[setting.field].clone()))
        .collect();
    let fields = group(is_time).map(|setting| {
        let value = format_value(setting, current[setting.field].as_u64().unwrap_or_default());
        Field::line(setting.field, setting.label).value(value).hint(help(setting))
    });
    let fields = fields
        .chain([Field::hidden(SHOWN, Value::from(shown).to_string()), Field::reason().optional()]);
    let units = is_time.then(|| Block::text("Give each with its unit: 90s, 15m, 12h or 90d."));
    let form = Form::post(PATH, fields, format!("Save the {name}"));
    Dialog::new(format!("Change the {name}"), units.into_iter().chain([form.into()]))
        .icon(Icon::Edit)
}

async fn change(visitor: Visitor) -> Answer<Done> {
    let (caller, input) = (visitor.caller()?, &visitor.input);
    let shown: Value = input.required(SHOWN)?;
    let mut changes = Map::new();
    for setting in ALL.iter().filter(|setting| input.has(setting.field)) {
        let value = match setting.is_time {
            true => values::seconds(input.text(setting.field))
                .map_err(|why| Input::refuse(setting.field, why))?,
            false => input.count(setting.field)?,
        };
        if shown[setting.field] != value {
            changes.insert(setting.field.into(), value.into());
        }
    }
    if changes.is_empty() {
        return Err(Refusal::bad_request("form_invalid", "Nothing was changed."));
    }
    let only = ALL.iter().find(|setting| changes.len() == 1 && changes.contains_key(setting.field));
    let beside_field = |refusal: Refusal| match only {
        Some(setting) if refusal.rule().is_some() => refusal.at(setting.field),
        _ => refusal,
    };
    let settings = serde_json::from_value(changes.into()).map_err(Refusal::internal)?;
    let changes = NewSettings { settings, reason: input.optional("reason")? };
    visitor.back(&lifetimes::change(&caller, changes).await.map_err(beside_field)?)
}

fn clock_card(visitor: &Visitor) -> Block {
    let state = visitor.view.state();
    let is_behind = license::clock_alert(&visitor.runtime, state).is_some();
    let status = match is_behind {
        true => {
            Text::badge(Tone::Bad, "behind")
                + " The ledger's time stands still, and nothing expires."
        }
        false => Text::badge(Tone::Good, "fine") + " The clock is not behind the last entry.",
    };
    let facts = Block::facts([
        ("Status", status),
        ("Console's clock", visitor.runtime.ledger.now().into()),
        ("Last entry", Text::ago(state.at())),
        ("Corrections", Text::plain(state.clock_corrections())),
    ]);
    let correct = (is_behind && visitor.has(Role::Admin)).then(|| {
        let follows = "Do this only if the clock ran ahead and is right now. Every later audit reports it, and what has expired stays expired.";
        irreversible_form("Correct the ledger's time", follows, CLOCK.into(), [], "Set the ledger's time back")
    });
    Block::card("Clock", [facts].into_iter().chain(correct))
}

async fn correct_clock(visitor: Visitor) -> Answer<Done> {
    let correction = ClockCorrection { reason: visitor.input.required("reason")? };
    visitor.back(&clock::correct(&visitor.runtime, &visitor.caller()?, correction).await?)
}

fn format_value(setting: &Setting, value: u64) -> String {
    if setting.is_time { values::span(value) } else { value.to_string() }
}

fn help(setting: &Setting) -> String {
    format!("{}.", setting.help.trim())
}
