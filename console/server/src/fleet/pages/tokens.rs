//! The list of enrollment tokens, and each token's page.

use axum::extract::State;
use sigledger_api::fleet::TokenView;
use sigledger_core::Id;
use sigledger_core::access::Role;
use sigledger_core::fleet::{Stage, Via};
use sigledger_core::status::TokenStatus;
use sigledger_core::text::counted;
use sigledger_runtime::http::{Answer, Refusal, Segment};
use sigledger_runtime::pages::entries::named;
use sigledger_runtime::pages::kit::{
    Action, Block, Button, Dialog, Field, Form, Icon, Page, Table, Text, Tone, url,
};
use sigledger_runtime::pages::visitor::{Done, Visitor};

use super::request;
use super::shared::{add_button, labels, link, section, status_badge, token_link};
use crate::fleet::context::{FleetContext, Shared};
use crate::fleet::{sensors, tokens};

const SHOWN_SENSORS: usize = 20;

pub(crate) async fn list(visitor: Visitor) -> Answer<Page> {
    let now = visitor.now();
    let mut all: Vec<_> = visitor.view.state().fleet().tokens().collect();
    all.sort_by_cached_key(|(_, token)| {
        (token.check_usable(now).is_err(), std::cmp::Reverse(token.index))
    });
    let active = all.partition_point(|(_, token)| token.check_usable(now).is_ok());
    let total = format!("{}, {active} active", counted(all.len() as u64, "token"));
    let (all, pager) = visitor.paged(all, "token")?;
    let all: Vec<_> =
        all.into_iter().map(|(id, token)| tokens::view_of(&visitor.view, id, token, now)).collect();
    let rows = all.iter().map(|token| {
        let name = Text::icon(tone(token), Icon::Token) + token_link(&visitor, &token.id);
        [
            name + " " + labels(&token.labels),
            status(token),
            used(token),
            approval(token),
            maker(&visitor, token),
            expiry(token, Text::ago).unwrap_or_default(),
        ]
    });
    let columns = ["Token", "Status", "Used", "Approval", "Created by", "Expires"];
    let table = Table::new(columns, rows, "There is no token yet. Adding a sensor creates one.");
    let table = table.menus(all.iter().map(|token| actions(&visitor, token))).total(total);
    let page = section(&visitor, "/fleet/tokens").actions(add_button(&visitor)).live();
    Ok(page.with(table).with_all(pager))
}

pub(crate) async fn show(
    State(context): Shared,
    visitor: Visitor,
    Segment(id): Segment<Id>,
) -> Answer<Page> {
    let token = find(&visitor, &id)?;
    let facts = Block::known([
        ("ID", Some(Text::code(&id))),
        ("Used", Some(used(&token))),
        ("Approval", Some(approval(&token))),
        ("Created", Some(token.created_at.into())),
        ("Created by", Some(maker(&visitor, &token))),
        (
            if token.status == TokenStatus::Expired { "Expired" } else { "Expires" },
            expiry(&token, Text::time),
        ),
        ("Labels", (!token.labels.is_empty()).then(|| labels(&token.labels))),
        ("Owner", token.owner.as_ref().map(|id| named(&visitor, "operator", id))),
        ("Re-enrolls", token.sensor.as_ref().map(|id| named(&visitor, "sensor", id))),
    ]);
    Ok(visitor
        .page(format_args!("Token {}", name(&token)))
        .under("/fleet/tokens", "Tokens")
        .lead(status(&token))
        .actions(actions(&visitor, &token))
        .live()
        .with(arrivals(&context, &visitor, &token))
        .with(Block::card("Details", [facts])))
}

pub(crate) async fn revoke(visitor: Visitor, Segment(id): Segment<String>) -> Answer<Done> {
    let reason = Some(visitor.input.required("reason")?);
    visitor.back(&tokens::revoke(&visitor.caller()?, &id, reason).await?)
}

