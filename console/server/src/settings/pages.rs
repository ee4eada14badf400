//! The ledger's settings, in the units that people write, and its clock.

use std::sync::Arc;

use axum::Router;
use axum::routing::{get, post};
use serde_json::{Map, Value, json};
use sigledger_api::license::ClockCorrection;
use sigledger_core::access::Role;
use sigledger_runtime::http::{Answer, Body, Refusal};
use sigledger_runtime::pages::kit::{Block, Field, Form, Input, Page, Text, Tone};
use sigledger_runtime::pages::settings::{irreversible_form, section};
use sigledger_runtime::pages::visitor::{Done, Visitor};
use sigledger_runtime::{Runtime, values};

use super::options::{ALL, Setting};
use super::{clock, lifetimes};

pub(crate) const PATH: &str = sigledger_runtime::pages::settings::LIFETIMES_TAB;
const CLOCK: &str = "/settings/clock";
/// The hidden field with the values that the form was made with. Only those that differ are sent on,
/// so that an old form does not undo what another admin has set since.
const SHOWN: &str = "shown";

pub(crate) fn routes() -> Router<Arc<Runtime>> {
    Router::new().route(PATH, get(show).post(change)).route(CLOCK, post(correct_clock))
}

async fn show(visitor: Visitor) -> Answer<Page> {
    let now = json!(lifetimes::show_settings(visitor.state(), visitor.caller()?).await?.0);
    let value = |it: &Setting| spelt(it, now[it.field].as_u64().unwrap_or_default());
    let card = |title, is_time: bool, button| {
        let these = ALL.iter().filter(|it| it.is_time == is_time);
        if !visitor.has(Role::Admin) {
            let fact =
                |it: &Setting| (it.label, Text::plain(value(it)).then(Text::muted(help(it))));
            return Block::card(title, [Block::facts(these.map(fact))]);
        }
        let shown: Map<_, _> =
            these.clone().map(|it| (it.field.into(), now[it.field].clone())).collect();
        let fields =
            these.map(|it| Field::line(it.field, it.label).value(value(it)).hint(help(it)));
        let fields = fields.chain([Field::hidden(SHOWN, Value::from(shown).to_string())]);
        let units = is_time
            .then(|| Block::text(Text::muted("Give each with its unit: 90s, 15m, 12h or 90d.")));
        Block::card(title, units.into_iter().chain([Form::post(PATH, fields, button).into()]))
    };
    let cards = vec![
        card("Lifetimes", true, "Save the lifetimes"),
        card("Limits", false, "Save the limits"),
    ];
    Ok(section(&visitor, PATH).with(Block::Columns(cards)).with(clock_card(&visitor)))
}

async fn change(visitor: Visitor) -> Answer<Done> {
    let (caller, input) = (visitor.caller()?, &visitor.input);
    let shown: Value = input.required(SHOWN)?;
    let mut changes = Map::new();
    for it in ALL.iter().filter(|it| input.has(it.field)) {
        let value = match it.is_time {
            true => {
                values::seconds(input.text(it.field)).map_err(|why| Input::refuse(it.field, why))?
            }
            false => input.count(it.field)?,
        };
        if shown[it.field] != value {
            changes.insert(it.field.into(), value.into());
        }
    }
    if changes.is_empty() {
        return Err(Refusal::bad_request("form_invalid", "Nothing was changed."));
    }
    let changes = serde_json::from_value(changes.into()).map_err(Refusal::internal)?;
    visitor.back(&lifetimes::change_settings(caller, Body(changes)).await.map_err(in_units)?.0)
}

/// The rules name a setting by its field, and count in seconds. This says the same in the form's words.
fn in_units(refusal: Refusal) -> Refusal {
    let named = |word: &str| ALL.iter().find(|it| it.field == word);
    let said = refusal.to_string();
    let words = said.split('.').next().unwrap_or_default().split(' ');
    let Some(setting) = words.clone().find_map(named) else { return refusal };
    let word = |word: &str| {
        let bare = word.trim_end_matches(',');
        let number = bare.parse().ok().map(|number| spelt(setting, number));
        let own = number.or_else(|| named(bare).map(|it| format!("“{}”", it.label)));
        own.map_or_else(|| word.to_owned(), |own| word.replace(bare, &own))
    };
    let detail = words.map(word).collect::<Vec<_>>().join(" ") + ".";
    Refusal::new(refusal.status(), refusal.code(), detail).at(setting.field)
}

fn clock_card(visitor: &Visitor) -> Block {
    let state = visitor.view.state();
    let is_behind = clock::alert(&visitor.runtime, state).is_some();
    let standing = match is_behind {
        true => {
            Text::badge(Tone::Bad, "behind")
                + " The ledger's time stands still, and nothing expires."
        }
        false => Text::badge(Tone::Good, "in step") + " The ledger's time needs no correction.",
    };
    let facts = Block::facts([
        ("Standing", standing),
        ("Console's clock", visitor.runtime.ledger.now().into()),
        ("Last entry", state.at().into()),
        ("Corrections", Text::plain(state.clock_corrections())),
    ]);
    let correct = (is_behind && visitor.has(Role::Admin)).then(|| {
        let follows = "Do this only if the clock ran ahead and is right now. Every later audit reports it, and what has expired stays expired.";
        irreversible_form("Correct the ledger's time", follows, CLOCK.into(), [], "Set the ledger's time back")
    });
    Block::card("Clock", [facts].into_iter().chain(correct))
}

async fn correct_clock(visitor: Visitor) -> Answer<Done> {
    let correction = Body(ClockCorrection { reason: visitor.input.required("reason")? });
    visitor.back(&clock::correct_clock(visitor.state(), visitor.caller()?, correction).await?.0)
}

fn spelt(setting: &Setting, value: u64) -> String {
    if setting.is_time { values::span(value) } else { value.to_string() }
}

fn help(setting: &Setting) -> String {
    format!("{}.", setting.help.trim())
}
