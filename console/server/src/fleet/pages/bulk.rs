//! Actions on several sensors. A page first names the sensors, and its form then acts on exactly those.

use std::collections::BTreeSet;

use axum::extract::State;
use axum::response::{IntoResponse, Response};
use sigledger_core::Id;
use sigledger_core::fleet::Sensor;
use sigledger_core::text::counted;
use sigledger_runtime::callers::{MAX_BULK, SensorOwner};
use sigledger_runtime::http::{Answer, Refusal};
use sigledger_runtime::pages::kit::{
    Block, Button, Field, Form, Input, Page, Style, Text, Tone, natural,
};
use sigledger_runtime::pages::visitor::Visitor;

use super::actions::{OFFERS, Offer};
use super::list;
use super::shared::path_of;
use crate::fleet::context::Shared;
use crate::fleet::sensors;

/// Returns the bar for the ticked rows of the list. `total` is how many can be ticked on all pages.
pub(super) fn selection(visitor: &Visitor, total: usize) -> Form {
    let filters = list::FILTERS.map(|name| Field::hidden(name, visitor.input.text(name)));
    let form = Form::post("/fleet/confirm", filters, "").selection(total, "sensors");
    OFFERS.into_iter().filter(|offer| visitor.has(offer.role)).fold(form, |form, offer| {
        let style = if offer.is_final() { Style::Danger } else { Style::Plain };
        form.choice("action", offer.name, offer.label, style)
    })
}

/// Returns the ids that a selection means: the ticked ones, or those of `all` if every page was
/// chosen. It refuses if `all` has another count than the visitor was shown.
pub(super) fn selected(
    input: &Input,
    noun: &str,
    all: impl FnOnce() -> Answer<Vec<Id>>,
) -> Answer<BTreeSet<Id>> {
    let refuse = |problem: String| Input::refuse("sensor", problem);
    let ids: BTreeSet<Id> = match input.optional::<usize>(Form::ALL)? {
        Some(shown) => match all()? {
            ids if ids.len() == shown => ids.into_iter().collect(),
            ids => {
                let now = counted(ids.len() as u64, noun);
                return Err(refuse(format!(
                    "the list now has {now}, not {shown}. Nothing was changed. Check the list, and try again"
                )));
            }
        },
        None => {
            let ticked = input.all("sensor").map(str::parse::<Id>);
            ticked.collect::<Result<_, _>>().map_err(|error| refuse(error.to_string()))?
        }
    };
    match ids.len() {
        0 => Err(refuse(format!("select at least one {noun}"))),
        count if count > MAX_BULK => Err(refuse(format!(
            "you selected {count} {noun}s, and one action can change {MAX_BULK}. Select fewer"
        ))),
        _ => Ok(ids),
    }
}

/// Shows which sensors an action would change, and asks for its reason. It changes nothing.
pub(crate) async fn confirm(State(context): Shared, visitor: Visitor) -> Answer<Page> {
    let _: SensorOwner = visitor.caller()?;
    let offer = Offer::chosen(&visitor.input)?;
    let ids = selected(&visitor.input, "sensor", || {
        let found = list::matching(&context, &visitor)?.into_iter();
        let found = found.filter(|(_, sensor)| list::can_select(&visitor, sensor));
        Ok(found.map(|(id, _)| id.clone()).collect())
    })?;
    let (mut chosen, mut left_out) = (Vec::new(), Vec::new());
    for (id, sensor) in by_name(&visitor, &ids)? {
        match offer.obstacle(&visitor, sensor) {
            None => chosen.push((id, sensor)),
            Some(why) => left_out.push(format!("{} is {why}", sensor.name)),
        }
    }
    if chosen.is_empty() {
        return Err(Input::refuse(
            "sensor",
            format!("nothing was changed: {}", left_out.join(", ")),
        ));
    }
    let left_out = (!left_out.is_empty())
        .then(|| Block::notice(Tone::Neutral, format!("Left out: {}.", left_out.join(", "))));
    Ok(confirmation(&visitor, offer, &chosen, left_out))
}

/// Acts on the sensors that the confirmation named, or on none of them.
pub(crate) async fn apply(visitor: Visitor) -> Answer<Response> {
    let (input, caller): (_, SensorOwner) = (&visitor.input, visitor.caller()?);
    let (offer, ids): (_, BTreeSet<Id>) = (Offer::chosen(input)?, input.list("sensors")?);
    let applied = async {
        let (ids, reason): (Vec<_>, _) =
            (ids.iter().map(Id::as_str).collect(), input.required("reason")?);
        sensors::apply_to_all(&caller, &ids, offer.action, Some(reason)).await
    };
    Ok(match applied.await {
        Ok(appended) => visitor.back_from_many(&appended)?.into_response(),
        // The confirmation answered a form, so it has no address at which the frame could show it again.
        Err(refusal) => {
            let page = confirmation(&visitor, offer, &by_name(&visitor, &ids)?, None);
            page.refused(refusal).into_response()
        }
    })
}

pub(super) fn by_name<'a>(
    visitor: &'a Visitor,
    ids: &BTreeSet<Id>,
) -> Answer<Vec<(&'a Id, &'a Sensor)>> {
    let find = |id| {
        let found = visitor.view.state().fleet().sensor_entry(id);
        found.ok_or_else(|| Refusal::not_found(format!("There is no sensor {id}.")))
    };
    let mut sensors = ids.iter().map(find).collect::<Answer<Vec<_>>>()?;
    sensors.sort_by_cached_key(|(_, sensor)| natural(sensor.name.as_str()));
    Ok(sensors)
}

fn confirmation(
    visitor: &Visitor,
    offer: &Offer,
    sensors: &[(&Id, &Sensor)],
    left_out: Option<Block>,
) -> Page {
    let (label, count) = (offer.label, counted(sensors.len() as u64, "sensor"));
    let ids: Vec<_> = sensors.iter().map(|(id, _)| id.as_str()).collect();
    let hidden = [Field::hidden("action", offer.name), Field::hidden("sensors", ids.join(" "))];
    let fields = hidden.into_iter().chain([Field::reason()]);
    let form = Form::post("/fleet/apply", fields, format!("{label} {count}"));
    let (tone, form) =
        if offer.is_final() { (Tone::Bad, form.danger()) } else { (Tone::Neutral, form) };
    let names = sensors.iter().map(|(id, sensor)| Text::chip_link(path_of(id), &sensor.name));
    let card = Block::card(count.clone(), [Block::text(Text::join(names, " ")), form.into()]);
    let page = visitor.page(format_args!("{label} {count}?")).under(&visitor.address, "Fleet");
    let page = page.actions([Button::new(&visitor.address, "Cancel")]);
    page.with(Block::notice(tone, offer.effect)).with_all(left_out).with(card)
}
