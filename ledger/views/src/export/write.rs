//! Writes an export while the evidence is replayed.

use std::io::{BufWriter, Write};

use sigledger_replay::{EvidenceSource, Failure, Kind, Options, Report, replay};

use super::{Filter, Format, Record, csv};
use crate::Names;

/// Replays the evidence, and writes each entry that the filter selects to `spool`.
///
/// Nothing in `spool` is proven until the report is valid, so show it to nobody before then. In a
/// valid report, [`Report::exported`] says what was written.
pub fn export(
    source: &dyn EvidenceSource,
    options: &Options,
    format: Format,
    filter: &Filter,
    progress: impl FnMut(u64, u64),
    spool: impl Write,
) -> Report {
    let mut names = if filter.without_personal { Names::new(|_| None) } else { Names::of(source) };
    let (mut active_filter, mut spool, mut rows) =
        (filter.apply_to(source), BufWriter::new(spool), 0);
    let (mut written, end) = match format {
        Format::Csv => (spool.write_all(csv::HEADER.as_bytes()), "\r\n"),
        _ => (Ok(()), "\n"),
    };
    let mut report = replay(source, options, progress, |seen| {
        names.see(seen);
        if written.is_ok() && active_filter.takes(seen, &names) {
            let record =
                Record::new(options.key.first_origin(), seen.entry, seen.leaf, seen.state, &names);
            written = write!(spool, "{}{end}", format.line(&record));
            rows += 1;
        }
    });
    let written = written.and_then(|()| spool.flush()).map_err(|error| {
        Failure::new(Kind::Unreadable, format_args!("cannot write the export: {error}"))
    });
    if report.failure.is_none() {
        let extent = written.and_then(|()| filter.window.extent(report.coverage()?, rows));
        match extent.and_then(|extent| active_filter.finish(&report).map(|()| extent)) {
            Ok(extent) => report.exported = Some(extent),
            Err(failure) => report.fail(failure),
        }
    }
    report
}
