//! The page that shows what changed between two moments.

use std::collections::HashSet;
use std::sync::Arc;

use axum::Extension;
use sigledger_runtime::http::{Answer, Refusal};
use sigledger_runtime::pages::kit::{
    Action, Block, Button, Dialog, Form, Page, Table, Text, Tone, natural, url,
};
use sigledger_runtime::pages::visitor::Visitor;
use sigledger_views::{Changed, Difference, StateAt, compare, read_time};

use super::layout::{CHANGES, kind, page, slider, sliders, time_field};
use super::moment::{Asked, Moment};
use super::replay::{Replays, Turn, Unfinished};
use super::sensors::{self, IN_BETWEEN};
use super::summary::{by_status, headline, passkey_change, sentences, status, what_happened};
use super::words::{Kind, fact, is_blank, label, name_of, said, shown};
use crate::log::pages::days::day;

/// How many changed subjects are listed, until the visitor asks for all.
const FIRST_ROWS: usize = 6;
/// How many new subjects of each kind are named.
const FIRST_NAMES: usize = 3;
/// The facts that the row of a new subject shows. Its dialog has the rest.
const LEADING: [&str; 8] = [
    "status",
    "expired_because",
    "blocked_because",
    "role",
    "labels",
    "assigned_policy",
    "newest_version",
    "kind",
];

/// The two moments that are compared, as one visitor sees them.
struct Span<'a> {
    visitor: &'a Visitor,
    from: &'a Moment,
    to: &'a Moment,
}

pub(crate) async fn show(visitor: Visitor, Extension(replays): Extension<Arc<Replays>>) -> Page {
    let fields = [
        time_field(&visitor.input, "from", "From (UTC)", "from_entry")
            .hint("A day means its start. Empty means today."),
        time_field(&visitor.input, "to", "To (UTC)", "to_entry")
            .hint("A day means its end. Empty means now."),
    ];
    let answer = replays.run(&visitor, answer).await;
    page(&visitor, Form::filter(CHANGES, fields, "Compare"), answer)
}

fn answer(visitor: &Visitor, turn: &Turn) -> Answer<Result<Vec<Block>, Unfinished>> {
    let from = match Asked::read(visitor, "from", "from_entry")? {
        Asked::Now => Asked::Start(read_time(&day(visitor.now())).map_err(Refusal::internal)?),
        asked => asked.as_start(visitor),
    };
    let to = Asked::read(visitor, "to", "to_entry")?;
    let mut moments = [Moment::find(visitor, from, "from")?, Moment::find(visitor, to, "to")?];
    moments.sort_by_key(|moment| (moment.index, moment.at));
    let [from, to] = &moments;
    let states = (turn.after(&visitor.view, from.index)?, turn.after(&visitor.view, to.index)?);
    let (old, new) = match states {
        (Ok(old), Ok(new)) => (old, new),
        (Err(unfinished), _) | (_, Err(unfinished)) => return Ok(Err(unfinished)),
    };
    let names = visitor.names();
    let before = StateAt { state: &old, at: from.at, names: &names };
    let after = StateAt { state: &new, at: to.at, names: &names };
    let mut found = compare(&before, &after).map_err(Refusal::internal)?;
    sensors::explain(&mut found, &old, &new);
    for same_kind in found.chunk_by_mut(|one, other| one.kind == other.kind) {
        same_kind.sort_by_cached_key(|one| natural(&name_of(&after, one.kind, &one.id)));
    }

    let ends = [
        slider(visitor, "from_entry", "Slide the start", from.index),
        slider(visitor, "to_entry", "Slide the end", to.index),
    ];
    let mut blocks = vec![sliders(&visitor.input, ends)];
    blocks.extend(from.notices().chain(to.notices()));
    blocks.extend(Span { visitor, from, to }.blocks(&found)?);
    Ok(Ok(blocks))
}

