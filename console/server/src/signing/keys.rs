//! Registering, listing and removing signing keys.

use serde::{Deserialize, Serialize};
use sigledger_api::signing::{NewSigningKey, SigningKeyView};
use sigledger_api::{Page, Paging};
use sigledger_core::signing::{SigningKey, SigningKeyAdded, SigningKeyRemoved, SshKey};
use sigledger_core::{BlobRef, Draft, Id, Name, Reason, Receipt, Timestamp, json};
use sigledger_host as host;
use sigledger_runtime::callers::{Caller, Viewer};
use sigledger_runtime::http::{Answer, Refusal, page_by_id};
use sigledger_runtime::{Runtime, names};
use sigledger_store::{Proposal, View};

/// The personal blob of a signing key.
#[derive(Serialize, Deserialize)]
struct Label {
    name: Name,
    #[serde(skip_serializing_if = "Option::is_none")]
    credential: Option<Name>,
    salt: String,
}

/// One page of signing keys, in the order of their ids.
pub(crate) fn list(runtime: &Runtime, _: &Viewer, paging: &Paging) -> Answer<Page<SigningKeyView>> {
    let (view, _) = runtime.read()?;
    page_by_id(view.state().signing().keys(), paging, |id, key| view_of(&view, id, key))
}

/// A signing key as the API and the pages show it.
pub(crate) fn view_of(view: &View, id: &Id, key: &SigningKey) -> SigningKeyView {
    let label =
        view.blob(key.label).ok().flatten().and_then(|bytes| json::read::<Label>(&bytes).ok());
    let (name, credential) = label.map(|label| (label.name, label.credential)).unzip();
    let pinning = key.ended.iter().flat_map(|_| view.state().sensors_pinning(id));
    SigningKeyView {
        id: id.clone(),
        key: key.key.clone(),
        fingerprint: key.key.fingerprint(),
        name,
        operator: key.operator.clone(),
        role: key.role,
        only: key.only.clone(),
        credential: credential.flatten(),
        added_at: key.added_at,
        ended: key.ended,
        still_pinned_on: pinning.map(|(sensor, _)| sensor.clone()).collect(),
    }
}

/// Registers a key. The key itself must sign, and once signing is on so must a quorum of admins.
pub(crate) async fn add(caller: &Viewer, new: &NewSigningKey) -> Answer<Receipt> {
    caller.check_recent_for(new)?;
    caller.append(new, |view, now| propose_key(caller, (view, now), new)).await
}

/// Proposes the entry that adds a key, with its label.
pub(super) fn propose_key<const ROLE: usize>(
    caller: &Caller<ROLE>,
    (view, now): (&View, Timestamp),
    new: &NewSigningKey,
) -> Answer<Proposal> {
    let key = SshKey::from_line(&new.key)
        .map_err(|error| Refusal::bad_request("key_invalid", error).at("key"))?;
    let operator = match &new.operator {
        Some(owner) => names::unique(view, now, "operator", owner)?,
        None => caller.principal.operator.clone(),
    };
    let account = view.state().access().operator(&operator);
    let role = account.ok_or_else(|| Refusal::not_found("No such operator."))?.role;
    let salt = hex::encode(host::random::<16>().map_err(Refusal::internal)?);
    let label = Label { name: new.name.clone(), credential: new.credential.clone(), salt };
    let label = serde_json::to_vec(&label).map_err(Refusal::internal)?;
    let (id, only) = (key.id(), new.only.clone());
    let event = SigningKeyAdded { key, operator, role, only, label: BlobRef::of(&label) };
    Ok(Proposal::from(Draft::new(caller.actor(), &id, event)).blob(label))
}

/// Removes the key with this id or fingerprint. It needs no signature, so a lost key can go at once.
pub(crate) async fn remove(caller: &Viewer, key: &str, reason: Option<Reason>) -> Answer<Receipt> {
    let event = SigningKeyRemoved { reason };
    let receipt = caller.append(&event, |view, _| {
        let mut keys = view.state().signing().keys();
        let found = keys.find(|(id, known)| id.as_str() == key || known.key.fingerprint() == key);
        let (id, _) = found
            .ok_or_else(|| Refusal::not_found("No signing key has that id or fingerprint."))?;
        Ok(Draft::new(caller.actor(), id, event.clone()))
    });
    receipt.await
}
