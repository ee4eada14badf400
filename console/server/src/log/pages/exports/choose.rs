//! The page on which an export is made, and past ones are listed.

use axum::extract::State;
use axum::response::Redirect;
use sigledger_api::log::NewExport;
use sigledger_core::EventType;
use sigledger_core::access::Role;
use sigledger_core::ledger::ExportCreated;
use sigledger_core::text::counted;
use sigledger_runtime::http::{Answer, entry_of};
use sigledger_runtime::pages::entries;
use sigledger_runtime::pages::kit::{
    Block, Dialog, Field, Form, Icon, Input, Page, Table, Text, Tone,
};
use sigledger_runtime::pages::visitor::Visitor;
use sigledger_store::{Query, Term};
use sigledger_views::Window;

use super::files::{PATH, contents, find};
use super::period::{self, Covered, in_words, last_whole};
use crate::log::context::Shared;
use crate::log::export;
use crate::log::pages::days::{day, minute};
use crate::log::period::coverage;

/// The calendar periods on offer, each with its value, its label and its length in months.
const CALENDAR: [(&str, &str, u32); 2] =
    [("month", "Last month", 1), ("quarter", "Last quarter", 3)];
const EXTRACT: &str = "An extract holds only these entries, each with its proof. It is for someone \
    who may not see the rest of the ledger, and has no CSV or report.";

pub(super) fn page(visitor: &Visitor) -> Answer<Page> {
    let subject = visitor.input.text("subject");
    let about = Field::line("subject", "Name")
        .value(subject)
        .hint("Such as web-1 or policy:baseline. A sensor comes with its commands.")
        .causes(&["not_found", "name_ambiguous"]);
    let about = [Block::text(EXTRACT), form(visitor, "subject", vec![about], "Make the extract")];
    let of_days =
        [Block::text(EXTRACT), form(visitor, "period", days(visitor).into(), "Make the extract")];
    let of_days = Dialog::new("Extract some days", of_days);

    let page = visitor
        .page("Exports")
        .lead("Files that an auditor can check with no access to this console.");
    let page = if subject.is_empty() {
        page.actions([Dialog::new("Extract one sensor or person", about), of_days])
    } else {
        page.actions([of_days]).with(Block::card("Extract one sensor or person", about))
    };
    Ok(page.with(periods(visitor)?).with(Block::Heading("Past exports")).with_all(past(visitor)?))
}

pub(super) async fn create(State(context): Shared, visitor: Visitor) -> Answer<Redirect> {
    let (input, now) = (&visitor.input, visitor.now());
    let covered = coverage(&visitor.view, now);
    let mut new = NewExport { with_output: input.flag("output"), ..NewExport::default() };
    let mut picked = None;
    match (input.text("of"), input.text("period")) {
        ("subject", _) => new.subject = Some(input.required("subject")?),
        ("period", _) => {
            input.required::<String>("from")?;
            let window = Covered::read(input, covered)?.window;
            (new.since, new.until) = (window.from, window.until);
        }
        (_, "days") => {
            input.required::<String>("from")?;
            picked = Some(Covered::read(input, covered)?.window);
        }
        (_, "" | "all") => {}
        (_, chosen) => {
            let known = CALENDAR.into_iter().find(|(value, ..)| *value == chosen);
            let (.., months) = known.ok_or_else(|| Input::refuse("period", "pick a period"))?;
            picked = Some(Covered::of(last_whole(months, now)?, covered, ["period"; 2])?.window);
        }
    }
    let receipt = export::create(&context, &visitor.caller()?, &new).await?;
    if let Some(picked) = picked {
        period::save(&context, &entry_of(&receipt)?, picked).await?;
    }
    Ok(Redirect::to(&format!("{PATH}/{}", receipt.index)))
}

fn periods(visitor: &Visitor) -> Answer<Block> {
    let began = coverage(&visitor.view, visitor.now()).from;
    let (mut options, mut usual) = (Vec::new(), None);
    for (value, label, months) in CALENDAR {
        let Window { from: Some(from), until: Some(until), .. } =
            last_whole(months, visitor.now())?
        else {
            continue;
        };
        let early = if until <= began { ", before the ledger began" } else { "" };
        usual = usual.or((until > began).then_some(value));
        options.push((value, label, in_words(from, until) + early));
    }
    options.push(("days", "A range of days", "From one day to another, in UTC".to_owned()));
    options.push(("all", "Everything", format!("Since {}", minute(began))));
    let period = Field::radios("period", "Pick a period", options).value(usual.unwrap_or("all"));
    let fields = [period].into_iter().chain(days(visitor)).collect();
    let gives = "You get the signed evidence, a CSV of the period's entries and an audit report.";
    Ok(Block::card("New export", [Block::text(gives), form(visitor, "all", fields, "Export")]))
}

fn days(visitor: &Visitor) -> [Field; 2] {
    let today = day(visitor.now());
    [
        Field::date("from", "First day (UTC)")
            .optional()
            .value(&today)
            .hint(format!("In UTC, today is {today}.")),
        Field::date("to", "Last day (UTC)").optional().hint("Empty means until now."),
    ]
}

fn form(visitor: &Visitor, of: &str, mut fields: Vec<Field>, button: &str) -> Block {
    fields.push(Field::hidden("of", of));
    if visitor.has(Role::Operator) {
        fields.push(Field::checkbox("output", "Include the released output of commands"));
    }
    Form::post(PATH, fields, button).into()
}

fn past(visitor: &Visitor) -> Answer<Vec<Block>> {
    let filters = vec![vec![Term::Type(ExportCreated::NAME.into())]];
    let query = Query { filters, reverse: true, limit: usize::MAX, ..Query::default() };
    let all = visitor.view.search(&query)?;
    let total = counted(all.len() as u64, "export");
    let (indexes, pager) = visitor.paged(all, "export")?;
    let row = |index| {
        let (entry, export) = find(visitor, index)?;
        let held = match period::picked(&visitor.runtime, &entry)? {
            Some(Window { from: Some(from), until, .. }) => {
                let period = in_words(from, until.unwrap_or(entry.body().at));
                let output = if export.output { ", with the output of commands" } else { "" };
                Text::plain(period).then(Text::muted(format_args!(
                    "CSV and report. The evidence is the whole ledger{output}."
                )))
            }
            _ => contents(visitor, &export),
        };
        let link = Text::link(format!("{PATH}/{index}"), format_args!("Export {index}"));
        Ok([
            Text::icon(Tone::Neutral, Icon::Download) + link,
            held,
            Text::ago(entry.body().at),
            entries::actor(visitor, &entry.body().actor),
        ])
    };
    let rows = indexes.into_iter().map(row).collect::<Answer<Vec<_>>>()?;
    let empty = "Nothing has been exported yet. Pick a period above.";
    let table = Table::new(["Export", "Contents", "Made", "By"], rows, empty).total(total);
    Ok([table.into()].into_iter().chain(pager).collect())
}
