//! Turning signing on, the signing keys and the quorums.

use axum::extract::State;
use axum::response::{IntoResponse, Redirect, Response};
use sigledger_api::signing::{EnableSigning, NewQuorum};
use sigledger_core::Id;
use sigledger_core::access::Role;
use sigledger_core::signing::{ActionKind, Quorum, SshKey};
use sigledger_core::text::counted;
use sigledger_runtime::callers::Admin;
use sigledger_runtime::http::{Answer, Segment};
use sigledger_runtime::pages::kit::{
    Action, Block, Button, Dialog, Field, Form, Icon, Input, Page, Table, Text, Tone,
};
use sigledger_runtime::pages::private_key;
use sigledger_runtime::pages::settings::{SIGNING_TAB, role_name, section, stale_sign_in};
use sigledger_runtime::pages::visitor::{Done, Visitor};

use super::capitalized;
use crate::access::context::{AccessContext, Shared};
use crate::access::pages::sign_in::SETUP_STEPS;
use crate::access::pages::signing_keys::{self, FIRST_KEY};
use crate::signing::{keys, quorums};

const GAIN: &str = "With signing on, every step that gives trust needs a signature by a key that \
    the console never held. It cannot be turned off.";
const COST: &str = "Without it, whoever takes over the console can add a token or an admin in \
    anyone's name, and an audit cannot tell.";
/// What turning signing on does to enrollments and commands that are under way.
const EFFECT: &str = "Approved requests that have no certificate yet go back to the queue, and \
    earlier tokens no longer enroll without approval. Commands that have not gone to their sensors end.";

pub(super) async fn show(State(context): Shared, visitor: Visitor) -> Answer<Page> {
    let signing = quorums::show(&visitor.runtime, &visitor.caller)?;
    let is_admin = visitor.has(Role::Admin);
    let (banner, actions) = match signing.enabled {
        Some(index) => {
            let since = Text::plain("Since ") + Text::entry(index);
            let text = since + ", every step that gives trust needs signatures.";
            let own = Button::primary("/account", "Add a key of your own").icon(Icon::Add);
            (Block::banner(Tone::Good, "Signing is on", text), vec![Action::from(own)])
        }
        None => (
            Block::banner(Tone::Warning, "Signing is off", format!("{GAIN} {COST}")),
            if is_admin { ways_to_enable(&context, &visitor)? } else { Vec::new() },
        ),
    };
    let is_on = signing.enabled.is_some();
    let effect =
        (!is_on && is_admin).then(|| Block::text(format!("When you turn it on: {EFFECT}")));
    let few = (is_on && signing.admins_with_keys <= signing.quorums[&ActionKind::Signing].signers as usize)
        .then(|| {
            let text = "If an admin loses their only key, too few are left to endorse a new one, and that takes the recovery key.";
            Block::notice(Tone::Neutral, text)
        });
    let recovery = Text::muted("The recovery key meets any quorum. Its fingerprint is ")
        + Text::code(SshKey::from(signing.recovery_key).fingerprint());
    let row = |(kind, quorum): (&ActionKind, &Quorum)| {
        [
            Text::icon(Tone::Neutral, Icon::Shield) + capitalized(kind.in_words()),
            Text::plain(quorum.signers),
            Text::plain(if quorum.requester_counts {
                "counts as one"
            } else {
                "must sign as well"
            }),
            Text::chip(role_name(kind.role())),
        ]
    };
    let columns = ["Action", "Signatures", "The requester", "Lowest role"];
    let menus =
        signing.quorums.iter().map(|(kind, quorum)| is_admin.then(|| change(*kind, *quorum)));
    let admins = counted(signing.admins_with_keys as u64, "admin");
    let table = Table::new(columns, signing.quorums.iter().map(row), "").menus(menus).total(format!(
        "A quorum can take as many people as there are admins with a key, which is {admins} now."
    ));
    let quorums = is_on.then(|| [Block::Heading("Quorums"), table.into()]);
    Ok(with_scripts(section(&visitor, SIGNING_TAB))
        .live()
        .actions(actions)
        .with(banner)
        .with_all(effect)
        .with_all(few)
        .with(Block::Heading("Signing keys"))
        .with(signing_keys::table(
            &visitor,
            None,
            "Nobody has a signing key. Add yours on your account's page.",
        ))
        .text(recovery)
        .with_all(quorums.into_iter().flatten()))
}

