//! The page for an operator's own passkeys, and the button that signs in with one. `passkeys.js`
//! intercepts the two forms that need an authenticator, and calls the API.

use std::sync::Arc;

use axum::Router;
use axum::extract::State;
use axum::routing::{get, post};
use sigledger_api::passkey::PasskeyView;
use sigledger_core::Id;
use sigledger_core::text::counted;
use sigledger_runtime::http::{Answer, Refusal, Segment};
use sigledger_runtime::pages::kit::{
    Action, Block, Dialog, Field, Form, Icon, Page, Table, Text, Tone,
};
use sigledger_runtime::pages::visitor::{Done, Visitor};

use super::confirmation::confirmation;
use crate::access::context::{AccessContext, Shared};
use crate::access::operators::show_operator;
use crate::access::passkeys::manage;

pub(crate) const PATH: &str = "/account/passkeys";
pub(crate) const SIGN_IN: &str = "/sign-in/passkey";

pub(crate) fn routes() -> Router<Arc<AccessContext>> {
    Router::new()
        .route(PATH, get(show).post(async || no_script()))
        .route("/account/passkeys/{passkey}/rename", post(rename))
        .route("/account/passkeys/{passkey}/remove", post(remove))
}

/// Adds the passkey button to the sign-in page.
pub(crate) fn offer(page: Page, context: &AccessContext) -> Page {
    match context.relying_party() {
        Ok(party) => page.script("passkeys.js").with(
            Form::post(SIGN_IN, [Field::hidden("origin", &party.origin)], "Sign in with a passkey")
                .inline(),
        ),
        Err(why) => page.text(Text::muted(why)),
    }
}

/// The refusal for a passkey form that the browser posted itself, because JavaScript is off.
pub(crate) fn no_script() -> Refusal {
    Refusal::bad_request("form_invalid", "Passkeys need JavaScript, which is off in this browser.")
}

async fn show(State(context): Shared, visitor: Visitor) -> Answer<Page> {
    let operator = &visitor.session.operator;
    let me = show_operator(&visitor.view, operator)?;
    let adding = match context.relying_party() {
        _ if me.provider.is_some() => {
            Err("An identity provider's account has no passkeys here.".to_owned())
        }
        Ok(party) => {
            let name = Field::line("name", "Name").hint("Every operator can read it.");
            let fields = [Field::hidden("origin", &party.origin), name];
            let form =
                Form::post(PATH, fields.into_iter().chain(confirmation(&me)), "Add a passkey");
            Ok(Dialog::new("Add a passkey", [form.into()]).primary().icon(Icon::Add))
        }
        Err(why) => Err(why.to_string()),
    };
    let empty = adding.as_ref().err().cloned();
    let all = manage::list(&visitor.view, operator)?;
    let obstacle = empty.clone().filter(|_| !all.is_empty());
    let empty = empty.unwrap_or("You have no passkey. Add one to sign in with no password.".into());
    let row = |passkey: &PasskeyView| {
        let name = Text::icon(Tone::Neutral, Icon::Key) + name_of(passkey);
        [name, Text::ago(passkey.added_at), Text::code(&passkey.id)]
    };
    let table = Table::new(["Passkey", "Added", "ID"], all.iter().map(row), empty)
        .menus(all.iter().map(menu))
        .total(counted(all.len() as u64, "passkey"));
    Ok(visitor
        .page("Passkeys")
        .under("/account", "Your account")
        .lead(
            "A passkey signs you in with your device's PIN, fingerprint or face, and nothing else.",
        )
        .script("passkeys.js")
        .actions(adding.ok())
        .with_all(obstacle.map(|why| Block::notice(Tone::Neutral, why)))
        .with(table))
}

fn name_of(passkey: &PasskeyView) -> String {
    passkey.name.as_ref().map_or_else(|| passkey.id.to_string(), ToString::to_string)
}

fn menu(passkey: &PasskeyView) -> [Action; 2] {
    let (id, name) = (&passkey.id, name_of(passkey));
    let field = Field::line("name", "Name").value(&name);
    let rename = Form::post(format!("{PATH}/{id}/rename"), [field], "Rename");
    let remove = Form::post(format!("{PATH}/{id}/remove"), [], "Remove").danger();
    let what_follows = Block::text("Every browser that signed in with it is signed out.");
    [
        Dialog::new("Rename", [rename.into()]).title(format_args!("Rename {name}")).into(),
        Dialog::new("Remove", [what_follows, remove.into()])
            .title(format_args!("Remove {name}"))
            .danger()
            .into(),
    ]
}

async fn rename(visitor: Visitor, Segment(passkey): Segment<Id>) -> Answer<Done> {
    let name = visitor.input.required("name")?;
    visitor.back(&manage::rename(&visitor.runtime, &visitor.session, passkey, name).await?)
}

async fn remove(visitor: Visitor, Segment(passkey): Segment<Id>) -> Answer<Done> {
    visitor.back(&manage::remove(&visitor.runtime, &visitor.session, passkey).await?)
}
