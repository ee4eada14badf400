//! The access that depends on an operator or an API key, such as the keys and tokens that they
//! made.
//!
//! This module lists it before a change, and records the items that an admin chooses to keep. The
//! sequencer ends the others. A [`Doubt`] names the change: a departure, a reset or a compromise.

use std::collections::BTreeSet;

use sigledger_api::withdrawal::{DependentView, Effect, OperatorChange, Revocation};
use sigledger_core::withdrawal::{AccessCompromised, AccessKept, Dependent, DependentKind, Doubt};
use sigledger_core::{Draft, Id, Reason, Subject, Timestamp, text};
use sigledger_runtime::callers::{Admin, Caller, Viewer};
use sigledger_runtime::http::{Answer, Refusal};
use sigledger_runtime::{Runtime, names};
use sigledger_store::{Proposal, View};
use sigledger_views::Names;

use super::last_admin::keep_an_admin_key;

/// What would end if this change were made to an operator.
pub(crate) fn of_operator(
    runtime: &Runtime,
    _: &Admin,
    operator: &str,
    change: OperatorChange,
) -> Answer<Vec<DependentView>> {
    let (view, now) = runtime.read()?;
    let operator = names::unique(&view, now, "operator", operator)?;
    let doubt = match (change.role, change.sign_in_reset, change.compromised) {
        (role, None | Some(false), None | Some(false)) => Doubt::Departure { operator, role },
        (None, Some(true), None | Some(false)) => Doubt::SignInReset(operator),
        (None, None | Some(false), Some(true)) => Doubt::OperatorCompromised(operator),
        _ => {
            let detail = "Give only one of `role`, `sign_in_reset` and `compromised`.";
            return Err(Refusal::bad_request("query_invalid", detail));
        }
    };
    Ok(list(&view, now, vec![doubt]))
}

/// What would end if an API key were revoked as compromised.
pub(crate) fn of_api_key(runtime: &Runtime, _: &Viewer, key: &str) -> Answer<Vec<DependentView>> {
    let (view, now) = runtime.read()?;
    let doubt = Doubt::ApiKeyCompromised(names::unique(&view, now, "api_key", key)?);
    Ok(list(&view, now, vec![doubt]))
}

/// Lists the access that these doubts would end. For an operator who leaves, it also lists the
/// sign-ins of the people whom they invited, even where those stay.
pub(crate) fn list(view: &View, now: Timestamp, doubts: Vec<Doubt>) -> Vec<DependentView> {
    let state = view.state();
    let leaver = |doubt: &Doubt| match doubt {
        Doubt::Departure { operator, role: None } | Doubt::OperatorCompromised(operator) => {
            Some(operator.clone())
        }
        _ => None,
    };
    let leavers: BTreeSet<Id> = doubts.iter().filter_map(leaver).collect();
    let is_leavers_key = |subject: &Subject| {
        let key = state.access().api_key(&subject.id()).filter(|_| subject.kind() == "api_key");
        key.is_some_and(|key| leavers.contains(&key.operator))
    };
    let flatten = |doubts| state.dependents(doubts, now).into_iter().flat_map(|(_, found)| found);
    let ending = flatten(doubts).filter(|item| !is_leavers_key(&item.subject)).map(|item| {
        let is_open = item.kind == DependentKind::Invitation;
        (item, if is_open { Effect::AlwaysEnds } else { Effect::Ends })
    });
    let owned = leavers.iter().flat_map(|leaver| state.api_keys_of(leaver, now));
    let invited = flatten(leavers.iter().cloned().map(Doubt::OperatorCompromised).collect())
        .filter(|item| item.kind == DependentKind::Password);

    let (names, mut seen) = (Names::new(|address| view.blob(address).ok()?), BTreeSet::new());
    let all = ending.chain(owned.map(|item| (item, Effect::AlwaysEnds)));
    all.chain(invited.map(|item| (item, Effect::Stays)))
        .filter(|(item, _)| seen.insert(item.subject.clone()))
        .map(|(item, effect)| DependentView {
            description: describe(view, &names, &item),
            made_by: item.maker.map(|maker| names.actor(Some(state), &maker.actor())),
            subject: item.subject,
            effect,
        })
        .chain(leavers.iter().flat_map(|leaver| signing_of(view, now, &names, leaver)))
        .collect()
}

/// Lists a leaver's signing keys and waiting proposals, which end without an entry of their own.
fn signing_of(view: &View, now: Timestamp, names: &Names<'_>, leaver: &Id) -> Vec<DependentView> {
    let state = view.state();
    let account = format!("operator:{leaver}").parse().ok();
    let name = account.and_then(|account| names.name(Some(state), &account));
    let owner = name.map_or_else(|| leaver.to_string(), |name| name.to_string());
    let keys = state.signing().live_keys().filter(|(_, key)| key.operator == *leaver);
    let keys = keys.map(|(id, key)| {
        let pins = state.where_pinned(id).map(|hosts| format!(" (to be unpinned on {hosts})"));
        let (fingerprint, pins) = (key.key.fingerprint(), pins.unwrap_or_default());
        (format!("signing_key:{id}"), format!("signing key {fingerprint} of {owner}{pins}"))
    });
    let asked = state.waiting_proposals(now).filter(|(_, record, _)| record.requester == *leaver);
    let asked = asked.map(|(id, _, claim)| {
        let title = claim.title(&|subject| names.name(Some(state), subject));
        (format!("proposal:{id}"), format!("proposal to {}", text::visible(&title)))
    });
    let show = |(subject, description): (String, String)| {
        let (subject, made_by) = (subject.parse().ok()?, Some(owner.clone()));
        Some(DependentView { subject, description, made_by, effect: Effect::AlwaysEnds })
    };
    keys.chain(asked).filter_map(show).collect()
}

