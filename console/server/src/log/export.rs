//! Exports, which are evidence bundles and extracts. Creating an export appends an entry, and the
//! export is downloaded by that entry's index.

use std::collections::HashSet;
use std::io::{self, Write};
use std::time::Duration;

use axum::response::Response;
use sigledger_api::log::NewExport;
use sigledger_core::access::Role;
use sigledger_core::approval::{EXPORT_COUNTS_COMMANDS, ExportCommandsCounted, ExportDownloaded};
use sigledger_core::ledger::{ExportCreated, Extract};
use sigledger_core::{Actor, BlobRef, Draft, Receipt, Timestamp, VerifiedCheckpoint};
use sigledger_replay::Extent;
use sigledger_runtime::callers::Viewer;
use sigledger_runtime::http::{Answer, Refusal, entry_at, reading};
use sigledger_runtime::names::{self, commands_of};
use sigledger_store::{Proposal, Query, Term, View};
use sigledger_views::{Contents, ExtractSource, Selection, Sink, Window, write_extract};

use super::bundle::{Zip, write_all};
use super::context::LogContext;
use super::period::{coverage, refuse};
use super::recorded::{Label, Record, Recorded, check_exportable, sensor_of, take_turn};
use super::views;
use crate::witness::timestamps;

/// The most bundles that are sent at once.
pub(crate) const MAX_EXPORTS: usize = 4;
/// The most attempts to count a sensor's commands. An attempt fails if a command changes before the
/// count is appended.
const COUNT_ATTEMPTS: usize = 8;

/// Records an export. The index of its receipt names the export from then on.
pub(crate) async fn create(
    context: &LogContext,
    caller: &Viewer,
    new: &NewExport,
) -> Answer<Receipt> {
    if new.with_output {
        caller.principal.require(Role::Operator)?;
    }
    // Everything that would refuse the download is checked here, so that a refused export leaves no
    // entry.
    let propose = |view: &View, now| {
        let export = plan(view, now, new)?;
        drop(take_turn(context)?);
        Ok(proposal(view, caller.actor(), export))
    };
    for _ in 0..COUNT_ATTEMPTS {
        let receipts = match caller.append_each(new, propose).await {
            Err(refusal) if refusal.is_by(EXPORT_COUNTS_COMMANDS) => continue,
            receipts => receipts?,
        };
        return Ok(receipts.into_iter().next().ok_or(sigledger_store::Error::Empty)?);
    }
    Err(Refusal::busy("The sensor's commands kept changing. Nothing was recorded; try again."))
}

/// Streams the zip of the export that the entry `index` records.
pub(crate) async fn download(
    context: &LogContext,
    caller: &Viewer,
    index: u64,
    without_personal: bool,
) -> Answer<Response> {
    let view = context.ledger.view()?;
    let record = Record::find(&view, index)?;
    let contents = Contents::new(record.export.output, without_personal);
    let output = contents == Contents::WithOutput;
    if output {
        caller.principal.require(Role::Operator)?;
    }
    // An export holds data that otherwise only an admin may read, and its entry names only its
    // creator. A download by anyone else who is not an admin therefore gets an entry of its own.
    let is_on_record = entry_at(&view, index)?.body().actor == caller.actor();
    let needs_entry = output || !(is_on_record || caller.principal.role == Role::Admin);
    let recorded = Recorded::fetch(context, &view, record).await?;
    let (recorded, (selection, extent)) = reading(&view, move |view| {
        let selected = select(&view, &recorded.record)?;
        Ok((recorded, selected))
    })
    .await?;
    if needs_entry {
        let download = ExportDownloaded { export: index, output };
        context.append(Draft::about_ledger(caller.actor(), download)).await?;
    }
    let file_name = file_name(&recorded.record, without_personal);
    let label = Label { media_type: "application/zip", file_name, extent };
    Ok(recorded.send(&view, label, move |recorded, view, out| {
        write_zip(recorded, view, selection, contents.withheld(view.state()), out)
    }))
}

/// Returns the file name for a bundle or an extract.
fn file_name(record: &Record, without_personal: bool) -> String {
    let kind = if record.export.extract.is_some() { "extract" } else { "evidence" };
    format!("{kind}-{}{}.zip", record.size, if without_personal { "-without-personal" } else { "" })
}

