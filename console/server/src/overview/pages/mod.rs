//! The overview page: what needs a person, how many machines are up, and whether the history is
//! verified and witnessed.

mod attention;
mod chart;
mod tiles;
mod trends;

use std::sync::Arc;

use axum::extract::State;
use axum::routing::get;
use axum::{Extension, Router};
use sigledger_core::access::Role;
use sigledger_runtime::http::{Answer, reading};
use sigledger_runtime::pages::entries;
use sigledger_runtime::pages::kit::{Block, Button, Icon, Page, Text};
use sigledger_runtime::pages::visitor::Visitor;
use sigledger_store::View;

use self::attention::Attention;
use self::trends::FinishedBars;
use super::summary::summarize;
use crate::alerts::context::{AlertsContext, Shared};
use crate::alerts::{conditions, review};
use crate::signing::pages::list as proposals;
use crate::witness;

const SHOWN_ENTRIES: usize = 4;

pub(crate) fn routes() -> Router<Arc<AlertsContext>> {
    Router::new().route("/", get(show).layer(Extension(Arc::new(FinishedBars::default()))))
}

async fn show(
    State(context): Shared,
    Extension(finished): Extension<Arc<FinishedBars>>,
    visitor: Visitor,
) -> Answer<Page> {
    conditions::refresh_if_old(&context).await?;
    let (state, now) = (visitor.view.state(), visitor.now());
    let alerts = review::open(&context).await;
    let summary = summarize(&context, state, &alerts, now);
    let witnesses = witness::list(&context.witness, &visitor.caller);
    let attention = Attention::gather(&context, &visitor, &summary, &alerts, &witnesses);

    let has_sensors = state.fleet().sensors().next().is_some();
    let first_step = (!has_sensors).then(|| first_step(&visitor));
    let cards = attention.card(&visitor)?.into_iter().chain(first_step).chain([latest(&visitor)?]);
    let add = Button::primary("/fleet/add", "Add a sensor").icon(Icon::Add);
    let page = (visitor.page("Overview").live())
        .actions(visitor.has(Role::Operator).then_some(add))
        .with(attention.banner())
        .with_all(proposals::waiting_card(&visitor)?)
        .with_all(proposals::notice_if_off(&visitor))
        .with(tiles::draw(&context, &visitor, &summary, &witnesses)?)
        .with(Block::Columns(cards.collect()));
    if !has_sensors {
        return Ok(page);
    }
    let charts = move |view: Arc<View>| {
        Ok(vec![trends::changes(&view, &finished, now)?, trends::expiries(&view, now)?])
    };
    Ok(page.with(Block::Columns(reading(&visitor.view, charts).await?)))
}

fn latest(visitor: &Visitor) -> Answer<Block> {
    let latest = entries::newest(visitor, Vec::new(), SHOWN_ENTRIES)?;
    let moments = latest.iter().map(|entry| entries::moment(visitor, entry)).collect();
    let blocks = [Block::Timeline(moments), Block::Link("/ledger", "Open the ledger")];
    Ok(Block::card("Latest activity", blocks))
}

fn first_step(visitor: &Visitor) -> Block {
    let steps = Block::Steps(vec![
        "Add a sensor, and paste the command that you are given into the machine.".into(),
        "Compare the fingerprint that the machine prints, and approve it.".into(),
        "From then on, each change to its trust is a signed entry in the ledger.".into(),
    ]);
    let ask = (!visitor.has(Role::Operator)).then(|| {
        Block::text(Text::muted("This requires the operator role. Ask someone who has it."))
    });
    Block::card("Enroll the first sensor", [steps].into_iter().chain(ask))
}

/// A count with the words that fit it, such as `1 sensor is` or `3 sensors are`.
fn counted_as(count: u64, one: &str, several: &str) -> String {
    format!("{count} {}", if count == 1 { one } else { several })
}
