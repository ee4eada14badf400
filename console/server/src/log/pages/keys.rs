//! The page for the keys that sign the ledger and commands, and for the recovery key.

use std::sync::Arc;

use axum::Router;
use axum::extract::State;
use axum::routing::{get, post};
use sigledger_api::command::CodeKeyView;
use sigledger_api::ledger_key::{LedgerKeyStatus, LedgerKeyView};
use sigledger_api::log::NewLedgerKey;
use sigledger_core::access::Role;
use sigledger_core::signing::SshKey;
use sigledger_runtime::http::Answer;
use sigledger_runtime::pages::kit::{Block, Dialog, Field, Form, Icon, Page, Table, Text, Tone};
use sigledger_runtime::pages::settings::{irreversible_form, section};
use sigledger_runtime::pages::visitor::{Done, Visitor};
use sigledger_runtime::values::overlap;

use crate::commands::code_key;
use crate::fleet::pages::cas;
use crate::log::context::{LogContext, Shared};
use crate::log::keys;
use crate::witness;

pub(crate) const PATH: &str = sigledger_runtime::pages::settings::KEYS_TAB;
const LEDGER: &str = "/settings/keys/ledger";
const CODE: &str = "/settings/keys/code";

pub(crate) fn routes() -> Router<Arc<LogContext>> {
    Router::new()
        .route(PATH, get(show))
        .route(LEDGER, post(rotate_ledger_key))
        .route(CODE, post(rotate_code_key))
}

async fn show(State(context): Shared, visitor: Visitor) -> Answer<Page> {
    let code_keys = code_key::list(&visitor.runtime, &visitor.caller)?;
    let cas = cas::card(&visitor)?;
    Ok(section(&visitor, PATH).live().with_all([
        ledger(&context, &visitor),
        cas,
        code(&visitor, &code_keys),
        recovery(&visitor),
    ]))
}

fn ledger(context: &LogContext, visitor: &Visitor) -> Block {
    let all = keys::list(visitor.view.state());
    let row = |key: &LedgerKeyView| {
        let tone = match key.status {
            LedgerKeyStatus::Active => Tone::Good,
            LedgerKeyStatus::Overlapping => Tone::Waiting,
            LedgerKeyStatus::Retired => Tone::Neutral,
            LedgerKeyStatus::Lost => Tone::Bad,
        };
        let overlap = (all.last().filter(|_| key.status == LedgerKeyStatus::Overlapping))
            .map(|active| Text::muted("until the first entry after ") + active.overlap_until);
        [
            Text::icon(tone, Icon::Key) + Text::code(&key.vkey),
            Text::badge(tone, key.status.name()).then(overlap.unwrap_or_default()),
            Text::ago(key.at).then(Text::entry(key.index)),
        ]
    };
    let rows = all.iter().rev().map(row);
    let rotate = visitor.has(Role::Admin).then(|| {
        let overlap = Field::line("overlap", "Overlap")
            .value("30d")
            .hint("How long published checkpoints also carry the old key's signature. Give 0 for no overlap.");
        let follows = "Sensors follow by themselves. Afterwards, hand the new key to auditors, approvers \
            and each witness's operator by another way than this console, and back up the data folder.";
        irreversible_form("Rotate the ledger key", follows, LEDGER.into(), [overlap], "Rotate the ledger key")
    });
    let blocks = [
        Block::text(
            "It signs every entry and checkpoint. Give it to auditors yourself, so that they need not trust this page.",
        ),
        Table::new(["Key", "Status", "Created"], rows, "").into(),
    ];
    let witnesses = witness::pages::key_notice(&context.witness, visitor.view.state());
    Block::card("Ledger key", blocks.into_iter().chain(witnesses).chain(rotate))
}

fn code(visitor: &Visitor, all: &[CodeKeyView]) -> Block {
    let row = |key: &CodeKeyView| {
        let (tone, status) =
            if key.active { (Tone::Good, "active") } else { (Tone::Neutral, "retired") };
        [
            Text::icon(tone, Icon::Key) + Text::code(key.key),
            Text::badge(tone, status),
            Text::entry(key.index),
        ]
    };
    let rotate = (visitor.has(Role::Admin) && all.iter().any(|key| key.active)).then(|| {
        let follows =
            Block::text("The old key vouches for the new one, and then signs nothing more.");
        let form = Form::post(CODE, [], "Rotate the code-signing key").danger();
        Dialog::new("Rotate the code-signing key", [follows, form.into()]).danger().into()
    });
    let blocks = [
        Block::text("It signs the commands that go to sensors."),
        Table::new(
            ["Key", "Status", "Created in"],
            all.iter().rev().map(row),
            "There is none yet. The first command makes one.",
        )
        .into(),
    ];
    Block::card("Code-signing key", blocks.into_iter().chain(rotate))
}

fn recovery(visitor: &Visitor) -> Block {
    let state = visitor.view.state();
    let about = Text::plain(
        "If the passphrase or the key file is lost, only its private half lets the ledger go on, with ",
    ) + Text::code("sigledger reset")
        + ". Keep that offline, and never give it to a page.";
    let facts = [
        ("Public key", Text::code(state.recovery_key())),
        ("Fingerprint", Text::code(SshKey::from(state.recovery_key()).fingerprint())),
        ("Last used", Text::or(state.last_recovery().map(Text::entry), "never")),
    ];
    let rotate = visitor.has(Role::Admin).then(|| {
        let how = "The old key and the new one both sign, so this is done on the command line. Neither is sent to the console.";
        let command = "openssl genpkey -algorithm ed25519 -out next.pem\n\
            sigledger key rotate-recovery --old recovery-key.pem --new next.pem --reason 'new custodian'";
        Dialog::new("Rotate the recovery key", [Block::text(how), Block::Secret(command.into())]).into()
    });
    Block::card("Recovery key", [Block::text(about), Block::facts(facts)].into_iter().chain(rotate))
}

async fn rotate_ledger_key(State(context): Shared, visitor: Visitor) -> Answer<Done> {
    let new = NewLedgerKey {
        overlap_seconds: visitor.input.with("overlap", overlap)?,
        reason: Some(visitor.input.required("reason")?),
    };
    visitor.back(&keys::rotate(&context, &visitor.caller()?, &new).await?.receipt)
}

async fn rotate_code_key(visitor: Visitor) -> Answer<Done> {
    visitor.back(&code_key::rotate(&visitor.runtime, &visitor.caller()?, None).await?)
}