/// Proposes an `access.kept` entry for each item in `keep`, so that these doubts do not end it.
pub(crate) fn propose_kept<const ROLE: usize>(
    caller: &Caller<ROLE>,
    (view, now): (&View, Timestamp),
    doubts: Vec<Doubt>,
    keep: &[String],
    reason: Option<&Reason>,
) -> Answer<Proposal> {
    if keep.is_empty() {
        return Ok(Proposal::default());
    }
    let is_own_departure = |doubt: &Doubt| match doubt {
        Doubt::Departure { operator, .. } | Doubt::OperatorCompromised(operator) => {
            *operator == caller.principal.operator
        }
        _ => false,
    };
    if doubts.iter().any(is_own_departure) {
        let detail = "You cannot keep what rests on yourself. Have another admin make the change.";
        return Err(Refusal::forbidden("forbidden", detail));
    }
    let (listed, dependents) =
        (list(view, now, doubts.clone()), view.state().dependents(doubts, now));
    let (mut proposal, mut kept) = (Proposal::default(), BTreeSet::new());
    for text in keep.iter().map(|text| text.trim()) {
        let is_named =
            |subject: &Subject| subject.to_string() == text || subject.id().as_str() == text;
        let effect = listed.iter().find(|item| is_named(&item.subject)).map(|item| item.effect);
        let found = dependents.iter().find_map(|(doubt, found)| {
            Some((
                doubt.subject(),
                found.iter().find(|item| is_named(&item.subject))?.subject.clone(),
            ))
        });
        let (of, item) = match (effect, found) {
            (Some(Effect::Ends), Some(found)) => found,
            (Some(Effect::AlwaysEnds), _) => {
                return Err(not_keepable(
                    text,
                    "a key stops with its owner, and an invitation or a proposal with its maker. Replace it first, with one that belongs to someone who stays",
                ));
            }
            _ => return Err(not_keepable(text, "it is not the id of anything that this ends")),
        };
        if kept.insert(item.clone()) {
            let event = AccessKept { of, item, reason: reason.cloned() };
            proposal = proposal.draft(Draft::about_ledger(caller.actor(), event));
        }
    }
    Ok(proposal)
}

/// Proposes the entries that declare an operator or an API key compromised, and that keep the items
/// which the revocation names.
pub(crate) fn propose_compromise<const ROLE: usize>(
    caller: &Caller<ROLE>,
    ledger: (&View, Timestamp),
    doubt: Doubt,
    Revocation { reason, keep, .. }: &Revocation,
) -> Answer<Proposal> {
    let event = AccessCompromised { of: doubt.subject(), reason: reason.clone() };
    let spared = propose_kept(caller, ledger, vec![doubt.clone()], keep, reason.as_ref())?;
    Ok(spared.draft(Draft::about_ledger(caller.actor(), event)).doubting(doubt))
}

/// Begins a proposal that resets an operator's sign-in. Someone else may have had that sign-in, so
/// the proposal ends what was made with it, except the items in `keep`.
pub(super) fn reset_sign_in(
    caller: &Admin,
    (view, now): (&View, Timestamp),
    operator: &Id,
    keep: &[String],
    reason: Option<&Reason>,
) -> Answer<Proposal> {
    let doubt = Doubt::SignInReset(operator.clone());
    let found = view.state().dependents(vec![doubt.clone()], now);
    // An admin who has lost their own password resets it with an API key, so that key is kept.
    let own_key = caller.actor().to_string();
    let mut listed = found.iter().flat_map(|(_, dependents)| dependents);
    let spares_own_key = caller.principal.operator == *operator
        && listed.any(|dependent| dependent.subject.to_string() == own_key);
    let keep: Vec<_> = keep.iter().cloned().chain(spares_own_key.then_some(own_key)).collect();
    let proposal =
        propose_kept(caller, (view, now), vec![doubt.clone()], &keep, reason)?.doubting(doubt);
    let ends_nothing = found.iter().all(|(_, dependents)| dependents.is_empty());
    Ok(if ends_nothing { proposal } else { keep_an_admin_key(proposal) })
}

fn describe(view: &View, names: &Names<'_>, dependent: &Dependent) -> String {
    let (state, id) = (view.state(), dependent.subject.id());
    let called = |kind: &str, id: &Id| {
        let subject = format!("{kind}:{id}").parse().ok();
        let name = subject.and_then(|subject| names.name(Some(state), &subject));
        name.map_or_else(|| id.to_string(), |name| name.to_string())
    };
    let name = called(dependent.subject.kind(), &id);
    let owner = || state.access().api_key(&id).map(|key| called("operator", &key.operator));
    let host =
        || state.approvals().command(&id).map(|command| called("sensor", &command.manifest.sensor));
    match dependent.kind {
        DependentKind::ApiKey => format!("API key {name} of {}", owner().unwrap_or_default()),
        DependentKind::Token => format!("enrollment token {name}"),
        DependentKind::Request => format!("request of {name} to enroll"),
        DependentKind::Command => format!("command that waits for {}", host().unwrap_or_default()),
        DependentKind::Output => format!("released output on {}", host().unwrap_or_default()),
        DependentKind::Invitation => format!("open invitation for {name}"),
        DependentKind::Password => format!("sign-in of {name}"),
    }
}

fn not_keepable(text: &str, why: &str) -> Refusal {
    Refusal::bad_request("keep_invalid", format!("Cannot keep {text:?}: {why}. Nothing changed."))
}
