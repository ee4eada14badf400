//! The page of one export: its files, and how to verify them.

use sigledger_core::Entry;
use sigledger_core::access::Role;
use sigledger_core::ledger::{ExportCreated, Extract};
use sigledger_replay::Extent;
use sigledger_runtime::http::{Answer, Refusal, Segment, entry_at};
use sigledger_runtime::pages::entries;
use sigledger_runtime::pages::kit::{
    Block, Button, Dialog, Field, Form, Icon, Page, Text, Tone, url,
};
use sigledger_runtime::pages::visitor::Visitor;
use sigledger_store::Query;
use sigledger_views::Window;

use super::period::{Covered, in_file_name, in_words, picked, typed};
use crate::log::export;
use crate::log::period::refuse;
use crate::log::recorded::{Record, check_exportable};

pub(super) const PATH: &str = "/exports";
/// The field that tells a period with two open ends from a query that asks for no period.
const CHANGED: &str = "changed";
const FORMATS: [(&str, &str); 5] = [
    ("csv", "CSV"),
    ("jsonl", "JSON Lines"),
    ("ocsf", "OCSF"),
    ("cef", "CEF"),
    ("syslog", "Syslog"),
];

/// The files of one export, for one period.
struct Files {
    index: u64,
    /// The values of `from` and `to` that ask for the period.
    ends: [String; 2],
}

pub(super) async fn show(visitor: Visitor, Segment(index): Segment<u64>) -> Answer<Page> {
    visitor.reading(move |visitor| page(visitor, index)).await
}

/// The name under which the pages offer an export's evidence. A whole ledger holds more than the
/// period, so its name says that it is the evidence for that period.
pub(super) fn evidence_name(record: &Record, extent: Extent, without_personal: bool) -> String {
    let kind = if record.export.extract.is_some() { "extract" } else { "evidence" };
    let without = if without_personal { "-without-personal" } else { "" };
    format!("{kind}-{}-for-{}{without}.zip", record.size, in_file_name(extent))
}

/// Returns the period that the visitor asks for and its entries' count. An extract has its own period.
pub(super) fn extent(visitor: &Visitor, record: &Record, window: Window) -> Answer<Extent> {
    if record.export.extract.is_some() || window == Window::default() {
        return Ok(export::select(&visitor.view, record)?.1);
    }
    let all =
        Query { reverse: true, after: Some(record.size), limit: usize::MAX, ..Query::default() };
    let rows =
        visitor.view.search(&Query { since: window.from, until: window.until, ..all })?.len();
    window.extent(record.coverage, rows as u64).map_err(refuse)
}

pub(super) fn find(visitor: &Visitor, index: u64) -> Answer<(Entry, ExportCreated)> {
    let entry =
        (index < visitor.view.size()).then(|| entry_at(&visitor.view, index)).transpose()?;
    let export = entry.as_ref().and_then(|entry| entry.event().get::<ExportCreated>().cloned());
    entry.zip(export).ok_or_else(|| Refusal::not_found(format!("Entry {index} is not an export.")))
}

pub(super) fn contents(visitor: &Visitor, export: &ExportCreated) -> Text {
    let held = match (&export.extract, export.size) {
        (None, None) => "The whole ledger".into(),
        (None, Some(size)) => format!("The first {size} entries").into(),
        (Some(Extract::Subject(subject)), _) => {
            Text::plain("The entries about ") + entries::subject(visitor, subject)
        }
        (Some(Extract::Period { since, until }), _) => {
            let first = visitor.view.state().keys().first().map(|first| first.at);
            let since = first.filter(|_| since.millis() == 0).unwrap_or(*since);
            format!("The entries of {}", in_words(since, *until)).into()
        }
    };
    held + if export.output { ", with the output of commands" } else { "" }
}

fn page(visitor: &Visitor, index: u64) -> Answer<Page> {
    let (entry, export) = find(visitor, index)?;
    let record = Record::find(&visitor.view, index)?;
    let made = Text::plain("Made ")
        + entry.body().at
        + " by "
        + entries::actor(visitor, &entry.body().actor);
    let mut page = visitor.page(format_args!("Export {index}")).under(PATH, "Exports").lead(made);
    if let Err(gone) = check_exportable(&visitor.view, record.size) {
        let banner =
            Block::banner(Tone::Bad, "This export can no longer be downloaded", gone.to_string());
        return Ok(page.actions([Button::primary(PATH, "New export")]).with(banner));
    }
    let is_asked = ["from", "to", CHANGED].iter().any(|name| visitor.input.has(name));
    let covered = match picked(&visitor.runtime, &entry)?.filter(|_| !is_asked) {
        Some(period) => Covered::of(period, record.coverage, ["from", "to"]),
        None => Covered::read(&visitor.input, record.coverage),
    };
    let covered = match covered {
        Ok(covered) => covered,
        Err(refusal) => {
            page = page.refused(refusal);
            Covered::default()
        }
    };
    let extent = extent(visitor, &record, covered.window)?;
    let files = Files { index, ends: typed(covered.window) };
    let mut cards = vec![files.evidence(visitor, &export)];
    if export.extract.is_none() {
        let change = Form::filter(format!("{PATH}/{index}"), files.period_fields(), "Change");
        page = page.actions([Dialog::new("Change the period", [change.into()])]);
        cards.extend([files.entries(), files.report()]);
    }
    let is_running = extent.until >= record.coverage.until || covered.is_running;
    let verify = verify(visitor, &record, &evidence_name(&record, extent, false));
    Ok(page
        .with(banner(extent, export.extract.is_some(), is_running))
        .with(Block::Columns(cards))
        .with(verify))
}

