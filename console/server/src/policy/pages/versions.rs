//! A policy's versions, their files, and what differs between two.

use axum::http::header;
use axum::response::IntoResponse;
use sigledger_api::policy::{File, PolicyView, VersionView};
use sigledger_core::Id;
use sigledger_core::access::Role;
use sigledger_core::text::{self, counted};
use sigledger_runtime::http::{Answer, Refusal, Segment, blocking, entry_at};
use sigledger_runtime::pages::entries::actor;
use sigledger_runtime::pages::kit::{
    Action, Block, Button, Change, Field, Form, Icon, Page, Table, Text, Tone,
};
use sigledger_runtime::pages::visitor::Visitor;

use super::shared::{frame, publish_button, version_link};
use super::{keys, rollout};
use crate::policy::pack::diff::{self, Changed};
use crate::policy::packs;

/// The most lines that are shown of one file, or of one file's diff.
const MAX_SHOWN_LINES: usize = 2000;
/// The most labels and sensors that are named beside one version.
const MAX_SHOWN_TARGETS: usize = 8;

pub(crate) async fn list(visitor: Visitor, Segment(name): Segment<String>) -> Answer<Page> {
    let policy = packs::find_policy(&visitor.runtime, &visitor.caller, &name)?;
    let (versions, pager) = visitor.paged(policy.versions.iter().rev().collect(), "version")?;
    let rows = versions.iter().map(|version| {
        [
            Text::icon(Tone::Neutral, Icon::Document) + version_link(&policy.name, version.version),
            running(version),
            targets(&visitor, &policy, version),
            Text::ago(version.published_at),
            keys::signer(&visitor, &version.key),
        ]
    });
    let menus = versions.iter().map(|version| {
        let path = format!("/policies/{}/versions/{}", policy.name, version.version);
        let assign = (visitor.has(Role::Operator) && !version.compromised)
            .then(|| Button::new(format!("{path}?open=assign"), "Assign this version"));
        let entry = Button::new(format!("/ledger/{}", version.index), "See in the ledger");
        [assign, changes(&policy, version), Some(entry)].into_iter().flatten().map(Action::from)
    });
    let table =
        Table::new(["Version", "Runs on", "Assigned to", "Published", "Signed by"], rows, "")
            .menus(menus)
            .total(counted(policy.versions.len() as u64, "version"));
    let page = frame(&visitor, &policy, "/versions").actions(publish_button(&visitor));
    Ok(page.with(table).with_all(pager))
}

pub(crate) async fn show(
    visitor: Visitor,
    Segment((name, number)): Segment<(String, u64)>,
) -> Answer<Page> {
    let policy = packs::find_policy(&visitor.runtime, &visitor.caller, &name)?;
    let (name, files) = (&policy.name, files(&visitor, &policy.name, number).await?);
    let version = policy.versions.iter().find(|version| version.version == number);
    let version =
        version.ok_or_else(|| Refusal::not_found(format!("{name} has no version {number}.")))?;
    let publisher = entry_at(&*visitor.runtime.ledger.view()?, version.index)?.body().actor.clone();
    let published = Text::time(version.published_at) + " by " + actor(&visitor, &publisher);
    let facts = Block::facts([
        ("Runs on", running(version)),
        ("Assigned to", targets(&visitor, &policy, version)),
        ("Signed by", keys::signer(&visitor, &version.key)),
        ("Published", published + ", in " + Text::entry(version.index)),
    ]);
    let void = version.compromised.then(|| {
        Block::banner(
            Tone::Bad,
            "This version is void",
            "Its key is compromised. Sign and assign another.",
        )
    });
    let assign = rollout::assign_dialog(&visitor, &policy, Some(number)).map(Action::from);
    let files = files.iter().map(|file| {
        let text = text::decode(&file.content)
            .unwrap_or_else(|_| String::from_utf8_lossy(&file.content).into_owned());
        let lines: Vec<_> = text.lines().collect();
        let download = Button::new(
            format!("/policies/{name}/versions/{number}/{}", file.name),
            format!("Download {}", file.name),
        )
        .icon(Icon::Download);
        let digest = Text::muted(counted(file.content.len() as u64, "byte") + ", ")
            + Text::code(file.digest().digest);
        let code = Block::Code(lines[..lines.len().min(MAX_SHOWN_LINES)].join("\n"));
        let blocks = [
            Some(Block::text(digest)),
            cut(lines.len(), "The download has them all."),
            Some(code),
            Some(Block::Buttons(vec![download])),
        ];
        Block::card(file.name.as_str(), blocks.into_iter().flatten())
    });
    Ok(visitor
        .page(format_args!("{name} v{number}"))
        .under(format!("/policies/{name}/versions"), name.as_str())
        .live()
        .actions(changes(&policy, version).map(Action::from).into_iter().chain(assign))
        .with_all(void)
        .with(Block::card("Details", [facts]))
        .with_all(files))
}

