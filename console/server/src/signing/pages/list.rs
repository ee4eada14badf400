//! The list of proposals, and what the overview says of signing.

use sigledger_api::signing::ProposalView;
use sigledger_core::Id;
use sigledger_core::access::Role;
use sigledger_core::signing::{ProposalRecord, ProposalStatus};
use sigledger_core::text::counted;
use sigledger_runtime::http::Answer;
use sigledger_runtime::pages::entries;
use sigledger_runtime::pages::held::{PROPOSALS, path_of};
use sigledger_runtime::pages::kit::{Block, Button, Icon, Page, Table, Text, Tone};
use sigledger_runtime::pages::settings::SIGNING_TAB;
use sigledger_runtime::pages::visitor::Visitor;
use sigledger_runtime::proposals::views;

use super::capitalized;
use super::claim::lacking_in_words;

const SHOWN_ON_OVERVIEW: usize = 5;

type Listed<'a> = (&'a Id, &'a ProposalRecord);

pub(super) async fn show(visitor: Visitor) -> Answer<Page> {
    let (waiting, signing) = (waiting(&visitor), visitor.view.state().signing());
    let mut ended = Vec::from_iter(signing.proposals().filter(|one| !is_waiting(&visitor, *one)));
    ended.sort_unstable_by_key(|(_, record)| std::cmp::Reverse(record.index));
    let (to_sign, total) = (counted(waiting.len() as u64, "proposal"), ended.len() as u64);
    let (shown, pager) = visitor.paged([waiting.clone(), ended].concat(), "proposal")?;
    let (open, ended): (Vec<_>, Vec<_>) =
        shown.into_iter().partition(|one| is_waiting(&visitor, *one));

    let ended = read(&visitor, &ended)?;
    let row = |proposal: &ProposalView| {
        let signers = proposal.signers.iter().filter_map(|signer| signer.operator.as_ref());
        let mut signers = Vec::from_iter(signers);
        signers.dedup();
        let signers = signers.into_iter().map(|id| entries::named(&visitor, "operator", id));
        let by_recovery = proposal.signers.iter().any(|signer| signer.operator.is_none());
        let signers = signers.chain(by_recovery.then(|| "the recovery key".into()));
        let (tone, status) = status_in_words(proposal.status);
        [
            title(proposal),
            Text::badge(tone, status),
            entries::named(&visitor, "operator", &proposal.requester),
            Text::join(signers, ", "),
            Text::ago(proposal.made_at),
        ]
    };
    let columns = ["Proposal", "Status", "Asked by", "Signed by", "Asked"];
    let earlier = Table::new(columns, ended.iter().map(row), "").total(counted(total, "proposal"));
    let earlier = (!ended.is_empty()).then(|| [Block::Heading("Ended"), earlier.into()]);
    let open = match open.is_empty() && !waiting.is_empty() {
        true => None,
        false => Some(waiting_table(&visitor, &open)?.total(to_sign)),
    };
    Ok(visitor
        .page("Proposals")
        .live()
        .lead("An action that gives trust waits here until enough people have signed it.")
        .actions([Button::new(SIGNING_TAB, "Keys and quorums").icon(Icon::Key)])
        .with_all(notice_if_off(&visitor))
        .with_all(open)
        .with_all(earlier.into_iter().flatten())
        .with_all(pager))
}

/// The proposals that wait for signatures, oldest first.
pub(crate) fn waiting(visitor: &Visitor) -> Vec<Listed<'_>> {
    let waiting = visitor.view.state().waiting_proposals(visitor.now());
    let mut waiting = Vec::from_iter(waiting.map(|(id, record, _)| (id, record)));
    waiting.sort_unstable_by_key(|(_, record)| record.index);
    waiting
}

/// The overview's card of the proposals that wait, if any do.
pub(crate) fn waiting_card(visitor: &Visitor) -> Answer<Option<Block>> {
    let waiting = waiting(visitor);
    if waiting.is_empty() {
        return Ok(None);
    }
    let table = waiting_table(visitor, &waiting[..waiting.len().min(SHOWN_ON_OVERVIEW)])?;
    let more = (waiting.len() > SHOWN_ON_OVERVIEW)
        .then(|| Block::text(Text::link(PROPOSALS, format_args!("See all {}", waiting.len()))));
    Ok(Some(Block::card("Waiting for signatures", [table.into()].into_iter().chain(more))))
}

/// Says what it means that signing is off, if it is.
pub(crate) fn notice_if_off(visitor: &Visitor) -> Option<Block> {
    let way = if visitor.has(Role::Admin) { "Turn signing on" } else { "About signing" };
    let text = Text::plain("Signing is off, so who gave trust rests on the console's word. ");
    let is_off = visitor.view.state().signing().enabled().is_none();
    is_off.then(|| Block::notice(Tone::Neutral, text + Text::link(SIGNING_TAB, way)))
}

pub(super) fn status_in_words(status: ProposalStatus) -> (Tone, &'static str) {
    match status {
        ProposalStatus::Draft => (Tone::Waiting, "not signed yet"),
        ProposalStatus::Waiting => (Tone::Waiting, "waiting"),
        ProposalStatus::Done => (Tone::Good, "done"),
        ProposalStatus::CutShort => (Tone::Warning, "cut short"),
        ProposalStatus::Rejected => (Tone::Bad, "rejected"),
        ProposalStatus::Expired => (Tone::Neutral, "expired"),
        _ => (Tone::Neutral, "overtaken"),
    }
}

fn waiting_table(visitor: &Visitor, waiting: &[Listed<'_>]) -> Answer<Table> {
    let row = |proposal: &ProposalView| {
        [
            title(proposal),
            entries::named(visitor, "operator", &proposal.requester),
            proposal.lacking.as_ref().map(lacking_in_words).unwrap_or_default().into(),
            Text::ago(proposal.expires_at),
        ]
    };
    let columns = ["Proposal", "Asked by", "Needs", "Expires"];
    Ok(Table::new(
        columns,
        read(visitor, waiting)?.iter().map(row),
        "Nothing waits for a signature.",
    ))
}

fn is_waiting(visitor: &Visitor, (id, record): Listed<'_>) -> bool {
    visitor.view.state().proposal_status(id, record, visitor.now()) == ProposalStatus::Waiting
}

fn read(visitor: &Visitor, listed: &[Listed<'_>]) -> Answer<Vec<ProposalView>> {
    let moment = (&*visitor.view, visitor.now());
    listed.iter().map(|(id, record)| views::brief(&visitor.runtime, moment, id, record)).collect()
}

fn title(proposal: &ProposalView) -> Text {
    Text::icon(status_in_words(proposal.status).0, Icon::Edit)
        + Text::link(path_of(&proposal.id), capitalized(&proposal.title))
}
