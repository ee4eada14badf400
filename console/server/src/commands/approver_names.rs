//! Lists the approvers, and gives names to the keys of those who have no account.

use std::collections::BTreeMap;

use sigledger_api::command::{ApproverView, NewApproverName};
use sigledger_api::{Page, Paging};
use sigledger_core::approval::{ApproverNamed, ApproverPinned};
use sigledger_core::fleet::Stage;
use sigledger_core::{BlobRef, Draft, EventType, Id, Name, PublicKey, Receipt, State, Timestamp};
use sigledger_runtime::callers::{Admin, Viewer};
use sigledger_runtime::http::{Answer, Refusal, entry_at, page_by_id};
use sigledger_runtime::names::{self, Profile};
use sigledger_runtime::{Runtime, key_files};
use sigledger_store::{Proposal, Query, Term, View};
use sigledger_views::without_kind;

/// Returns one page of the approvers.
pub(crate) fn list(runtime: &Runtime, _: &Viewer, paging: &Paging) -> Answer<Page<ApproverView>> {
    let (view, _) = runtime.read()?;
    page_by_id(keys(view.state()).iter(), paging, |_, (key, sensors)| show(&view, *key, *sensors))
}

/// Returns every approver whose key is named, or is pinned on an enrolled sensor.
pub(crate) fn all(view: &View) -> Vec<ApproverView> {
    keys(view.state()).into_values().map(|(key, sensors)| show(view, key, sensors)).collect()
}

/// Gives an approver's key a name, which replaces any earlier one.
pub(crate) async fn name(caller: &Admin, new: &NewApproverName) -> Answer<Receipt> {
    let propose = |view: &View, now| {
        let key = find_key(view, now, new.approver.trim())?;
        let profile = Profile::write(new.name.clone(), None).map_err(Refusal::internal)?;
        let event =
            ApproverNamed { key, profile: BlobRef::of(&profile), reason: new.reason.clone() };
        Ok(Proposal::from(Draft::new(caller.actor(), &key.id(), event)).blob(profile))
    };
    caller.append(new, propose).await
}

/// Returns the name of the approver with this id, unless they have none or it was erased.
pub(crate) fn name_of(view: &View, approver: &Id) -> Option<Name> {
    let subject = format!("approver:{approver}").parse().ok()?;
    view.state().name_of(&subject, |address| Name::in_profile(address, &view.blob(address).ok()??))
}

/// Returns each approver's key, with the number of enrolled sensors that have it pinned.
fn keys(state: &State) -> BTreeMap<Id, (PublicKey, u64)> {
    let named = state.approvals().named_approvers();
    let mut keys = BTreeMap::from_iter(named.map(|(id, named)| (id.clone(), (named.key, 0))));
    let enrolled = state.fleet().sensors().filter(|(_, sensor)| sensor.stage == Stage::Enrolled);
    for (sensor, _) in enrolled {
        for (id, key) in &state.approvals().host(sensor).approvers {
            keys.entry(id.clone()).or_insert((*key, 0)).1 += 1;
        }
    }
    keys
}

fn show(view: &View, key: PublicKey, sensors: u64) -> ApproverView {
    let id = key.id();
    let operator = view.state().signing().key(&id).map(|key| key.operator.clone());
    ApproverView { name: name_of(view, &id), id, key, operator, sensors }
}

/// Resolves a public key, the id of a key that was ever pinned or named, or a present name.
fn find_key(view: &View, now: Timestamp, text: &str) -> Answer<PublicKey> {
    let invalid = |why: String| Refusal::bad_request("key_invalid", format!("Refused: {why}."));
    if let Some(key) = PublicKey::from_openssh(text) {
        return key.map_err(|error| invalid(error.to_string()));
    }
    match key_files::only_public(text.as_bytes()) {
        Err(_) if !text.contains("-----BEGIN") => {}
        key => return key.map_err(|error| invalid(format!("{error:#}"))),
    }
    let mention = format!("approver:{}", without_kind(text, "approver").to_lowercase());
    let filters = vec![vec![Term::Mention(mention)], vec![Term::Type(ApproverPinned::NAME.into())]];
    if let Some(index) = view.search(&Query { filters, limit: 1, ..Query::default() })?.pop()
        && let Some(pin) = entry_at(view, index)?.event().get::<ApproverPinned>()
    {
        return Ok(pin.statements[0].unverified().key);
    }
    let id = names::one(view, now, "approver", text)?;
    let named = view.state().approvals().named_approvers().find(|(known, _)| **known == id);
    named
        .map(|(_, named)| named.key)
        .ok_or_else(|| Refusal::not_found("There is no such approver."))
}
