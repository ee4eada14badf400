//! The page that shows each witness's progress. The witnesses are configured when the console
//! starts.

use std::sync::Arc;

use axum::Router;
use axum::extract::State;
use axum::routing::get;
use sigledger_api::log::WitnessView;
use sigledger_core::State as LedgerState;
use sigledger_core::text::length_of_time;
use sigledger_runtime::http::Answer;
use sigledger_runtime::pages::kit::{Block, Dialog, Icon, Page, Table, Text, Tone};
use sigledger_runtime::pages::settings::{flags, section};
use sigledger_runtime::pages::visitor::Visitor;

use super::context::{Shared, WitnessContext};
use super::{coverage, timestamps};

pub(crate) const PATH: &str = sigledger_runtime::pages::settings::WITNESSES_TAB;

pub(crate) fn routes() -> Router<Arc<WitnessContext>> {
    Router::new().route(PATH, get(show))
}

async fn show(State(context): Shared, visitor: Visitor) -> Answer<Page> {
    let all = coverage::list(&context, &visitor.caller);
    let size = visitor.view.size();
    let row = |witness: &WitnessView| {
        let (tone, status) = status(witness, size);
        let problem = witness.error.as_ref().map(Text::dated).unwrap_or_default();
        let cosigned = witness.size.zip(witness.at).map(|(cosigned, at)| {
            Text::ago(at)
                .then(Text::muted(format_args!("{} of {size} entries", cosigned.min(size))))
        });
        [
            Text::icon(tone, Icon::Eye) + Text::strong(&witness.name),
            Text::badge(tone, status).then(problem),
            Text::or(cosigned, "never"),
            Text::or(witness.interval_seconds.map(length_of_time), "not asked"),
            Text::code(short(&witness.vkey)),
        ]
    };
    let lag = length_of_time(context.witnessing.lag.as_secs());
    let table = (!all.is_empty()).then(|| {
        let columns = ["Witness", "Status", "Last cosigned", "Interval", "Key"];
        Table::new(columns, all.iter().map(row), "")
            .total(format!("A witness that fails to cosign for {lag} raises an alert."))
    });
    Ok(section(&visitor, PATH)
        .live()
        .actions([how_to()])
        .with(banner(&context, &all, size))
        .with_all(key_notice(&context, visitor.view.state()))
        .with_all(table)
        .with(timestamps::pages::card(&context, size)?))
}

/// Says how much of a ledger of `size` entries is witnessed.
fn banner(context: &WitnessContext, all: &[WitnessView], size: u64) -> Block {
    let about = "A witness cosigns the history only if it extends what that witness saw before.";
    if all.is_empty() {
        let why = " Add one to show that everyone sees the same history.";
        return Block::banner(
            Tone::Warning,
            "The history is not witnessed",
            Text::plain(about) + why,
        );
    }
    let is_failing = all.iter().any(|witness| witness.error.is_some());
    let tone = |otherwise| if is_failing { Tone::Warning } else { otherwise };
    match coverage::quorum_size(context, all) {
        None => Block::banner(Tone::Warning, "The policy asks for no cosignature", about),
        Some(covered) if covered >= size => {
            Block::banner(tone(Tone::Good), format_args!("All {size} entries are witnessed"), about)
        }
        Some(covered) => {
            let headline = format!("{covered} of {size} entries are witnessed");
            Block::banner(tone(Tone::Waiting), headline, "A quorum has yet to cosign the newest.")
        }
    }
}

fn status(witness: &WitnessView, size: u64) -> (Tone, &'static str) {
    match (witness.size, &witness.error) {
        (_, Some(_)) => (Tone::Bad, "failing"),
        _ if witness.key_to_add.is_some() => (Tone::Warning, "needs the new key"),
        (Some(cosigned), _) if cosigned >= size => (Tone::Good, "up to date"),
        _ => (Tone::Waiting, "behind"),
    }
}

/// A notice about the witnesses that have yet to follow the ledger's key, if there are any.
pub(crate) fn key_notice(context: &WitnessContext, state: &LedgerState) -> Option<Block> {
    let names = coverage::yet_to_follow(context, state).join(", ");
    (!names.is_empty()).then(|| Block::notice(Tone::Warning, coverage::key_advice(&names, state)))
}

/// Cuts the base64 of a vkey after the length of an Ed25519 key, since an ML-DSA key fills a screen.
fn short(vkey: &str) -> String {
    let base64 = vkey.splitn(3, '+').last().unwrap_or_default();
    match base64.get(44..).filter(|rest| !rest.is_empty()) {
        Some(rest) => format!("{}...", &vkey[..vkey.len() - rest.len()]),
        None => vkey.to_owned(),
    }
}

fn how_to() -> Dialog {
    let blocks = [
        Block::text(
            "Run a witness where this console's admins cannot change it. It prints its line for a policy file.",
        ),
        Block::Secret(
            "sigledger-verify witness --dir witness --name audit.example.com/w1 --log ledger.vkey"
                .into(),
        ),
        Block::text(
            Text::plain("Then restart ")
                + Text::code("sigledger serve")
                + " with these flags. No page or API key can change them.",
        ),
        flags(&[
            (
                "--witness-policy FILE",
                "A tlog-policy file: a witness line for each, with its URL, and one quorum line",
            ),
            (
                "--witness-interval [NAME=]TIME",
                "The least time between two requests to a witness; 10s by default, or 1s for sigledger-verify",
            ),
            (
                "--witness-lag TIME",
                "How long a witness may fail before that is an alert; 5m by default",
            ),
        ]),
    ];
    Dialog::new("Add a witness", blocks).icon(Icon::Add).primary()
}
