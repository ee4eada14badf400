//! A policy's versions, their files, and what differs between two.

use axum::http::header;
use axum::response::IntoResponse;
use sigledger_api::policy::{File, PolicyView, VersionView};
use sigledger_core::Id;
use sigledger_core::text::{self, counted};
use sigledger_runtime::http::{Answer, Refusal, Segment, blocking, entry_at};
use sigledger_runtime::pages::kit::{Block, Button, Change, Field, Form, Page, Table, Text, Tone};
use sigledger_runtime::pages::visitor::Visitor;

use super::shared::{frame, version_link};
use super::{keys, rollout};
use crate::policy::pack::diff::{self, Changed};
use crate::policy::packs;

/// The most lines that are shown of one file, or of one file's diff.
const MAX_SHOWN_LINES: usize = 2000;

pub(crate) async fn list(visitor: Visitor, Segment(name): Segment<String>) -> Answer<Page> {
    let policy = packs::find_policy(&visitor.runtime, &visitor.caller, &name)?;
    let (versions, pager) = visitor.paged(policy.versions.iter().rev().collect(), "version")?;
    let rows = versions.into_iter().map(|version| {
        [
            version_link(&policy.name, version.version),
            keys::signer(&visitor, &version.key),
            Text::time(version.published_at).then(Text::entry(version.index)),
            targets(&visitor, &policy, version),
            changes(&policy, version).unwrap_or_default(),
        ]
    });
    let table =
        Table::new(["Version", "Signed by", "Published", "Assigned to", "Changes"], rows, "");
    Ok(frame(&visitor, &policy, "/versions").with(table).with_all(pager))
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
    let publisher = visitor.names().actor(Some(visitor.view.state()), &publisher);
    let facts = Block::known([
        ("Signed by", Some(keys::signer(&visitor, &version.key))),
        (
            "Published",
            Some(
                Text::time(version.published_at)
                    + format!(" by {publisher}, in ")
                    + Text::entry(version.index),
            ),
        ),
        ("Assigned to", Some(targets(&visitor, &policy, version))),
        ("Changes", changes(&policy, version)),
    ]);
    let void = version.compromised.then(|| {
        Block::notice(
            Tone::Bad,
            "Its key is compromised, so this version is void. Sign and assign another.",
        )
    });
    let files = files.iter().map(|file| {
        let text = text::decode(&file.content)
            .unwrap_or_else(|_| String::from_utf8_lossy(&file.content).into_owned());
        let lines: Vec<_> = text.lines().collect();
        let download = Button::new(
            format!("/policies/{name}/versions/{number}/{}", file.name),
            format!("Download {}", file.name),
        );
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
        .with_all(void)
        .with(Block::card("This version", [facts]))
        .with_all(files)
        .with_all(rollout::assignment_form(&visitor, &policy, Some(number))))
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
        Field::select(name, label, numbers.iter().map(|number| (number, number)))
            .value(now.to_string())
    };
    let fields = [pick("from", "From version", from), pick("to", "To version", to)];
    let same = changed.is_empty().then(|| {
        Block::notice(Tone::Neutral, format!("Versions {from} and {to} have the same files."))
    });
    Ok(frame(&visitor, &policy, "/diff")
        .with(Form::filter(format!("/policies/{}/diff", policy.name), fields, "Compare"))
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
        (diff::ABSENT, _) => format!("{new} is new"),
        (_, diff::ABSENT) => format!("{old} is gone"),
        _ => format!("{old} to {new}"),
    };
    let lines = Block::Diff(hunks.iter().take(MAX_SHOWN_LINES).map(line).collect());
    Block::card(
        title,
        cut(hunks.len(), "`sigledger policy diff` prints them all.").into_iter().chain([lines]),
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
    let all: Vec<_> = assignments.map(|assignment| rollout::target(visitor, assignment)).collect();
    if all.is_empty() { Text::muted("nobody") } else { Text::join(all, ", ") }
}

fn changes(policy: &PolicyView, version: &VersionView) -> Option<Text> {
    let (from, to) = (
        policy.versions.iter().rfind(|older| older.version < version.version)?.version,
        version.version,
    );
    Some(Text::link(
        format!("/policies/{}/diff?from={from}&to={to}", policy.name),
        format_args!("since v{from}"),
    ))
}