/// Says which period the files are for, and how much happened in it.
fn banner(extent: Extent, is_extract: bool, is_running: bool) -> Block {
    let holder = if is_extract { "This extract" } else { "This period" };
    let (tone, mut text) = match extent.rows {
        0 => (Tone::Warning, Text::plain(format_args!("{holder} has no entries."))),
        1 => (Tone::Neutral, Text::plain(format_args!("{holder} has 1 entry."))),
        rows => (Tone::Neutral, Text::plain(format_args!("{holder} has {rows} entries."))),
    };
    if is_running {
        text = text
            + " It ends at "
            + extent.until
            + ", where the export ends. Anything later needs a new export.";
    }
    Block::banner(tone, in_words(extent.from, extent.until), text)
}

/// Says how to verify the evidence. Evidence knows no key that came after it, so an export from
/// before a rotation needs the key of its own time.
fn verify(visitor: &Visitor, record: &Record, name: &str) -> Block {
    let state = visitor.view.state();
    let key = state.key_at(record.size);
    let (argument, advice) = if key == state.ledger_key() {
        let advice = Text::plain("Use the ")
            + Text::code("ledger.vkey")
            + " that an admin handed you. It is in the console's data folder, and its key id is "
            + Text::code(key.id())
            + ".";
        ("ledger.vkey".to_owned(), advice)
    } else {
        let advice = Text::strong(
            "The ledger's key has changed since this export, so today's key does not verify it.",
        ) + " The command has the key of that time. Check that it matches the "
            + Text::code("ledger.vkey")
            + " that an admin handed you then, or make a new export.";
        (format!("'{}'", key.to_string().replace('\'', r"'\''")), advice)
    };
    let partial = if record.export.extract.is_some() { " --partial" } else { "" };
    let why = " Never rely on a key from these pages alone: a console that forged the evidence would offer a key to match.";
    let command = format!("sigledger-verify {name} --key {argument}{partial}");
    Block::card("Verify the evidence", [Block::Secret(command), Block::text(advice + why)])
}

impl Files {
    fn evidence(&self, visitor: &Visitor, export: &ExportCreated) -> Block {
        let about = match export.extract {
            None => {
                ", signed. It proves the other two files, and also holds what happened outside the period."
            }
            Some(_) => {
                ", each with its proof. The verifier checks the proofs of an extract, but not the ledger's rules."
            }
        };
        let whole = Button::primary(self.path("bundle", ("", "")), "Download evidence")
            .icon(Icon::Download);
        let without =
            Button::new(self.path("bundle", ("without_personal", "true")), "Without personal data");
        let personal = "Personal data is operators' names and e-mail addresses, passkeys' names, \
            sensors' addresses and the output of commands.";
        let buttons = if export.output && !visitor.has(Role::Operator) {
            Block::actions([without])
        } else {
            Block::actions([whole, without])
        };
        Block::card(
            "Evidence",
            [
                Block::text(contents(visitor, export) + about),
                buttons,
                Block::text(Text::muted(personal)),
            ],
        )
    }

    fn entries(&self) -> Block {
        let fields = vec![
            Field::select("as", "Format", FORMATS),
            Field::line("type", "Only these types").hint("Such as sensor.*"),
            Field::line("subject", "Only about").hint("Names or ids"),
        ];
        let csv =
            Button::new(self.path("entries", ("as", "csv")), "Download CSV").icon(Icon::Download);
        let more = Dialog::new("Other formats", [self.form("entries", fields, "Download")]);
        let about = "The period's entries, one in each row, for a spreadsheet or a SIEM.";
        Block::card("Entries", [Block::text(about), Block::Actions(vec![csv.into(), more.into()])])
    }

    fn report(&self) -> Block {
        let formats = [("page", "Show it here"), ("html", "HTML file"), ("json", "JSON file")];
        let form =
            self.form("report", vec![Field::select("as", "Format", formats)], "Make the report");
        let file = Button::new(self.path("report", ("as", "html")), "Download report")
            .icon(Icon::Download);
        let open = Button::new(self.path("report", ("", "")), "Open");
        let about = "The verdict, the exceptions, and the evidence for controls of ISO 27001, SOC 2, \
            NIST 800-53, PCI DSS and the EU CRA. It is not a finding of compliance.";
        let actions = vec![
            file.into(),
            open.into(),
            Dialog::new("Options", [form]).title("Report options").into(),
        ];
        Block::card("Audit report", [Block::text(about), Block::Actions(actions)])
    }

    fn form(&self, file: &str, mut fields: Vec<Field>, button: &str) -> Block {
        let losses = [
            ("", "Stop"),
            ("history-abandoned", "Accept lost history"),
            ("content-missing", "Accept missing content"),
            ("history-abandoned,content-missing", "Accept both"),
        ];
        fields.extend(self.period_fields());
        fields.push(
            Field::select("allow", "If something is missing", losses)
                .causes(&["evidence_incomplete"]),
        );
        fields.push(Field::checkbox("without_personal", "Show operators by id, not by name"));
        Form::filter(format!("{PATH}/{}/{file}", self.index), fields, button).into()
    }

    fn period_fields(&self) -> [Field; 3] {
        let [from, to] = &self.ends;
        [
            Field::hidden(CHANGED, "1"),
            Field::time("from", "From (UTC)").value(from).hint("Empty means from the start."),
            Field::time("to", "To the end of (UTC)")
                .value(to)
                .hint("Empty means to the export's end."),
        ]
    }

    fn path(&self, file: &str, more: (&str, &str)) -> String {
        let [from, to] = &self.ends;
        url(&format!("{PATH}/{}/{file}", self.index), &[more, ("from", from), ("to", to)])
    }
}