/// Returns the entries that an extract selects, or `None` for a whole bundle, along with the period
/// and row count that the export really covers.
pub(crate) fn select(view: &View, record: &Record) -> Answer<(Option<Selection>, Extent)> {
    let (Record { export, coverage, .. }, size) = (record, record.size);
    let extent = |asked: Window, rows| asked.extent(*coverage, rows).map_err(refuse);
    let Some(of) = &export.extract else { return Ok((None, extent(Window::default(), size)?)) };
    let oldest = Query { limit: 1, ..Query::default() };
    let newest = Query { reverse: true, after: Some(size), ..oldest.clone() };
    let about = |subject: String| {
        let filters = vec![vec![Term::Subject(subject)]];
        view.search(&Query { filters, limit: usize::MAX, ..newest.clone() })
    };
    let (mut commands, mut identities) = (Vec::new(), Vec::new());
    let (run, asked): (Vec<u64>, _) = match of {
        Extract::Subject(subject) => {
            for command in commands_of(view, &[subject.to_string()]) {
                commands.extend(about(command)?);
            }
            let earlier = Selection::identities(view.state(), subject, size);
            let earlier: Vec<_> = earlier.iter().map(ToString::to_string).collect();
            for related in commands_of(view, &earlier).into_iter().chain(earlier) {
                identities.extend(about(related)?);
            }
            (about(subject.to_string())?.into_iter().rev().collect(), Window::default())
        }
        Extract::Period { since, until } => {
            let first = view.search(&Query { since: Some(*since), ..oldest })?.pop();
            let last = view.search(&Query { until: Some(*until), ..newest })?.pop();
            let run = Selection::period(first, last, size).collect();
            (run, Window::of_extract(*since, *until, *coverage))
        }
    };
    let keys = Selection::context(view.state(), &[&run[..], &commands, &identities].concat());
    let selection =
        Selection::new(of.clone(), run, &keys, size, true).with_related(commands, identities);
    let extent = extent(asked, selection.scope().entries)?;
    Ok((Some(selection), extent))
}

/// Builds the event that records the requested export, or refuses if the ledger cannot provide it.
fn plan(view: &View, now: Timestamp, new: &NewExport) -> Answer<ExportCreated> {
    let invalid = |detail| Err(Refusal::bad_request("json_invalid", detail));
    new.size.map_or(Ok(()), |size| check_exportable(view, size))?;
    let extract = match (&new.subject, new.since, new.until) {
        (None, None, None) => None,
        (Some(text), None, None) => Some(Extract::Subject(names::subject(view, now, text)?)),
        (Some(_), ..) => return invalid("Give `subject` or a period, and not both."),
        (None, since, until) => {
            let covered = coverage(view, now);
            Window::new(since, until).extent(covered, 0).map_err(refuse)?;
            // A period with no end must include the last entry, even if that entry is dated now.
            let end = covered.until.max(view.state().at() + Duration::from_millis(1));
            let since = since.unwrap_or(Timestamp::from_millis(0));
            Some(Extract::Period { since, until: until.unwrap_or(end) })
        }
    };
    match (&new.view, &extract) {
        (Some(_), Some(_)) => return invalid("An extract has no `view`. Export the whole ledger."),
        (Some(planned), None) => views::check_planned(view, now, new.size, planned)?,
        (None, _) => {}
    }
    Ok(ExportCreated { size: new.size, extract, output: new.with_output })
}

/// Builds the proposal for an export. A sensor's extract is followed, in the same commit, by a
/// count of the sensor's commands, which shows that the extract has them all.
fn proposal(view: &View, actor: Actor, export: ExportCreated) -> Proposal {
    let counted = sensor_of(&export).map(|sensor| {
        let entries = view.state().approvals().command_entries(&sensor);
        Draft::about_ledger(actor.clone(), ExportCommandsCounted { sensor, entries })
    });
    counted.into_iter().fold(Draft::about_ledger(actor, export).into(), Proposal::draft)
}

fn write_zip(
    Recorded { record, checkpoint, witnessed, stamp, notes, .. }: &Recorded,
    view: &View,
    selection: Option<Selection>,
    withheld: HashSet<BlobRef>,
    out: impl Write,
) -> anyhow::Result<()> {
    let (mut zip, signed) = (Zip::new(out, record.size), checkpoint.clone().into());
    let sink: &mut dyn Sink = &mut zip;
    let own = stamp.clone().map(Ok);
    if let Some(selection) = selection {
        let holder = &mut Exported { view, checkpoint };
        write_extract(&selection, &signed, witnessed, &withheld, holder, sink)?;
        sink.timestamps(own)?;
    } else {
        sink.checkpoint(&signed, witnessed)?;
        let earlier = timestamps::within(notes, &signed);
        sink.timestamps(earlier.map(|stamp| stamp.map_err(io::Error::other)).chain(own))?;
        write_all(view, record.size, withheld, sink)?;
    }
    zip.finish()
}

/// The part of the ledger that an export covers.
struct Exported<'a> {
    view: &'a View,
    checkpoint: &'a VerifiedCheckpoint,
}

impl ExtractSource for Exported<'_> {
    fn lines(
        &mut self,
        indexes: &[u64],
        each: &mut dyn FnMut(&[u8]) -> io::Result<()>,
    ) -> io::Result<()> {
        let line = |index: &u64| self.view.entry(*index).map_err(io::Error::other);
        indexes.iter().try_for_each(|index| each(line(index)?.as_bytes()))
    }

    fn proof(&self, index: u64) -> io::Result<String> {
        Ok(self.view.receipt_under(index, self.checkpoint).map_err(io::Error::other)?.proof)
    }

    fn blob(&self, address: BlobRef) -> io::Result<Option<Vec<u8>>> {
        self.view.blob(address).map_err(io::Error::other)
    }
}
