//! The page of one proposal. It is also the step to which a form leads if it needs a signature.

use axum::extract::State;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Redirect, Response};
use sigledger_core::Id;
use sigledger_core::access::{ReasonGiven, Role};
use sigledger_core::signing::{ActionKind, Outcome, ProposalStatus};
use sigledger_runtime::http::{Answer, Segment, entry_at};
use sigledger_runtime::pages::held::{Held, PROPOSALS, path_of};
use sigledger_runtime::pages::kit::{
    Action, Block, Button, Dialog, Field, Form, Icon, Page, Style, Text, Tone, url,
};
use sigledger_runtime::pages::visitor::{Done, Visitor};
use sigledger_runtime::pages::{entries, private_key};
use sigledger_runtime::proposals::drafts;

use super::claim::{Opened, lacking_in_words};
use super::list::status_in_words;
use super::ways;
use crate::access::context::{AccessContext, Shared};
use crate::access::pages::signing_keys;
use crate::signing::proposals;

pub(super) async fn show(
    State(context): Shared,
    visitor: Visitor,
    Segment(id): Segment<Id>,
) -> Answer<Page> {
    let held = Held::find(&visitor, &id)?;
    let resume = |label| Form::post(format!("{}/resume", path_of(&id)), [], label);
    let proposal = match proposals::show(&visitor.runtime, &visitor.caller, &id) {
        Err(refusal) if refusal.status() == StatusCode::NOT_FOUND && held.is_some() => {
            let text = "It was not signed in time, so nothing was changed.";
            let banner = Block::banner(Tone::Neutral, "The request has expired", text);
            return Ok(visitor
                .page("Not signed")
                .live()
                .with(banner)
                .with(resume("Back to the form")));
        }
        found => found?,
    };
    let opened = Opened::new(&visitor, proposal)?;
    let (proposal, status) = (&opened.proposal, opened.proposal.status);
    let is_open = matches!(status, ProposalStatus::Draft | ProposalStatus::Waiting);
    let facts = [
        Some(("Asked by".to_owned(), entries::actor(&visitor, &opened.claim.requester))),
        proposal.entry.map(|_| ("Asked".to_owned(), Text::time(proposal.made_at))),
        is_open.then(|| ("Expires".to_owned(), Text::time(proposal.expires_at))),
    ];
    let quorums = if is_open { opened.quorums() } else { Vec::new() };
    let mut signatures = vec![Block::Facts(facts.into_iter().flatten().chain(quorums).collect())];
    signatures.extend(opened.signers()?);
    if is_open {
        signatures.extend(ways::offer(&opened));
    }
    let has_form = held.as_ref().map(|held| held.has_form(&visitor)).transpose()? == Some(true);
    let next = match status {
        ProposalStatus::Draft if has_form => Some(resume("Cancel").style(Style::Plain)),
        ProposalStatus::Done if has_form => Some(resume("Show the result")),
        _ => None,
    };
    let (cancel, result) = if is_open { (next, None) } else { (None, next) };
    signatures.extend(cancel.map(Block::from));
    let page = match status {
        ProposalStatus::Draft => visitor.page(format_args!("Sign to {}", proposal.title)),
        _ => visitor
            .page(format_args!("Proposal to {}", proposal.title))
            .under(PROPOSALS, "Proposals"),
    };
    let steps =
        Block::card(if is_open { "The ledger will say" } else { "Its steps" }, opened.steps()?);
    Ok(page
        .live()
        .script(signing_keys::SCRIPT)
        .script(private_key::SCRIPT)
        .actions(actions(&opened))
        .with(banner(&opened))
        .with_all(result)
        .with_all(held.and_then(|held| secret(&context, &opened, held.secret?)))
        .with(Block::Columns(vec![steps, Block::card("Signatures", signatures)])))
}

/// The exact text to sign, as a file.
pub(super) async fn download(visitor: Visitor, Segment(id): Segment<Id>) -> Answer<Response> {
    let claim = proposals::show(&visitor.runtime, &visitor.caller, &id)?.claim.unwrap_or_default();
    let name = (header::CONTENT_DISPOSITION, format!("attachment; filename=\"claim-{id}.json\""));
    Ok(([(header::CONTENT_TYPE, "application/json".to_owned()), name], claim).into_response())
}

pub(super) async fn sign(visitor: Visitor, Segment(id): Segment<Id>) -> Answer<Response> {
    let signatures = Vec::from_iter(ways::read(&visitor.input)?);
    let signed = proposals::sign(&visitor.runtime, &visitor.caller, &id, signatures).await?;
    match Held::find(&visitor, &id)? {
        Some(held) if signed.status == ProposalStatus::Done => outcome(&visitor, &id, held),
        _ => Ok(Redirect::to(&path_of(&id)).into_response()),
    }
}

/// Goes on with the form behind a proposal: to its outcome, or back to it if it is still a draft.
pub(super) async fn resume(visitor: Visitor, Segment(id): Segment<Id>) -> Answer<Response> {
    match (Held::find(&visitor, &id)?, visitor.view.state().signing().proposal(&id)) {
        (Some(held), None) => {
            drafts::forget(&visitor.runtime, &visitor.session.operator, &id)?;
            Ok(held.back_to_form())
        }
        (Some(held), Some(_)) => outcome(&visitor, &id, held),
        (None, _) => Ok(Redirect::to(&path_of(&id)).into_response()),
    }
}