/// The last step of a first start.
pub(super) async fn first_key(State(context): Shared, visitor: Visitor) -> Answer<Response> {
    let _: Admin = visitor.caller()?;
    if visitor.view.state().signing().enabled().is_some() {
        return Ok(Redirect::to(SIGNING_TAB).into_response());
    }
    let no_passkeys = context.relying_party().err().map(|why| {
        let cost = "Until then you sign with an OpenSSH key, on the command line or by pasting.";
        Block::notice(Tone::Neutral, format!("{why} {cost}"))
    });
    let on = [Block::text(GAIN)].into_iter().chain(no_passkeys).chain([
        Block::text("A passkey signs in these pages with one touch. The command line needs an OpenSSH key. You can add more keys later."),
        Block::Actions(ways_to_enable(&context, &visitor)?),
    ]);
    let off = [
        Block::text(format!(
            "{COST} What is done before you turn it on stays the console's word for good."
        )),
        Block::Buttons(vec![Button::new("/", "Go on without signing")]),
    ];
    let page = with_scripts(visitor.page("Sign what you do"))
        .with(Block::Progress(SETUP_STEPS.into(), SETUP_STEPS.len() - 1))
        .with(Block::card("Turn signing on (recommended)", on))
        .with(Block::card("Decide later", off));
    Ok(page.into_response())
}

pub(super) async fn enable(State(context): Shared, visitor: Visitor) -> Answer<Done> {
    let request = EnableSigning { key: signing_keys::read(&context, &visitor)? };
    let receipt = quorums::enable(&visitor.caller()?, &request).await?;
    Done::at(if visitor.address.starts_with(FIRST_KEY) { "/" } else { SIGNING_TAB }, &receipt)
}

pub(super) async fn set_quorum(visitor: Visitor) -> Answer<Done> {
    let input = &visitor.input;
    let new = NewQuorum {
        kinds: input.list("kind")?,
        signers: input.count("signers")?,
        requester_counts: Some(input.flag("requester_counts")),
        reason: input.optional("reason")?,
    };
    visitor.back_from_many(&quorums::set(&visitor.caller()?, &new).await?)
}

pub(super) async fn add_key(State(context): Shared, visitor: Visitor) -> Answer<Done> {
    let new = signing_keys::read(&context, &visitor)?;
    let new = new.ok_or_else(|| Input::refuse("key", "paste a public key"))?;
    visitor.back(&keys::add(&visitor.caller, &new).await?)
}

pub(super) async fn remove_key(visitor: Visitor, Segment(key): Segment<Id>) -> Answer<Done> {
    let reason = visitor.input.optional("reason")?;
    visitor.back(&keys::remove(&visitor.caller, key.as_str(), reason).await?)
}

fn with_scripts(page: Page) -> Page {
    page.script(signing_keys::SCRIPT).script(private_key::SCRIPT)
}

/// An admin who has no key yet adds one in the same action.
fn ways_to_enable(context: &AccessContext, visitor: &Visitor) -> Answer<Vec<Action>> {
    let mut keys = visitor.view.state().signing().live_keys();
    if keys.any(|(_, key)| key.operator == visitor.session.operator && key.only.is_none()) {
        let form = Form::post(SIGNING_TAB, [], "Continue");
        let about = Block::text(
            "You sign the list of all keys next. Compare each fingerprint with its owner's.",
        );
        let blocks = [about].into_iter().chain(stale_sign_in(visitor)).chain([form.into()]);
        return Ok(vec![Dialog::new("Turn signing on", blocks).primary().into()]);
    }
    let labels = ["Turn on with a passkey", "Turn on with an OpenSSH key"];
    let dialogs = signing_keys::dialogs(context, visitor, SIGNING_TAB, labels)?;
    Ok(dialogs.into_iter().map(|dialog| dialog.primary().into()).collect())
}

fn change(kind: ActionKind, quorum: Quorum) -> Action {
    let signers = Field::line("signers", "Signatures").value(quorum.signers.to_string());
    let counts = Field::checkbox("requester_counts", "The requester counts as one of them")
        .value(if quorum.requester_counts { "on" } else { "" });
    let fields = [
        Field::hidden("kind", kind.to_string()),
        signers.causes(&["quorum-is-reachable"]),
        counts,
        Field::reason().optional(),
    ];
    let about = "Changing keys and quorums always takes as many people as the strictest quorum. \
        A change makes every waiting proposal void.";
    let form = Form::post("/settings/signing/quorums", fields, "Set the quorum");
    let dialog = Dialog::new("Change", [Block::text(about), form.into()]);
    dialog.title(format_args!("Quorum for {}", kind.in_words())).into()
}
