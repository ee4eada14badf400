//! Entries in the formats that spreadsheets and SIEMs read. The same evidence gives the same bytes.

mod cef;
mod csv;
mod filter;
mod ocsf;
mod period;
mod record;
mod syslog;

use std::io::{BufWriter, Write};

pub use filter::Filter;
pub use period::{Coverage, Extent, PERIOD_COVERED, Window};
pub use record::Record;

use crate::{Failure, Kind, Names, Options, Report, Source, replay};

/// A way to write entries.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
#[non_exhaustive]
pub enum Format {
    /// JSON Lines
    Jsonl,
    /// CSV, for a spreadsheet
    Csv,
    /// OCSF 1.8.0, one event a line
    Ocsf,
    /// ArcSight's Common Event Format
    Cef,
    /// RFC 5424, with structured data
    Syslog,
}

impl Format {
    /// One entry, with no line end.
    pub fn line(self, record: &Record<'_>) -> String {
        match self {
            Self::Jsonl => record::one_line(record),
            Self::Csv => csv::row(record),
            Self::Ocsf => record::one_line(&ocsf::event(record)),
            Self::Cef => cef::line(record),
            Self::Syslog => syslog::line(record),
        }
    }

    /// One entry as an RFC 5424 message, whose text is the line of any other format.
    pub fn in_syslog(self, record: &Record<'_>) -> String {
        match self {
            Self::Syslog => self.line(record),
            _ => format!("{} - {}", syslog::header(record), self.line(record)),
        }
    }

    /// The media type of a file of such lines.
    pub fn media_type(self) -> &'static str {
        match self {
            Self::Jsonl | Self::Ocsf => "application/x-ndjson",
            Self::Csv => "text/csv; charset=utf-8",
            Self::Cef | Self::Syslog => "text/plain; charset=utf-8",
        }
    }
}

/// Replays the evidence, and writes each entry that the filter takes to `spool` as it goes by.
///
/// Nothing in `spool` is proved until the report is valid, so hand it to nobody before then.
/// A valid report has the export's [`Extent`].
pub fn export(
    source: &Source,
    options: &Options,
    format: Format,
    filter: &Filter,
    progress: impl FnMut(u64, u64),
    spool: impl Write,
) -> Report {
    let mut names = if filter.without_personal { Names::new(|_| None) } else { Names::of(source) };
    let (mut sieve, mut spool, mut rows) = (filter.sieve(source), BufWriter::new(spool), 0);
    let (mut written, end) = match format {
        Format::Csv => (spool.write_all(csv::HEADER.as_bytes()), "\r\n"),
        _ => (Ok(()), "\n"),
    };
    let mut report = replay(source, options, progress, |seen| {
        names.see(seen);
        if written.is_ok() && sieve.takes(seen, &names) {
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
        let extent = written.and_then(|()| Coverage::of(&report)?.extent(filter.window, rows));
        match extent.and_then(|extent| sieve.finish(&report).map(|()| extent)) {
            Ok(extent) => report.exported = Some(extent),
            Err(failure) => report.fail(failure),
        }
    }
    report
}