/// Lists the latest requests that were made with a token. The wizard refreshes its copy of this block
/// from the token's page.
pub(super) fn arrivals(context: &FleetContext, visitor: &Visitor, token: &TokenView) -> Block {
    let (view, via) = (&visitor.view, Via::Token(token.id.clone()));
    let mut requests: Vec<_> =
        view.state().fleet().sensors().filter(|(_, sensor)| sensor.via == via).collect();
    requests.sort_by_key(|(_, sensor)| {
        (sensor.stage != Stage::Pending, std::cmp::Reverse(sensor.requested_at))
    });
    let total = requests.len();
    let requests = requests.into_iter().take(SHOWN_SENSORS).map(|(id, sensor)| {
        // A request that has taken over a sensor is shown as that sensor.
        let record = sensor.merge_into.as_ref().filter(|_| sensor.stage == Stage::Merged);
        let (id, shown) =
            record.and_then(|id| view.state().fleet().sensor_entry(id)).unwrap_or((id, sensor));
        (sensors::view_of(context, view, id, shown, visitor.now()), sensor.requested_at)
    });
    let (waiting, decided): (Vec<_>, Vec<_>) =
        requests.partition(|(sensor, _)| sensor.status == Stage::Pending);
    let mut blocks: Vec<_> =
        waiting.iter().rev().map(|(sensor, _)| request::card(visitor, sensor)).collect();
    if token.status == TokenStatus::Active && token.used == 0 {
        blocks.push(Block::notice(Tone::Waiting, "Waiting for a sensor to use the token."));
    } else if waiting.is_empty() || !decided.is_empty() {
        let rows = decided.iter().map(|(sensor, asked)| {
            let address = sensor.address.as_ref().map(Text::plain).unwrap_or_default();
            [link(sensor), status_badge(sensor.status, sensor.trust), address, Text::ago(*asked)]
        });
        let columns = ["Sensor", "Status", "Address", "Asked"];
        blocks.push(Table::new(columns, rows, "No sensor has used this token.").into());
    }
    if token.status != TokenStatus::Active {
        let ended = Text::plain("No further machine can use this token. ") + status(token);
        blocks.insert(0, Block::notice(Tone::Neutral, ended));
    }
    if total > SHOWN_SENSORS {
        blocks.push(Block::text(Text::muted(format_args!(
            "{SHOWN_SENSORS} of its {total} sensors are shown."
        ))));
    }
    Block::live("arrivals", format!("/fleet/tokens/{}", token.id), blocks)
}

pub(super) fn find(visitor: &Visitor, id: &Id) -> Answer<TokenView> {
    let token = visitor.view.state().fleet().token(id);
    let token = token.ok_or_else(|| Refusal::not_found(format!("There is no token {id}.")))?;
    Ok(tokens::view_of(&visitor.view, id, token, visitor.now()))
}

fn actions(visitor: &Visitor, token: &TokenView) -> Vec<Action> {
    let entries = url("/ledger", &[("mentions", &format!("token:{}", token.id))]);
    let history = Button::new(entries, "View in the ledger").icon(Icon::Ledger);
    let revoke = (visitor.has(Role::Operator) && token.status == TokenStatus::Active).then(|| {
        let effect = "No more machines can use it. Sensors that have enrolled with it stay.";
        let form = Form::post(
            format!("/fleet/tokens/{}/revoke", token.id),
            [Field::reason()],
            "Revoke token",
        );
        let dialog = Dialog::new("Revoke", [Block::text(effect), form.danger().into()]);
        dialog.title(format_args!("Revoke the token {}", name(token))).icon(Icon::Block).danger()
    });
    [history.into()].into_iter().chain(revoke.map(Action::from)).collect()
}

/// Says when a token expires, or why it did so early. The date of a spent or revoked token no longer
/// matters, and is left out.
fn expiry(token: &TokenView, show: fn(sigledger_core::Timestamp) -> Text) -> Option<Text> {
    match (&token.expired_because, token.status) {
        (Some(cause), _) => Some(Text::plain(format_args!("early: {cause}"))),
        (None, TokenStatus::Active | TokenStatus::Expired) => Some(show(token.expires_at)),
        _ => None,
    }
}

fn name(token: &TokenView) -> &str {
    token.name.as_ref().map_or(token.id.as_str(), |name| name.as_str())
}

fn tone(token: &TokenView) -> Tone {
    match token.status {
        TokenStatus::Active => Tone::Good,
        TokenStatus::Revoked => Tone::Bad,
        _ => Tone::Neutral,
    }
}

fn status(token: &TokenView) -> Text {
    Text::badge(tone(token), token.status)
}

fn used(token: &TokenView) -> Text {
    Text::plain(format_args!("{} of {}", token.used, token.uses))
}

fn approval(token: &TokenView) -> Text {
    if token.needs_approval { "needed".into() } else { Text::badge(Tone::Warning, "not needed") }
}

fn maker(visitor: &Visitor, token: &TokenView) -> Text {
    let known = visitor.view.state().fleet().token(&token.id);
    sigledger_runtime::pages::entries::maker(visitor, known.and_then(|token| token.maker.as_ref()))
}