impl Span<'_> {
    fn blocks(&self, found: &[Difference]) -> Answer<Vec<Block>> {
        let visitor = self.visitor;
        let (new, changed): (Vec<_>, Vec<_>) = found.iter().partition(|one| one.is_new);
        let mut when = Text::plain("From ") + self.from.text() + " to " + self.to.text() + ". ";
        if self.from.index < self.to.index {
            when = when + Text::link(self.entries(None), "See the entries between");
        }
        if found.is_empty() {
            return Ok(vec![Block::banner(Tone::Neutral, "Nothing differs", when)]);
        }
        let summary = sentences(visitor, &changed, &new).then(when);
        let mut blocks =
            vec![Block::banner(Tone::Neutral, headline(changed.len(), new.len()), summary)];

        let kind = kind(&visitor.input)?;
        if kind.is_some() || visitor.input.flag("page") {
            let wanted = changed.into_iter().chain(new);
            let wanted = wanted.filter(|one| kind.is_none_or(|kind| kind.name == one.kind));
            let (rows, pager) = visitor.paged(wanted.collect(), "row")?;
            let back = visitor.here_with(&[("kind", ""), ("page", "")]);
            let filter = kind.map_or_else(|| "Full list".to_owned(), Kind::heading);
            blocks.extend([Block::Text(Text::filter_chip(back, filter)), self.table(&rows).into()]);
            blocks.extend(pager);
            return Ok(blocks);
        }
        if !changed.is_empty() {
            // If there are too many, one row stands for all that changed alike.
            let (mut first, mut seen) = (changed.clone(), HashSet::new());
            if first.len() > FIRST_ROWS {
                first.retain(|one| seen.insert((one.kind, what_happened(one))));
                first.truncate(FIRST_ROWS);
            }
            let mut total =
                Text::plain(format_args!("{} of {} shown. ", first.len(), changed.len()));
            if first.len() < changed.len() {
                total = total + Text::link(visitor.here_with(&[("page", "1")]), "Show all");
            }
            blocks.extend([Block::Heading("Changed"), self.table(&first).total(total).into()]);
        }
        if !new.is_empty() {
            let rows =
                new.chunk_by(|one, other| one.kind == other.kind).map(|all| self.new_row(all));
            blocks.extend([
                Block::Heading("New"),
                Table::new(["What", "Status", "Names"], rows, "").into(),
            ]);
        }
        Ok(blocks)
    }

    fn table(&self, rows: &[&Difference]) -> Table {
        let row = |one: &&Difference| {
            let kind = Kind::of(one.kind);
            let change = match (one.is_new, one.is_gone) {
                (true, _) => Text::chip("new"),
                (_, true) => Text::chip("removed"),
                _ => Text::chip("changed"),
            };
            [
                kind.icon() + kind.link(self.visitor, &one.id),
                Text::muted(kind.title),
                change,
                what_differs(one),
            ]
        };
        let menu = |one: &&Difference| -> [Action; 2] {
            [details(one).into(), Button::new(self.entries(Some(one)), "See its entries").into()]
        };
        let columns = ["Name", "Kind", "Change", "What differs"];
        Table::new(columns, rows.iter().map(row), "None of these changed.")
            .menus(rows.iter().map(menu))
    }

    /// One row for all the new subjects of a kind.
    fn new_row(&self, all: &[&Difference]) -> [Text; 3] {
        let kind = Kind::of(all[0].kind);
        let list = self.visitor.here_with(&[("kind", kind.name)]);
        let statuses = all.iter().filter_map(|one| Some(said("status", &status(one)?.after)));
        let names = all.iter().take(FIRST_NAMES).map(|one| kind.link(self.visitor, &one.id));
        let more = all.len().checked_sub(FIRST_NAMES).filter(|more| *more > 0);
        [
            kind.icon() + Text::link(list, kind.counted(all.len())),
            by_status(statuses).into(),
            Text::join(names, ", ")
                + more.map(|more| format!(" and {more} more")).unwrap_or_default(),
        ]
    }

    /// The address of the entries between the two moments, or of those about one subject.
    fn entries(&self, about: Option<&Difference>) -> String {
        let [past, through] = [self.from, self.to].map(|moment| moment.index.to_string());
        let about = about.filter(|one| one.kind != "ledger");
        let mentions = about.map(|one| format!("{}:{}", one.kind, one.id)).unwrap_or_default();
        url("/ledger", &[("mentions", &mentions), ("past", &past), ("through", &through)])
    }
}

fn what_differs(one: &Difference) -> Text {
    if one.is_new {
        let leading = (one.facts.iter()).filter(|Changed { name, after, .. }| {
            LEADING.contains(&name.as_str()) && !is_blank(after)
        });
        return Text::join(leading.map(|new| fact(&new.name, shown(&new.name, &new.after))), " · ");
    }
    let line = |changed: &Changed| {
        if changed.name == "passkey_labels" {
            return Text::plain(format_args!("A passkey was {}", passkey_change(changed)));
        }
        if changed.name == IN_BETWEEN {
            return fact(IN_BETWEEN, shown(IN_BETWEEN, &changed.after));
        }
        let [before, after] = sides(changed);
        fact(&changed.name, before + " → " + after)
    };
    if one.facts.is_empty() {
        let names: Vec<_> = one.stored.iter().map(|field| label(&field.name)).collect();
        return Text::muted("Other details: ") + names.join(", ");
    }
    one.facts.iter().map(line).fold(Text::default(), Text::then)
}

/// A dialog with every fact and every stored field that differs.
fn details(one: &Difference) -> Dialog {
    let table = |all: &[Changed]| {
        let row = |changed: &Changed| {
            [Text::plain(label(&changed.name))].into_iter().chain(sides(changed))
        };
        Block::from(Table::new(["What", "Before", "After"], all.iter().map(row), ""))
    };
    let facts = (!one.facts.is_empty()).then(|| table(&one.facts));
    let stored = (!one.stored.is_empty()).then(|| Block::Folded {
        title: "As the console stores it".to_owned(),
        open: one.facts.is_empty(),
        blocks: vec![table(&one.stored)],
    });
    Dialog::new("All details", facts.into_iter().chain(stored))
}

fn sides(Changed { name, before, after }: &Changed) -> [Text; 2] {
    [shown(name, before), shown(name, after)]
}
