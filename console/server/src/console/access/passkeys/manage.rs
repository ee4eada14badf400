//! Adding, listing, renaming and removing passkeys.

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use sigledger_api::host;
use sigledger_api::passkey::{NewPasskey, PasskeyView};
use sigledger_core::access::{Operator, PasskeyAdded, PasskeyRemoved, PasskeyRenamed};
use sigledger_core::{Actor, BlobRef, Digest, Draft, Id, Name, Reason, Receipt, Timestamp, json};
use sigledger_store::View;
use webauthn_rs::prelude::{PasskeyRegistration, RegisterPublicKeyCredential};

use super::challenge::LIFE;
use super::{challenge_ended, credentials, party, seal, user_handle};
use crate::console::Console;
use crate::console::access::sign_in::own;
use crate::console::access::{Session, account, show_operator};
use crate::console::http::{Answer, Refusal};
use crate::console::names::Profile;

/// A passkey that its owner has confirmed, and that their browser is making. Each has one at most.
#[derive(Serialize, Deserialize)]
struct Registration {
    session: Digest,
    name: Name,
    state: PasskeyRegistration,
    end: Timestamp,
}

/// Takes the password and a code first, so that a slip in either leaves nothing in the authenticator.
pub(super) async fn start(console: &Console, session: &Session, new: &NewPasskey) -> Answer<Value> {
    session.check_done()?;
    let (webauthn, operator) = (&party(console)?.webauthn, &session.operator);
    account_of(&*console.ledger.view()?, operator)?.check_may_add_passkey()?;
    let _alone = account::reconfirm(console, session, &new.confirmation).await?;
    let view = console.ledger.view()?;
    let account = account_of(&view, operator)?;

    let known = credentials(console, operator, account)?;
    let known = known.iter().map(|(_, it)| it.cred_id().clone()).collect();
    let shown = show_operator(&view, operator)?.email.unwrap_or_else(|| operator.to_string());
    let (creation, state) = webauthn
        .start_passkey_registration(user_handle(console, operator), &shown, &shown, Some(known))
        .map_err(Refusal::internal)?;
    let (name, end) = (new.name.clone(), console.ledger.now() + LIFE);
    let registration = Registration { session: session.key(), name, state, end };
    console.board.put(&format!("registration/{operator}"), &registration, end)?;

    // The library leaves it to the authenticator whether a credential can be found with no address.
    let mut options = json!(creation.public_key);
    options["authenticatorSelection"]["residentKey"] = "required".into();
    options["authenticatorSelection"]["requireResidentKey"] = true.into();
    Ok(options)
}

pub(super) async fn finish(
    console: &Console,
    session: &Session,
    answer: &RegisterPublicKeyCredential,
) -> Answer<Receipt> {
    let (webauthn, operator) = (&party(console)?.webauthn, &session.operator);
    let _alone = console.lock_accounts().await?;
    let (view, now) = console.read()?;
    session.check_against(view.state(), now)?;
    let Registration { name, state, .. } =
        (console.board.take::<Registration>(&format!("registration/{operator}"))?)
            .filter(|it| it.session == session.key() && console.ledger.now() < it.end)
            .ok_or_else(challenge_ended)?;
    let credential = webauthn.finish_passkey_registration(answer, &state).map_err(|error| {
        Refusal::bad_request("passkey_invalid", format!("The passkey was refused: {error}."))
    })?;
    let id = Id::from(Digest(host::random().map_err(Refusal::internal)?));
    let label = Profile::write(name, None).map_err(Refusal::internal)?;
    let added = own(operator, PasskeyAdded { passkey: id.clone(), label: BlobRef::of(&label) });
    Ok(console.append(seal(console, added.blob(label), operator, &id, &credential)?).await?)
}

/// Oldest first.
pub(crate) fn list(view: &View, operator: &Id) -> Answer<Vec<PasskeyView>> {
    let name = |label| Some(json::read::<Profile>(&view.blob(label).ok()??).ok()?.name);
    let mut all: Vec<_> = (account_of(view, operator)?.factors.passkeys.iter())
        .map(|(id, it)| PasskeyView { id: id.clone(), name: name(it.label), added_at: it.added_at })
        .collect();
    all.sort_by_key(|it| it.added_at);
    Ok(all)
}

pub(crate) async fn rename(
    console: &Console,
    session: &Session,
    passkey: Id,
    name: Name,
) -> Answer<Receipt> {
    session.check_done()?;
    check_held(&*console.ledger.view()?, &session.operator, &passkey)?;
    let label = Profile::write(name, None).map_err(Refusal::internal)?;
    let renamed = own(&session.operator, PasskeyRenamed { passkey, label: BlobRef::of(&label) });
    Ok(console.append(renamed.blob(label)).await?)
}

/// It takes no password: whoever has lost a passkey must be able to stop it at once.
pub(crate) async fn remove(console: &Console, session: &Session, passkey: Id) -> Answer<Receipt> {
    session.check_done()?;
    let view = console.ledger.view()?;
    Ok(console.append(removal(&view, session.actor(), &session.operator, passkey, None)?).await?)
}

pub(super) fn removal(
    view: &View,
    actor: Actor,
    operator: &Id,
    passkey: Id,
    reason: Option<Reason>,
) -> Answer<Draft> {
    check_held(view, operator, &passkey)?;
    Ok(Draft::new(actor, operator, PasskeyRemoved { passkey, reason }))
}

fn check_held(view: &View, operator: &Id, passkey: &Id) -> Answer<()> {
    let held = account_of(view, operator)?.factors.passkeys.contains_key(passkey);
    held.then_some(())
        .ok_or_else(|| Refusal::not_found(format!("The account has no passkey {passkey}.")))
}

fn account_of<'a>(view: &'a View, operator: &Id) -> Answer<&'a Operator> {
    view.state().access().operator(operator).ok_or_else(|| Refusal::not_found("No such operator."))
}
