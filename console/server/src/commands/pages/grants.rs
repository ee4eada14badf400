//! The list of pre-approvals.

use std::cmp::Reverse;

use sigledger_api::command::PreapprovalView;
use sigledger_core::status::PreapprovalStatus;
use sigledger_core::text::counted;
use sigledger_runtime::http::Answer;
use sigledger_runtime::pages::entries::named;
use sigledger_runtime::pages::kit::{Button, Icon, Page, Table, Text, Tone, url};
use sigledger_runtime::pages::visitor::Visitor;

use super::manifest::{covered, template_link};
use super::tabs::section;
use crate::commands::views;

pub(super) async fn list(visitor: Visitor) -> Answer<Page> {
    let (state, now) = (visitor.view.state(), visitor.now());
    let all = state.approvals().preapprovals();
    let mut all: Vec<_> =
        all.map(|(id, grant)| views::preapproval(state, id, grant, now)).collect();
    all.sort_by_key(|grant| {
        (grant.status != PreapprovalStatus::Active, Reverse(grant.terms.expires_at))
    });
    let total = counted(all.len() as u64, "pre-approval");
    let (all, pager) = visitor.paged(all, "pre-approval")?;
    let rows = all.iter().map(|grant| {
        let template =
            Text::icon(Tone::Neutral, Icon::Shield) + template_link(&grant.terms.template);
        let has_end = grant.status != PreapprovalStatus::Revoked
            && grant.status != PreapprovalStatus::Spent
            && grant.status != PreapprovalStatus::Ended;
        [
            template.then(covered(&grant.terms)),
            named(&visitor, "sensor", &grant.terms.sensor),
            badge(grant),
            Text::plain(format_args!("{} of {}", grant.used, grant.terms.runs)),
            Text::or(has_end.then(|| Text::ago(grant.terms.expires_at)), "already ended"),
            Text::code(&grant.id),
        ]
    });
    let menus = all.iter().map(|grant| {
        let entries = url("/ledger", &[("subject", &format!("preapproval:{}", grant.id))]);
        [Button::new(entries, "Show in the ledger").into()]
    });
    let columns = ["Template", "Sensor", "Status", "Runs used", "Ends", "Id"];
    let empty = "There is no pre-approval yet. An approver can grant one when an operator requests a template.";
    Ok(section(&visitor, "/commands/preapprovals")
        .text(
            "A pre-approval lets one version of a template run on one sensor without asking. Approvers \
             grant and revoke it from the link of any command that uses the template there.",
        )
        .with(Table::new(columns, rows, empty).menus(menus).total(total))
        .with_all(pager))
}

/// Shows a pre-approval's status, and what blocks it.
pub(super) fn badge(grant: &PreapprovalView) -> Text {
    let badge = match grant.status {
        PreapprovalStatus::Ended => Text::badge(Tone::Neutral, "ended"),
        _ if grant.blocked.is_some() => Text::badge(Tone::Warning, "on hold"),
        PreapprovalStatus::Active => Text::badge(Tone::Good, "active"),
        PreapprovalStatus::ShortOfQuorum => Text::badge(Tone::Waiting, "needs signatures"),
        PreapprovalStatus::Spent => Text::badge(Tone::Neutral, "used up"),
        PreapprovalStatus::Expired => Text::badge(Tone::Neutral, "expired"),
        PreapprovalStatus::Revoked => Text::badge(Tone::Bad, "revoked"),
    };
    badge.then(grant.blocked.map(|blocked| Text::muted(blocked.cause())).unwrap_or_default())
}
