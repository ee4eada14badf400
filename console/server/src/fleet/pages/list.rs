//! The list of sensors, and what can be done to several at once.

use sigledger_api::fleet::{Liveness, SensorQuery, SensorView};
use sigledger_core::Id;
use sigledger_core::access::Role;
use sigledger_core::fleet::{
    RenewalRequested, Sensor, SensorQuarantined, SensorReleased, SensorRevoked, Stage, Trust,
};
use sigledger_runtime::http::Answer;
use sigledger_runtime::pages::kit::{
    Block, Column, Field, Form, Input, Page, Table, Text, natural,
};
use sigledger_runtime::pages::visitor::{Done, Visitor};

use super::{labels, link, liveness_badge, section, sensor, standing_badge};
use crate::fleet::sensors;

pub(crate) async fn show(visitor: Visitor) -> Answer<Page> {
    let any = || [(String::new(), "any".to_owned())].into_iter();
    let words = |name: String| (name.clone(), name.replace("trust_", "").replace('_', " "));
    let fields = [
        Field::line("name", "Name or id"),
        Field::select("trust", "Trust", any().chain(Trust::ALL.map(|it| words(it.to_string())))),
        Field::select(
            "liveness",
            "Contact",
            any().chain(Liveness::ALL.map(|it| words(it.to_string()))),
        ),
        Field::line("label", "Label"),
    ];
    let page = section(&visitor, "/fleet").with(Form::filter("/fleet", fields, "Filter"));
    Ok(match list(&visitor) {
        Ok(blocks) => page.with_all(blocks),
        Err(refusal) => page.refused(refusal),
    })
}

fn list(visitor: &Visitor) -> Answer<Vec<Block>> {
    let (context, view, input, now) =
        (visitor.context(), &visitor.view, &visitor.input, visitor.now());
    let query = SensorQuery {
        label: input.optional("label")?,
        trust: input.choice("trust")?,
        liveness: input.choice("liveness")?,
        ca: input.optional("ca")?,
        ..SensorQuery::default()
    };
    let name = input.text("name").to_lowercase();
    let mut found: Vec<_> = sensors::matching(context, view, now, &query)
        .filter(|(id, it)| {
            it.name.as_str().to_lowercase().contains(&name) || id.as_str().starts_with(&name)
        })
        .collect();
    sort(visitor, &mut found);
    let (found, pager) = visitor.paged(found, "sensor")?;

    let manages = |sensor: &Sensor| sensor.stage == Stage::Enrolled && visitor.manages(sensor);
    let form = found.iter().any(|(_, sensor)| manages(sensor)).then(|| bulk_form(visitor));
    let rows = found.iter().map(|(id, sensor)| {
        let check = form.as_ref().map(|form| match manages(sensor) {
            true => form.check("sensor", id, format!("Select {}", sensor.name)),
            false => Text::default(),
        });
        check.into_iter().chain(row(&sensors::show(context, view, id, sensor, now)))
    });
    let columns = [
        sorted(visitor, "Name", "name"),
        sorted(visitor, "Trust", "trust"),
        sorted(visitor, "Last seen", "seen"),
        sorted(visitor, "Certificate ends", "expiry"),
        "Policy".into(),
        "Labels".into(),
    ];
    let empty = match view.state().fleet().sensors().next() {
        Some(_) => "No sensor matches.".into(),
        None if visitor.has(Role::Operator) => {
            Text::plain("There is no sensor yet. ") + Text::link("/fleet/add", "Add one")
        }
        None => "There is no sensor yet.".into(),
    };
    let table =
        Table::new(form.as_ref().map(|_| Column::select()).into_iter().chain(columns), rows, empty);
    let bulk = form.map(|form| Block::card("With the selected sensors", [form.into()]));
    Ok([Some(table.into()), pager, bulk].into_iter().flatten().collect())
}

fn row(sensor: &SensorView) -> [Text; 6] {
    let certificate = sensor.certificate.as_ref().filter(|_| sensor.status == Stage::Enrolled);
    let seen = sensor.liveness.map(|liveness| match sensor.last_seen {
        Some(at) if liveness != Liveness::Online => liveness_badge(liveness).then(at),
        _ => liveness_badge(liveness),
    });
    [
        link(sensor),
        standing_badge(sensor.status, sensor.trust),
        seen.unwrap_or_default(),
        certificate.map(|it| it.not_after.into()).unwrap_or_default(),
        certificate.and_then(|_| sensor::policy(&sensor.policy)).unwrap_or_default(),
        labels(&sensor.labels),
    ]
}

/// `sort` names a column, with a minus before it for the other way round. Ties go by name.
fn sort(visitor: &Visitor, found: &mut [(&Id, &Sensor)]) {
    let (key, descending) = order(&visitor.input);
    let (state, now) = (visitor.view.state(), visitor.now());
    found.sort_by_cached_key(|(id, sensor)| {
        let held = sensor.current.as_ref().filter(|_| sensor.stage == Stage::Enrolled);
        let first = match key {
            "trust" => state.trust(sensor, now).map(|trust| trust as u64),
            "seen" => visitor
                .context::<crate::fleet::context::FleetContext>()
                .contacts
                .get(id, sensor)
                .map(|seen| seen.at.millis()),
            "expiry" => held.map(|held| held.certificate.not_after.millis()),
            _ => Some(0),
        };
        // Those with no value come last either way.
        (first.is_none() != descending, first, natural(sensor.name.as_str()))
    });
    if descending {
        found.reverse();
    }
}

fn order(input: &Input) -> (&str, bool) {
    let sort = Some(input.text("sort")).filter(|sort| !sort.is_empty()).unwrap_or("name");
    (sort.trim_start_matches('-'), sort.starts_with('-'))
}

fn sorted(visitor: &Visitor, title: &'static str, key: &str) -> Column {
    let now = Some(order(&visitor.input)).filter(|(it, _)| *it == key).map(|(_, down)| down);
    let next = if now == Some(false) { format!("-{key}") } else { key.to_owned() };
    Column::sorted(title, visitor.here_with(&[("sort", &next), ("page", "")]), now)
}

fn bulk_form(visitor: &Visitor) -> Form {
    let actions = [
        ("renew", "Renew", Role::SensorOwner),
        ("quarantine", "Quarantine", Role::SensorOwner),
        ("release", "Release from quarantine", Role::Operator),
        ("revoke", "Revoke, for good", Role::SensorOwner),
    ];
    let actions = actions.into_iter().filter(|(.., role)| visitor.has(*role));
    let action = Field::select("action", "Action", actions.map(|(value, label, _)| (value, label)));
    Form::post("/fleet", [action, Field::reason()], "Apply").inline()
}

/// Also takes the forms of one sensor's Trust tab.
pub(crate) async fn act(visitor: Visitor) -> Answer<Done> {
    let (input, reason) = (&visitor.input, Some(visitor.input.required("reason")?));
    let chosen: Vec<_> = input.all("sensor").collect();
    if chosen.is_empty() {
        return Err(Input::refuse("sensor", "select at least one sensor"));
    }
    let event = match input.text("action") {
        "renew" => RenewalRequested { reason }.into(),
        "quarantine" => SensorQuarantined { reason }.into(),
        "release" => {
            let _: sigledger_runtime::callers::Operator = visitor.caller()?;
            SensorReleased { reason }.into()
        }
        "revoke" => SensorRevoked { reason }.into(),
        _ => return Err(Input::refuse("action", "choose an action")),
    };
    let caller: sigledger_runtime::callers::SensorOwner = visitor.caller()?;
    visitor.back_from_many(&caller.decide_each("sensor", &chosen, event).await?)
}