pub(super) async fn reject(visitor: Visitor, Segment(id): Segment<Id>) -> Answer<Done> {
    let reason = visitor.input.optional("reason")?;
    visitor.back(&proposals::reject(&visitor.caller, &id, reason).await?)
}

/// The answer of a held form, if its proposal is done, and else the proposal's page.
fn outcome(visitor: &Visitor, id: &Id, held: Held) -> Answer<Response> {
    let (view, here) = (visitor.runtime.ledger.view()?, Redirect::to(&path_of(id)));
    let record = view.state().signing().proposal(id);
    let Some((record, &Outcome::Done { mut last, left: 0 })) =
        record.and_then(|record| Some((record, record.outcome.as_ref()?)))
    else {
        return Ok(here.into_response());
    };
    if held.secret.is_some() {
        return Ok(held.outcome(here));
    }
    while entry_at(&view, last)?.event().get::<ReasonGiven>().is_some() {
        last -= 1;
    }
    let first = record.signers.last().map_or(last, |signer| signer.entry + 1);
    let confirmed = Done::of(&held.address, last, (last + 1).saturating_sub(first));
    Ok(held.outcome(confirmed))
}

fn banner(Opened { visitor, proposal, claim, .. }: &Opened<'_>) -> Block {
    let state = visitor.view.state();
    let mut lacking = proposal.lacking.clone().unwrap_or_default();
    // A requester who must sign, and who is counted, is one of the signers and not one more.
    let counts = |kind: &ActionKind| state.signing().quorum(*kind).requester_counts;
    if lacking.requester && claim.kinds(state).iter().all(counts) {
        lacking.signers = lacking.signers.saturating_sub(1);
    }
    let (needs, is_on) = (lacking_in_words(&lacking), state.signing().enabled().is_some());
    let (headline, text): (_, Text) = match proposal.status {
        // Before signing is on, a new key's one signature is all that any claim needs.
        ProposalStatus::Draft if !is_on => {
            ("Nothing has changed yet", "Read what you asked for, and sign it.".into())
        }
        ProposalStatus::Draft => (
            "Nothing has changed yet",
            format!("Read what you asked for. It needs {needs}.").into(),
        ),
        ProposalStatus::Waiting => (
            "Waiting for signatures",
            format!("It still needs {needs}, and takes effect with the last of them.").into(),
        ),
        ProposalStatus::Done => ("Done", "It was signed, and has taken effect.".into()),
        ProposalStatus::CutShort => {
            ("Cut short", "It was signed, but only some of its steps are in the ledger.".into())
        }
        ProposalStatus::Rejected => {
            let by =
                proposal.rejected_by.as_ref().map(|id| entries::named(visitor, "operator", id));
            let why = proposal.reason.as_ref().map(|reason| format!(": \"{reason}\""));
            let by = by.unwrap_or_default() + " rejected it" + why.unwrap_or_default();
            ("Rejected", by + ". Nothing was changed.")
        }
        ProposalStatus::Expired => {
            ("Expired", "It was not signed in time. Nothing was changed.".into())
        }
        _ => (
            "Overtaken",
            "A change of quorum, a newer decision on the same matter or the end of its requester's access has made it void. Ask again if it is still wanted.".into(),
        ),
    };
    Block::banner(status_in_words(proposal.status).0, headline, text)
}

/// Shows the secret of a request that others complete, since its sender may not come back.
fn secret(
    context: &AccessContext,
    Opened { visitor, proposal, claim, .. }: &Opened<'_>,
    secret: String,
) -> Option<Block> {
    let text = match proposal.status {
        ProposalStatus::Waiting => {
            "It works once the others have signed. Only you can see it, for an hour."
        }
        ProposalStatus::Done => "It works now. Only you can see it, for up to an hour.",
        _ => return None,
    };
    let makes = |kind| claim.steps.iter().any(|step| step.kind.as_str() == kind);
    let (what, secret) = match (makes("operator.invited"), makes("token.created")) {
        (true, _) => ("invitation", context.invitation_link(&visitor.site, &secret)),
        (false, true) => ("token", secret),
        (false, false) => ("API key", secret),
    };
    Some(Block::card(format!("Save the {what} now"), [Block::text(text), Block::Secret(secret)]))
}

fn actions(Opened { visitor, proposal, claim, .. }: &Opened<'_>) -> Vec<Action> {
    let entries = url("/ledger", &[("subject", &format!("proposal:{}", proposal.id))]);
    let history =
        proposal.entry.map(|_| Button::new(entries, "View in the ledger").icon(Icon::Ledger));
    let is_own = proposal.requester == visitor.session.operator;
    let role = claim.kinds(visitor.view.state()).iter().map(|kind| kind.role()).min();
    let may_reject = is_own || visitor.has(role.unwrap_or(Role::Admin));
    let reject = (may_reject && proposal.status == ProposalStatus::Waiting).then(|| {
        let verb = if is_own { "Withdraw" } else { "Reject" };
        let (action, reason) =
            (format!("{}/reject", path_of(&proposal.id)), Field::reason().optional());
        let form = Form::post(action, [reason], format!("{verb} the proposal")).danger();
        let blocks = [Block::text("Nobody can sign it after that."), form.into()];
        Dialog::new(verb, blocks).title(format_args!("{verb} this proposal")).danger()
    });
    history.map(Action::from).into_iter().chain(reject.map(Action::from)).collect()
}
