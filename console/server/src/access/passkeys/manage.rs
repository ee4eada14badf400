//! Adding, listing, renaming and removing passkeys.

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use sigledger_api::host;
use sigledger_api::passkey::{NewPasskey, PasskeyView};
use sigledger_core::access::{Operator, PasskeyAdded, PasskeyRemoved, PasskeyRenamed};
use sigledger_core::{Actor, BlobRef, Digest, Draft, Id, Name, Reason, Receipt, Timestamp, json};
use sigledger_runtime::callers::Session;
use sigledger_runtime::http::{Answer, Refusal};
use sigledger_runtime::names::Profile;
use sigledger_store::View;
use webauthn_rs::prelude::{PasskeyRegistration, RegisterPublicKeyCredential};

use super::challenge::LIFE;
use super::{challenge_ended, credentials, party, seal, user_handle};
use crate::access::account;
use crate::access::context::AccessContext;
use crate::access::operators::show_operator;
use crate::access::sign_in::own;

/// A passkey that its owner has confirmed, and that their browser is making. Each has one at most.
#[derive(Serialize, Deserialize)]
struct Registration {
    session: Digest,
    name: Name,
    state: PasskeyRegistration,
    end: Timestamp,
}

/// Takes the password and a code first, so that a slip in either leaves nothing in the authenticator.
pub(crate) async fn start(
    context: &AccessContext,
    session: &Session,
    new: &NewPasskey,
) -> Answer<Value> {
    session.check_done()?;
    let (webauthn, operator) = (&party(context)?.webauthn, &session.operator);
    account_of(&*context.ledger.view()?, operator)?.check_may_add_passkey()?;
    let _alone = account::reconfirm(context, session, &new.confirmation).await?;
    let view = context.ledger.view()?;
    let account = account_of(&view, operator)?;

    let known = credentials(context, operator, account)?;
    let known = known.iter().map(|(_, it)| it.cred_id().clone()).collect();
    let shown = show_operator(&view, operator)?.email.unwrap_or_else(|| operator.to_string());
    let (creation, state) = webauthn
        .start_passkey_registration(user_handle(context, operator), &shown, &shown, Some(known))
        .map_err(Refusal::internal)?;
    let (name, end) = (new.name.clone(), context.ledger.now() + LIFE);
    let registration = Registration { session: session.key(), name, state, end };
    context.expiring.put(&format!("registration/{operator}"), &registration, end)?;

    // The library leaves it to the authenticator whether a credential can be found with no address.
    let mut options = json!(creation.public_key);
    options["authenticatorSelection"]["residentKey"] = "required".into();
    options["authenticatorSelection"]["requireResidentKey"] = true.into();
    Ok(options)
}

pub(crate) async fn finish(
    context: &AccessContext,
    session: &Session,
    answer: &RegisterPublicKeyCredential,
) -> Answer<Receipt> {
    let (webauthn, operator) = (&party(context)?.webauthn, &session.operator);
    let _alone = context.lock_accounts().await?;
    let (view, now) = context.read()?;
    session.check_against(view.state(), now)?;
    let Registration { name, state, .. } =
        (context.expiring.take::<Registration>(&format!("registration/{operator}"))?)
            .filter(|it| it.session == session.key() && context.ledger.now() < it.end)
            .ok_or_else(challenge_ended)?;
    let credential = webauthn.finish_passkey_registration(answer, &state).map_err(|error| {
        Refusal::bad_request("passkey_invalid", format!("The passkey was refused: {error}."))
    })?;
    let id = Id::from(Digest(host::random().map_err(Refusal::internal)?));
    let label = Profile::write(name, None).map_err(Refusal::internal)?;
    let added = own(operator, PasskeyAdded { passkey: id.clone(), label: BlobRef::of(&label) });
    Ok(context.append(seal(context, added.blob(label), operator, &id, &credential)?).await?)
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
    context: &AccessContext,
    session: &Session,
    passkey: Id,
    name: Name,
) -> Answer<Receipt> {
    session.check_done()?;
    check_held(&*context.ledger.view()?, &session.operator, &passkey)?;
    let label = Profile::write(name, None).map_err(Refusal::internal)?;
    let renamed = own(&session.operator, PasskeyRenamed { passkey, label: BlobRef::of(&label) });
    Ok(context.append(renamed.blob(label)).await?)
}

/// It takes no password: whoever has lost a passkey must be able to stop it at once.
pub(crate) async fn remove(
    context: &AccessContext,
    session: &Session,
    passkey: Id,
) -> Answer<Receipt> {
    session.check_done()?;
    let view = context.ledger.view()?;
    Ok(context.append(removal(&view, session.actor(), &session.operator, passkey, None)?).await?)
}

pub(crate) fn removal(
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
