//! Proposals as the API and the pages show them.

use std::collections::BTreeMap;

use base64::prelude::{BASE64_STANDARD, Engine};
use sigledger_api::signing::ProposalView;
use sigledger_core::access::{Principal, Role};
use sigledger_core::signing::{
    ActionClaim, Outcome, ProposalExtended, ProposalMade, ProposalRecord, ProposalStatus,
};
use sigledger_core::{BlobRef, Id, Name, Subject, Timestamp, text};
use sigledger_store::{Attachments, View};

use super::drafts::Drafted;
use super::waiting;
use crate::http::{Answer, Refusal, entry_at};
use crate::runtime::Runtime;

/// A proposal of the ledger, with its claim and the blobs that this reader may see.
pub fn whole(
    runtime: &Runtime,
    (view, now): (&View, Timestamp),
    reader: &Principal,
    id: &Id,
) -> Answer<ProposalView> {
    let record = view.state().signing().proposal(id);
    let record = record.ok_or_else(|| Refusal::not_found(format!("There is no proposal {id}.")))?;
    let claim = claim_of(view, id, record)?;
    let attachments = attachments_of(runtime, record, id)?;
    let brief = summarize((view, now), id, record, &claim, &attachments);
    let blobs = blobs_for(reader, view, &claim, &attachments);
    Ok(ProposalView { claim: Some(claim.message()), blobs, ..brief })
}

/// A proposal of the ledger, without its claim and blobs.
pub fn brief(
    runtime: &Runtime,
    (view, now): (&View, Timestamp),
    id: &Id,
    record: &ProposalRecord,
) -> Answer<ProposalView> {
    let (claim, attachments) = (claim_of(view, id, record)?, attachments_of(runtime, record, id)?);
    Ok(summarize((view, now), id, record, &claim, &attachments))
}

/// A draft, as its requester sees it.
pub fn of_draft(
    (view, now): (&View, Timestamp),
    requester: &Principal,
    Drafted { claim, attachments, .. }: &Drafted,
) -> ProposalView {
    ProposalView {
        id: claim.id(),
        status: ProposalStatus::Draft,
        title: title(view, claim, attachments),
        requester: requester.operator.clone(),
        entry: None,
        made_at: now,
        expires_at: claim.expires_at,
        signers: Vec::new(),
        lacking: Some(claim.lacking(view.state(), &[])),
        rejected_by: None,
        reason: None,
        claim: Some(claim.message()),
        blobs: blobs_for(requester, view, claim, attachments),
    }
}

/// The claim of a proposal. That of one which has ended is read from its entries, which a console
/// appends one after the other.
pub fn claim_of(view: &View, id: &Id, record: &ProposalRecord) -> Answer<ActionClaim> {
    if let Some(open) = view.state().signing().open_claim(id) {
        return Ok(open.clone());
    }
    let made = entry_at(view, record.index)?.event().get::<ProposalMade>().cloned();
    let mut claim = made.ok_or_else(|| Refusal::internal("a proposal has no first entry"))?.claim;
    for index in record.index + 1..view.state().size() {
        let entry = entry_at(view, index)?;
        let Some(ProposalExtended { steps }) = entry.event().get() else { break };
        claim.steps.extend(steps.iter().cloned());
    }
    Ok(claim)
}

fn attachments_of(runtime: &Runtime, record: &ProposalRecord, id: &Id) -> Answer<Attachments> {
    let is_sealed = record.outcome.is_none() && !runtime.is_locked();
    Ok(if is_sealed { waiting::read(runtime, id)? } else { None }.unwrap_or_default())
}

fn summarize(
    (view, now): (&View, Timestamp),
    id: &Id,
    record: &ProposalRecord,
    claim: &ActionClaim,
    attachments: &Attachments,
) -> ProposalView {
    let status = view.state().proposal_status(id, record, now);
    let (rejected_by, reason) = match &record.outcome {
        Some(Outcome::Rejected { by, reason }) => (Some(by.clone()), reason.clone()),
        _ => (None, None),
    };
    ProposalView {
        id: id.clone(),
        status,
        title: title(view, claim, attachments),
        requester: record.requester.clone(),
        entry: Some(record.index),
        made_at: record.made_at,
        expires_at: record.expires_at,
        signers: record.signers.clone(),
        lacking: (status == ProposalStatus::Waiting)
            .then(|| claim.lacking(view.state(), &record.signers)),
        rejected_by,
        reason,
        claim: None,
        blobs: BTreeMap::new(),
    }
}

fn title(view: &View, claim: &ActionClaim, attachments: &Attachments) -> String {
    let known = |address| Name::in_profile(address, &view.blob(address).ok()??);
    // An account that the claim creates has its name only among the attachments.
    let new = |subject: &Subject| {
        let address = claim.steps.iter().find(|step| step.subject == *subject)?.field("profile")?;
        attachments.blobs().find_map(|(_, bytes)| Name::in_profile(address, bytes))
    };
    let title =
        claim.title(&|subject| view.state().name_of(subject, known).or_else(|| new(subject)));
    text::visible(&title).into_owned()
}

/// The blobs of the steps, and the profiles that the steps name. The reader needs the role that
/// could read them in the ledger, except for their own profile.
fn blobs_for(
    reader: &Principal,
    view: &View,
    claim: &ActionClaim,
    attachments: &Attachments,
) -> BTreeMap<BlobRef, String> {
    let mut wanted = Vec::new();
    for draft in claim.drafts().unwrap_or_default() {
        if reader.role >= draft.event().blob_reader() {
            wanted.extend(draft.event().blobs());
        }
    }
    let names = claim.steps.iter().flat_map(|step| &step.names);
    let may_read =
        |account: &Subject| reader.role == Role::Admin || account.id() == reader.operator;
    let profiles = names.filter(|(subject, _)| subject.kind() == "operator" && may_read(subject));
    wanted.extend(profiles.filter_map(|(_, address)| address.parse::<BlobRef>().ok()));
    let attached = BTreeMap::from_iter(attachments.blobs());
    let read = |address| match attached.get(&address) {
        Some(bytes) => Some((address, BASE64_STANDARD.encode(bytes))),
        None => Some((address, BASE64_STANDARD.encode(view.blob(address).ok()??))),
    };
    wanted.into_iter().filter_map(read).collect()
}
