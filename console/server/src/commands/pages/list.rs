//! The list of commands.

use std::cmp::Reverse;
use std::collections::BTreeSet;

use sigledger_api::command::CommandView;
use sigledger_core::Id;
use sigledger_core::access::Role;
use sigledger_core::approval::Command;
use sigledger_core::text::counted;
use sigledger_runtime::http::Answer;
use sigledger_runtime::names;
use sigledger_runtime::pages::entries::named;
use sigledger_runtime::pages::kit::{Button, Field, Form, Icon, Page, Table, Text, Tone};
use sigledger_runtime::pages::visitor::Visitor;

use super::command::read_output;
use super::decisions;
use super::manifest::template_link;
use super::progress::{Summary, result_badge, result_tone};
use super::tabs::section;
use crate::commands::views;

const MAX_REASON_CHARS: usize = 80;
/// The filter for commands that ran and did not succeed. Every other filter is a status.
const FAILED: &str = "failed";
const FILTERS: [(&str, &str); 14] = [
    ("", "Any status"),
    ("awaiting_approval", "Awaiting approval"),
    ("approved", "Approved"),
    ("dispatched", "Sent"),
    ("awaiting_release", "Awaiting release"),
    ("released", "Released"),
    ("delivered", "Delivered"),
    ("executed", "Ended with no output to read"),
    (FAILED, "Ran without success"),
    ("withheld", "Withheld"),
    ("rejected", "Rejected or withdrawn"),
    ("refused", "Refused by the sensor"),
    ("expired", "Expired"),
    ("cannot_run", "Cannot run"),
];

pub(crate) async fn commands(visitor: Visitor) -> Answer<Page> {
    let (state, now, wanted) = (visitor.view.state(), visitor.now(), visitor.input.text("status"));
    let has_any = state.approvals().commands().next().is_some();
    let fields =
        [Field::line("sensor", "Sensor's name or id"), Field::select("status", "Status", FILTERS)];
    let filter = has_any.then(|| Form::filter("/commands", fields, "Filter"));
    let page = section(&visitor, "/commands").with_all(filter);
    let sensor = match sensor(&visitor) {
        Ok(sensor) => sensor,
        Err(refusal) => return Ok(page.refused(refusal)),
    };
    let has_status = |command: &Command| match wanted {
        "" => true,
        FAILED => command.result.as_ref().is_some_and(|claim| result_tone(claim) != Tone::Good),
        _ => command.status(state, now).to_string() == wanted,
    };
    let mut found: Vec<_> = (state.approvals().commands().map(|(_, command)| command))
        .filter(|command| sensor.as_ref().is_none_or(|ids| ids.contains(&command.manifest.sensor)))
        .filter(|command| has_status(command))
        .collect();
    found.sort_by_key(|command| Reverse(command.index));
    let total = counted(found.len() as u64, "command");
    let (found, pager) = visitor.paged(found, "command")?;
    let found = found.into_iter().map(|command| views::command(&visitor.view, command, now));
    let found = found.collect::<Answer<Vec<_>>>()?;

    let menu = |command: &CommandView| {
        let open = Button::new(format!("/commands/{}", command.id), "Open");
        let more = [read_output(&visitor, command), decisions::stop(&visitor, command)];
        [open.into()].into_iter().chain(more.into_iter().flatten())
    };
    let empty = if has_any {
        Text::plain("No command matches. ") + Text::link("/commands", "Show all")
    } else if visitor.has(Role::Operator) {
        Text::plain("There is no command yet. ") + Text::link("/commands/new", "Request one")
    } else {
        "There is no command yet. An operator can request one.".into()
    };
    let rows = found.iter().map(|command| row(&visitor, command));
    let table = Table::new(["Command", "Sensor", "Status", "Result", "Requested"], rows, empty);
    Ok(page.with(table.menus(found.iter().map(menu)).total(total)).with_all(pager))
}

fn row(visitor: &Visitor, command: &CommandView) -> [Text; 5] {
    let mut reason = command.manifest.reason.to_string().replace('\n', " ");
    if let Some((end, _)) = reason.char_indices().nth(MAX_REASON_CHARS) {
        reason.replace_range(end.., "…");
    }
    let template = command.manifest.template.as_ref();
    let template = template.map(|template| Text::muted(" from ") + template_link(template));
    let cause = command.blocked.map(|blocked| Text::muted(blocked.cause()));
    [
        Text::icon(Tone::Neutral, Icon::Command)
            + Text::link(format!("/commands/{}", command.id), reason)
            + template.unwrap_or_default(),
        named(visitor, "sensor", &command.manifest.sensor),
        Summary::of(command).badge().then(cause.unwrap_or_default()),
        command.result.as_ref().map(result_badge).unwrap_or_default(),
        Text::ago(command.requested_at),
    ]
}

fn sensor(visitor: &Visitor) -> Answer<Option<BTreeSet<Id>>> {
    let given = Some(visitor.input.text("sensor")).filter(|text| !text.is_empty());
    let found = given.map(|text| names::identities(&visitor.view, visitor.now(), text));
    found.transpose().map_err(|refusal| refusal.at("sensor"))
}