pub(crate) async fn download(
    visitor: Visitor,
    Segment((name, number, file)): Segment<(Id, u64, String)>,
) -> Answer<impl IntoResponse> {
    let found = files(&visitor, &name, number)
        .await?
        .into_iter()
        .find(|candidate| candidate.name.as_str() == file);
    let found = found.ok_or_else(|| Refusal::not_found("This version has no such file."))?;
    Ok((
        [(header::CONTENT_DISPOSITION, format!("attachment; filename=\"{}\"", found.name))],
        found.content,
    ))
}

/// Shows the differences between two versions. By default it compares the newest with the one
/// before it.
pub(crate) async fn compare(visitor: Visitor, Segment(name): Segment<String>) -> Answer<Page> {
    let policy = packs::find_policy(&visitor.runtime, &visitor.caller, &name)?;
    let numbers: Vec<_> = policy.versions.iter().rev().map(|version| version.version).collect();
    let to = visitor.input.optional("to")?.or(numbers.first().copied()).unwrap_or_default();
    let from = visitor
        .input
        .optional("from")?
        .or(numbers.iter().copied().find(|number| *number < to))
        .unwrap_or(to);
    let (old, new) =
        (files(&visitor, &policy.name, from).await?, files(&visitor, &policy.name, to).await?);
    let changed = blocking(move || Ok(diff::between((from, &old), (to, &new)))).await?;
    let pick = |name, label, now: u64| {
        Field::select(name, label, numbers.iter().map(|number| (number, format!("v{number}"))))
            .value(now.to_string())
    };
    let fields = [pick("from", "From version", from), pick("to", "To version", to)];
    let same = changed.is_empty().then(|| {
        Block::notice(Tone::Neutral, format!("Versions {from} and {to} have the same files."))
    });
    Ok(frame(&visitor, &policy, "/diff")
        .with(
            Form::filter(format!("/policies/{}/diff", policy.name), fields, "Compare")
                .submits_itself(),
        )
        .with_all(same)
        .with_all(changed.into_iter().map(difference)))
}

fn difference(Changed { old, new, hunks }: Changed) -> Block {
    let line = |line: &String| match line.split_at_checked(1) {
        Some(("+", rest)) => (Change::Added, rest.to_owned()),
        Some(("-", rest)) => (Change::Removed, rest.to_owned()),
        Some((" ", rest)) => (Change::Same, rest.to_owned()),
        _ => (Change::Heading, line.clone()),
    };
    let title = match (&*old, &*new) {
        (diff::ABSENT, _) => format!("{new} was added"),
        (_, diff::ABSENT) => format!("{old} was removed"),
        _ => format!("{old} to {new}"),
    };
    let lines = Block::Diff(hunks.iter().take(MAX_SHOWN_LINES).map(line).collect());
    Block::card(
        title,
        cut(hunks.len(), "The command sigledger policy diff prints them all.")
            .into_iter()
            .chain([lines]),
    )
}

/// Returns a notice if some of the lines are not shown.
fn cut(lines: usize, rest: &str) -> Option<Block> {
    (lines > MAX_SHOWN_LINES).then(|| {
        Block::notice(
            Tone::Warning,
            format!("These are the first {MAX_SHOWN_LINES} of {lines} lines. {rest}"),
        )
    })
}

async fn files(visitor: &Visitor, policy: &Id, version: u64) -> Answer<Vec<File>> {
    Ok(packs::content(&visitor.runtime, &visitor.caller, policy.as_str(), version).await?.files)
}

fn targets(visitor: &Visitor, policy: &PolicyView, version: &VersionView) -> Text {
    let assignments =
        policy.assignments.iter().filter(|assignment| assignment.version == version.version);
    let mut all: Vec<_> =
        assignments.map(|assignment| rollout::target(visitor, assignment)).collect();
    if all.len() > MAX_SHOWN_TARGETS {
        let more = all.split_off(MAX_SHOWN_TARGETS).len();
        all.push(Text::muted(format_args!("and {more} more")));
    }
    if all.is_empty() { Text::muted("no sensor") } else { Text::join(all, " ") }
}

fn running(version: &VersionView) -> Text {
    Text::or((version.running > 0).then(|| counted(version.running, "sensor")), "no sensor")
}

fn changes(policy: &PolicyView, version: &VersionView) -> Option<Button> {
    let (from, to) = (
        policy.versions.iter().rfind(|older| older.version < version.version)?.version,
        version.version,
    );
    Some(Button::new(
        format!("/policies/{}/diff?from={from}&to={to}", policy.name),
        format!("Compare with v{from}"),
    ))
}
