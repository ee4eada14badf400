//! Adding, listing, renaming and removing passkeys.

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use sigledger_api::Decision;
use sigledger_api::passkey::{NewPasskey, PasskeyView};
use sigledger_core::access::{Operator, PasskeyAdded, PasskeyRemoved, PasskeyRenamed};
use sigledger_core::{Actor, BlobRef, Digest, Draft, Id, Name, Reason, Receipt, Timestamp, json};
use sigledger_host as host;
use sigledger_runtime::Runtime;
use sigledger_runtime::callers::{Admin, Session, Viewer};
use sigledger_runtime::http::{Answer, Refusal};
use sigledger_runtime::names::{self, Profile};
use sigledger_store::View;
use webauthn_rs::prelude::{PasskeyRegistration, RegisterPublicKeyCredential};

use super::challenge::challenge_ended;
use super::credentials::{self, user_handle};
use crate::access::account;
use crate::access::context::AccessContext;
use crate::access::operators::show_operator;
use crate::access::relying_party::CHALLENGE_LIFE;
use crate::access::sign_in::own_entry;

/// A registration that the operator has confirmed, and that their browser has yet to finish. An
/// operator has at most one at a time.
#[derive(Serialize, Deserialize)]
struct Registration {
    session: Digest,
    name: Name,
    state: PasskeyRegistration,
    end: Timestamp,
}

/// Starts to add a passkey, and returns the options for the browser. The password and the code are
/// checked first, so that a typing mistake leaves no unused credential in the authenticator.
pub(crate) async fn start(
    context: &AccessContext,
    session: &Session,
    new: &NewPasskey,
) -> Answer<Value> {
    session.check_done()?;
    let (webauthn, operator) = (&context.relying_party()?.webauthn, &session.operator);
    account_of(&*context.ledger.view()?, operator)?.check_may_add_passkey()?;
    let _accounts_lock = account::reconfirm(context, session, &new.confirmation).await?;
    let view = context.ledger.view()?;
    let account = account_of(&view, operator)?;

    let known = credentials::load(context, operator, account)?;
    let known = known.iter().map(|(_, credential)| credential.cred_id().clone()).collect();
    let shown = show_operator(&view, operator)?.email.unwrap_or_else(|| operator.to_string());
    let (creation, state) = webauthn
        .start_passkey_registration(user_handle(context, operator), &shown, &shown, Some(known))
        .map_err(Refusal::internal)?;
    let (name, end) = (new.name.clone(), context.ledger.now() + CHALLENGE_LIFE);
    let registration = Registration { session: session.key(), name, state, end };
    context.expiring.put(&format!("registration/{operator}"), &registration, end)?;

    // Signing in without an e-mail address needs a discoverable credential, which the library would
    // leave optional.
    let mut options = json!(creation.public_key);
    options["authenticatorSelection"]["residentKey"] = "required".into();
    options["authenticatorSelection"]["requireResidentKey"] = true.into();
    Ok(options)
}

/// Checks the browser's answer to [`start`], and adds the passkey to the account.
pub(crate) async fn finish(
    context: &AccessContext,
    session: &Session,
    answer: &RegisterPublicKeyCredential,
) -> Answer<Receipt> {
    let (webauthn, operator) = (&context.relying_party()?.webauthn, &session.operator);
    let _accounts_lock = context.lock_accounts().await?;
    let (view, now) = context.read()?;
    session.check_against(view.state(), now)?;
    let Registration { name, state, .. } =
        (context.expiring.take::<Registration>(&format!("registration/{operator}"))?)
            .filter(|registration| {
                registration.session == session.key() && context.ledger.now() < registration.end
            })
            .ok_or_else(challenge_ended)?;
    let credential = webauthn.finish_passkey_registration(answer, &state).map_err(|error| {
        Refusal::bad_request("passkey_invalid", format!("The passkey was refused: {error}."))
    })?;
    let id = Id::from(Digest(host::random().map_err(Refusal::internal)?));
    let label = Profile::write(name, None).map_err(Refusal::internal)?;
    let added =
        own_entry(operator, PasskeyAdded { passkey: id.clone(), label: BlobRef::of(&label) });
    Ok(context
        .append(credentials::seal(context, added.blob(label), operator, &id, &credential)?)
        .await?)
}

/// The passkeys of the operator who is signed in.
pub(crate) fn list_own(runtime: &Runtime, session: &Session) -> Answer<Vec<PasskeyView>> {
    session.check_done()?;
    list(&*runtime.ledger.view()?, &session.operator)
}

/// The passkeys of the operator with this id or name.
pub(crate) fn list_by_name(
    runtime: &Runtime,
    _: &Viewer,
    operator: &str,
) -> Answer<Vec<PasskeyView>> {
    let (view, now) = runtime.read()?;
    list(&view, &names::one(&view, now, "operator", operator)?)
}

/// An operator's passkeys, oldest first.
pub(crate) fn list(view: &View, operator: &Id) -> Answer<Vec<PasskeyView>> {
    let name = |label| Some(json::read::<Profile>(&view.blob(label).ok()??).ok()?.name);
    let mut all: Vec<_> = (account_of(view, operator)?.factors.passkeys.iter())
        .map(|(id, passkey)| PasskeyView {
            id: id.clone(),
            name: name(passkey.label),
            added_at: passkey.added_at,
        })
        .collect();
    all.sort_by_key(|passkey| passkey.added_at);
    Ok(all)
}

pub(crate) async fn rename(
    runtime: &Runtime,
    session: &Session,
    passkey: Id,
    name: Name,
) -> Answer<Receipt> {
    session.check_done()?;
    check_held(&*runtime.ledger.view()?, &session.operator, &passkey)?;
    let label = Profile::write(name, None).map_err(Refusal::internal)?;
    let renamed =
        own_entry(&session.operator, PasskeyRenamed { passkey, label: BlobRef::of(&label) });
    Ok(runtime.append(renamed.blob(label)).await?)
}

/// Removes one of the operator's own passkeys. It requires no password, because whoever has lost a
/// passkey must be able to stop it at once.
pub(crate) async fn remove(runtime: &Runtime, session: &Session, passkey: Id) -> Answer<Receipt> {
    session.check_done()?;
    let view = runtime.ledger.view()?;
    Ok(runtime.append(removal(&view, session.actor(), &session.operator, passkey, None)?).await?)
}

/// Removes any operator's passkey, which ends the sessions that began with it.
pub(crate) async fn remove_as_admin(
    caller: &Admin,
    operator: &str,
    passkey: Id,
    decision: Decision,
) -> Answer<Receipt> {
    let receipt = caller.append(&decision, |view, now| {
        let operator = names::unique(view, now, "operator", operator)?;
        removal(view, caller.actor(), &operator, passkey, decision.reason.clone())
    });
    receipt.await
}

fn removal(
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
