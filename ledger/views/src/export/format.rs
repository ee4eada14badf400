//! The list of export formats.

use super::record::{self, Record};
use super::{cef, csv, ocsf, syslog};

/// A format in which entries can be exported.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "clap", derive(clap::ValueEnum))]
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
    /// Formats one entry, with no line end.
    pub fn line(self, record: &Record<'_>) -> String {
        match self {
            Self::Jsonl => record::one_line(record),
            Self::Csv => csv::row(record),
            Self::Ocsf => record::one_line(&ocsf::event(record)),
            Self::Cef => cef::line(record),
            Self::Syslog => syslog::line(record),
        }
    }

    /// Formats one entry as an RFC 5424 syslog message, whose text is the entry's line in this
    /// format.
    pub fn in_syslog(self, record: &Record<'_>) -> String {
        match self {
            Self::Syslog => self.line(record),
            _ => format!("{} - {}", syslog::header(record), self.line(record)),
        }
    }

    /// Returns the media type of a file in this format.
    pub fn media_type(self) -> &'static str {
        match self {
            Self::Jsonl | Self::Ocsf => "application/x-ndjson",
            Self::Csv => "text/csv; charset=utf-8",
            Self::Cef | Self::Syslog => "text/plain; charset=utf-8",
        }
    }
}
