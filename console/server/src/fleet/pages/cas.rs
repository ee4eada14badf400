//! The card that lists the CAs, and the forms that rotate them.

use std::sync::Arc;

use axum::Router;
use axum::routing::post;
use sigledger_api::fleet::{CaView, Retirement};
use sigledger_core::access::Role;
use sigledger_core::status::CaStatus;
use sigledger_core::text::counted;
use sigledger_runtime::http::{Answer, Segment};
use sigledger_runtime::pages::kit::{Block, Field, Form, Table, Text, Tone, url};
use sigledger_runtime::pages::settings::irreversible_form;
use sigledger_runtime::pages::visitor::{Done, Visitor};

use crate::fleet::context::FleetContext;
use crate::fleet::rotation;

const PATH: &str = "/settings/cas";

pub(crate) fn routes() -> Router<Arc<FleetContext>> {
    Router::new()
        .route(PATH, post(create))
        .route("/settings/cas/{ca}/activate", post(activate))
        .route("/settings/cas/{ca}/retire", post(retire))
}

/// Returns the card, which is shown on the keys page in Settings.
pub(crate) fn card(visitor: &Visitor) -> Answer<Block> {
    let all = rotation::list_cas(&visitor.runtime, &visitor.caller)?;
    let row = |ca: &CaView| {
        let tone = match ca.status {
            CaStatus::Active => Tone::Good,
            CaStatus::Retired => Tone::Neutral,
            _ => Tone::Waiting,
        };
        [
            Text::code(&ca.id),
            Text::badge(tone, ca.status),
            relying(ca),
            ca.certificate.not_after.into(),
        ]
    };
    let about = Text::plain(
        "It issues the sensors' certificates. To rotate it, create a CA, activate that, and retire \
        the old one once its sensors have renewed. Proxies take the certificates from ",
    ) + Text::link("/pki/ca.pem", "/pki/ca.pem")
        + ".";
    let mut blocks = vec![
        Block::text(about),
        Table::new(["CA", "Status", "Relied on by", "Expires"], all.iter().rev().map(row), "")
            .into(),
    ];
    if visitor.has(Role::Admin) {
        let effect = Block::text(
            "It lasts ten years. Sensors learn of it, and it issues nothing until you activate it.",
        );
        let create =
            Block::folded("Create a CA", [effect, Form::post(PATH, [], "Create the CA").into()]);
        blocks.push(Block::Row(all.iter().rev().flat_map(steps).chain([create]).collect()));
    }
    Ok(Block::card("Certificate authority", blocks))
}

/// Returns the forms that activate or retire a CA, where its status allows that.
fn steps(ca: &CaView) -> impl Iterator<Item = Block> {
    let (id, status) = (&ca.id, ca.status);
    let activate = (status == CaStatus::Created).then(|| {
        let follows = "Every sensor then renews its certificate. First give /pki/ca.pem anew to any proxy or service that trusts it.";
        irreversible_form(&format!("Activate {id}"), follows, format!("{PATH}/{id}/activate"), [], "Activate the CA")
    });
    let retire = matches!(status, CaStatus::Created | CaStatus::Replaced).then(|| {
        let force = Field::checkbox("force", "Retire it although sensors rely on it")
            .hint("They come back by their identity keys.")
            .causes(&["ca_in_use"]);
        let follows = Text::plain("Its certificates then hold no longer. It is relied on by ")
            + relying(ca)
            + ".";
        irreversible_form(
            &format!("Retire {id}"),
            follows,
            format!("{PATH}/{id}/retire"),
            (ca.sensors > 0).then_some(force),
            "Retire the CA",
        )
    });
    activate.into_iter().chain(retire)
}

fn relying(ca: &CaView) -> Text {
    let link =
        || Text::link(url("/fleet", &[("ca", ca.id.as_str())]), counted(ca.sensors, "sensor"));
    Text::or((ca.sensors > 0).then(link), "no sensor")
}

async fn create(visitor: Visitor) -> Answer<Done> {
    visitor.back(&rotation::create_ca(&visitor.runtime, &visitor.caller()?).await?)
}

async fn activate(visitor: Visitor, Segment(id): Segment<String>) -> Answer<Done> {
    let (caller, reason) = (visitor.caller()?, Some(visitor.input.required("reason")?));
    visitor.back(&rotation::activate_ca(&caller, &id, reason).await?)
}

async fn retire(visitor: Visitor, Segment(id): Segment<String>) -> Answer<Done> {
    let retirement = Retirement {
        reason: Some(visitor.input.required("reason")?),
        force: Some(visitor.input.flag("force")),
    };
    visitor.back(&rotation::retire_ca(&visitor.caller()?, &id, retirement).await?)
}
