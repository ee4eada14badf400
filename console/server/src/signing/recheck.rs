//! Checks again, when a signature arrives, what a service checked when the request was made and the
//! ledger's rules do not. A day may lie between the two.

use std::collections::BTreeSet;

use axum::http::StatusCode;
use sigledger_core::access::{ACTOR_WITHIN_LEASE, OperatorInvited, ProfileChanged};
use sigledger_core::approval::ScriptErased;
use sigledger_core::fleet::{EnrollmentApproved, Stage};
use sigledger_core::ledger::BlobErased;
use sigledger_core::license::LicenseImported;
use sigledger_core::signing::{ActionClaim, ActionKind};
use sigledger_core::{BlobRef, Draft, EventType, State, Timestamp, json};
use sigledger_runtime::http::{Answer, Refusal};
use sigledger_runtime::names::{self, Profile};
use sigledger_store::{Attachments, View};

/// How many entries are looked up in the index at once.
const ENTRIES_PER_READ: u64 = 1 << 16;

/// Whether the claim's steps must be checked and appended under the lock on accounts.
pub(super) fn is_about_accounts(state: &State, claim: &ActionClaim) -> bool {
    claim.kinds(state).iter().any(|kind| matches!(kind, ActionKind::Operators | ActionKind::Sso))
}

/// Refuses a signature if the requester, in whose name the steps are made, can no longer act. The
/// rules' own refusal would read as if it were about the signer.
pub(super) fn requester(
    state: &State,
    now: Timestamp,
    claim: &ActionClaim,
    is_complete: bool,
) -> Answer<()> {
    match state.access().principal(&claim.requester, now) {
        Ok(_) => Ok(()),
        Err(lapsed) if lapsed.rule == ACTOR_WITHIN_LEASE && !is_complete => Ok(()),
        Err(lapsed) if lapsed.rule == ACTOR_WITHIN_LEASE => Err(outdated(
            "The requester must sign in at their identity provider before this can be completed.",
        )),
        Err(_) => Err(outdated("This proposal ended with its requester's account or API key.")),
    }
}

/// Refuses a claim if an entry from the index `since` on has changed what its request was checked
/// against.
pub(super) fn steps(
    view: &View,
    claim: &ActionClaim,
    attachments: &Attachments,
    since: u64,
) -> Answer<()> {
    let drafts = claim.drafts()?;
    let erases = drafts.iter().any(|draft| draft.event().erases().is_some());
    let new_blobs = if erases { blobs_since(view, since)? } else { BTreeSet::new() };
    for draft in &drafts {
        check_email(view, draft, attachments)?;
        if let Some(change) = change_since(view.state(), draft, since, &new_blobs) {
            return Err(outdated(&format!(
                "{change} since this was asked for. Nothing was changed. Reject it, and ask again."
            )));
        }
    }
    Ok(())
}

/// What has happened, from the entry `since` on, that the requester of this step did not know.
fn change_since(
    state: &State,
    draft: &Draft,
    since: u64,
    new_blobs: &BTreeSet<BlobRef>,
) -> Option<&'static str> {
    let (event, id) = (draft.event(), draft.subject().id());
    let has_new_entry = state.last_about(draft.subject()) >= Some(since);
    match event.name() {
        LicenseImported::NAME => has_new_entry.then_some("The license has been imported"),
        OperatorInvited::NAME => (state.access().operator(&id)?.factors.changed >= since)
            .then_some("The account's sign-in has changed"),
        EnrollmentApproved::NAME => {
            let mut namesakes = state.fleet().named(&state.fleet().sensor(&id)?.name);
            let has_rival = namesakes.any(|(other, sensor)| {
                *other != id
                    && matches!(sensor.stage, Stage::Approved | Stage::Enrolled)
                    && sensor.stage_entry >= since
            });
            has_rival.then_some("Another sensor with this name has been admitted")
        }
        ScriptErased::NAME => {
            new_blobs.contains(&event.erases()?).then_some("The script has been used again")
        }
        BlobErased::NAME => {
            let personal = state.personal_blobs(&event.get::<BlobErased>()?.of);
            let has_more = personal.iter().any(|blob| new_blobs.contains(blob));
            has_more.then_some("More personal data has been recorded")
        }
        _ => None,
    }
}

/// Refuses a step that gives an account an e-mail address which another has taken.
fn check_email(view: &View, draft: &Draft, attachments: &Attachments) -> Answer<()> {
    let email = || {
        let ProfileChanged { profile } = draft.event().get()?;
        let (_, blob) = attachments.blobs().find(|(address, _)| address == profile)?;
        json::read::<Profile>(blob).ok()?.email
    };
    let holders = email().map(|email| names::with_email(view, &email)).unwrap_or_default();
    let Some(other) = holders.iter().find(|other| **other != draft.subject().id()) else {
        return Ok(());
    };
    let detail = format!(
        "Operator {other} has taken this e-mail address. Nothing was changed. Reject the proposal."
    );
    Err(Refusal::new(StatusCode::CONFLICT, "email_taken", detail))
}

/// The blobs that the entries from the index `since` on refer to.
fn blobs_since(view: &View, since: u64) -> Answer<BTreeSet<BlobRef>> {
    let mut blobs = BTreeSet::new();
    for start in (since..view.size()).step_by(ENTRIES_PER_READ as usize) {
        blobs.extend(view.blobs_of(start..view.size().min(start + ENTRIES_PER_READ))?);
    }
    Ok(blobs)
}

fn outdated(detail: &str) -> Refusal {
    Refusal::new(StatusCode::CONFLICT, "proposal_outdated", detail)
}
