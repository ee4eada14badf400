//! What rests on an operator or an API key: listing it before a change, sparing some of it, and
//! ending what an earlier release left behind. The sequencer ends the rest.

use std::collections::BTreeSet;

use anyhow::Context;
use axum::Json;
use axum::extract::State;
use sigledger_api::Page;
use sigledger_api::withdrawal::{DependentView, Effect, OperatorChange, Revocation};
use sigledger_core::withdrawal::{AccessCompromised, AccessKept, Dependent, DependentKind, Doubt};
use sigledger_core::{Draft, Id, Reason, Subject, Timestamp};
use sigledger_runtime::callers::{Admin, Caller, Viewer};
use sigledger_runtime::http::{Answer, Params, Refusal, Segment};
use sigledger_runtime::{incidents, names};
use sigledger_store::{Error, Proposal, View};
use sigledger_verify::Names;

use super::context::{AccessContext, Shared};

/// The most items that an alert names.
const MAX_NAMED: usize = 20;

/// List what ends with a change to an operator
#[utoipa::path(get, path = "/api/v1/operators/{operator}/dependents", security(("api_key" = ["admin"])),
    params(("operator" = String, Path), OperatorChange),
    responses((status = 200, description = "All of it", body = Page<DependentView>)))]
pub(crate) async fn list_operator_dependents(
    State(context): Shared,
    _: Admin,
    Segment(operator): Segment<String>,
    Params(change): Params<OperatorChange>,
) -> Answer<Json<Page<DependentView>>> {
    let (view, now) = context.read()?;
    let operator = names::unique(&view, now, "operator", &operator)?;
    let doubt = match (change.role, change.sign_in_reset, change.compromised) {
        (role, None | Some(false), None | Some(false)) => Doubt::Departure { operator, role },
        (None, Some(true), None | Some(false)) => Doubt::SignInReset(operator),
        (None, None | Some(false), Some(true)) => Doubt::OperatorCompromised(operator),
        _ => {
            let detail = "Give only one of `role`, `sign_in_reset` and `compromised`.";
            return Err(Refusal::bad_request("query_invalid", detail));
        }
    };
    Ok(Json(Page { items: list(&view, now, vec![doubt]), next: None }))
}

/// List what ends if an API key is revoked as compromised
#[utoipa::path(get, path = "/api/v1/api-keys/{key}/dependents", security(("api_key" = ["viewer"])),
    params(("key" = String, Path)),
    responses((status = 200, description = "All of it", body = Page<DependentView>)))]
pub(crate) async fn list_api_key_dependents(
    State(context): Shared,
    _: Viewer,
    Segment(key): Segment<String>,
) -> Answer<Json<Page<DependentView>>> {
    let (view, now) = context.read()?;
    let doubt = Doubt::ApiKeyCompromised(names::unique(&view, now, "api_key", &key)?);
    Ok(Json(Page { items: list(&view, now, vec![doubt]), next: None }))
}

/// What these doubts end, and the accounts of other people that they leave alone.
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
    let ending = flatten(doubts).filter(|one| !is_leavers_key(&one.subject)).map(|one| {
        let is_open = one.kind == DependentKind::Invitation;
        (one, if is_open { Effect::AlwaysEnds } else { Effect::Ends })
    });
    let owned = leavers.iter().flat_map(|leaver| state.api_keys_of(leaver, now));
    let invited = flatten(leavers.iter().cloned().map(Doubt::OperatorCompromised).collect())
        .filter(|one| one.kind == DependentKind::Password);

    let (names, mut seen) = (Names::new(|address| view.blob(address).ok()?), BTreeSet::new());
    let all = ending.chain(owned.map(|one| (one, Effect::AlwaysEnds)));
    all.chain(invited.map(|one| (one, Effect::Stays)))
        .filter(|(one, _)| seen.insert(one.subject.clone()))
        .map(|(one, effect)| DependentView {
            description: describe(view, &names, &one),
            made_by: one.maker.map(|maker| names.actor(Some(state), &maker.actor())),
            subject: one.subject,
            effect,
        })
        .collect()
}

/// The `access.kept` entries that spare the items in `keep` from these doubts.
pub(crate) fn spare<const ROLE: usize>(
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
        let effect = listed.iter().find(|one| is_named(&one.subject)).map(|one| one.effect);
        let found = dependents.iter().find_map(|(doubt, found)| {
            Some((
                doubt.subject(),
                found.iter().find(|one| is_named(&one.subject))?.subject.clone(),
            ))
        });
        let (of, item) = match (effect, found) {
            (Some(Effect::Ends), Some(found)) => found,
            (Some(Effect::AlwaysEnds), _) => {
                return Err(not_keepable(
                    text,
                    "a key stops with its owner, and an invitation with its maker. Replace it first, with one that belongs to someone who stays",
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

/// The entries that declare an operator or an API key compromised, and spare what is to be kept.
pub(crate) fn compromise<const ROLE: usize>(
    caller: &Caller<ROLE>,
    ledger: (&View, Timestamp),
    doubt: Doubt,
    Revocation { reason, keep, .. }: &Revocation,
) -> Answer<Proposal> {
    let event = AccessCompromised { of: doubt.subject(), reason: reason.clone() };
    let spared = spare(caller, ledger, vec![doubt.clone()], keep, reason.as_ref())?;
    Ok(spared.draft(Draft::about_ledger(caller.actor(), event)).doubting(doubt))
}

/// Ends the access that has outlived its maker, which a release before this one left in place. A
/// console calls this before it serves anyone, and it blocks.
pub(crate) fn end_leftovers(context: &AccessContext) -> anyhow::Result<()> {
    // Another console that shares the store may end the same things first.
    let again = |error| if let Error::Refused(_) = error { sweep(context) } else { Err(error) };
    sweep(context).or_else(again).context("cannot end the access that earlier leavers left")
}

fn sweep(context: &AccessContext) -> Result<(), Error> {
    let view = context.ledger.view()?;
    let leftovers = view.state().leftovers(context.ledger.now().max(view.state().at()));
    if leftovers.is_empty() {
        return Ok(());
    }
    let drafts = view.state().entries_that_end(leftovers.clone(), &BTreeSet::new());
    let proposal = drafts.into_iter().fold(Proposal::default(), Proposal::draft);
    match context.ledger.submit(proposal)?.wait() {
        // The entries are in the store, and a failing guard has an alert of its own.
        Ok(_) | Err(Error::GuardFailing(_)) => {}
        Err(error) => return Err(error),
    }
    let names = Names::new(|address| view.blob(address).ok()?);
    for (doubt, dependents) in leftovers {
        let (maker, mut ended) = (doubt.subject(), Vec::new());
        for dependent in &dependents {
            let subject = &dependent.subject;
            tracing::warn!("ended {subject}, which had outlived the access of its maker, {maker}");
            // An alert goes to other systems, so it names no person.
            let name =
                names.name(Some(view.state()), subject).filter(|_| subject.kind() != "operator");
            ended.push(name.map_or(subject.to_string(), |name| format!("{subject} ({name})")));
        }
        let detail = format!(
            "What {maker} made still gave access after they had left, lost a role, or lost their \
             sign-in in a reset. The console has ended it: {}{}. Replace whatever is still needed.",
            ended[..ended.len().min(MAX_NAMED)].join(", "),
            if ended.len() > MAX_NAMED { ", and more" } else { "" }
        );
        let finding = incidents::about("operator", &maker.id(), "leftover_access_ended", detail);
        context.incidents.report(finding);
    }
    Ok(())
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
    let host = || state.approvals().command(&id).map(|one| called("sensor", &one.manifest.sensor));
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
