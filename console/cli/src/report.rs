//! `sigledger report`: saves an audit report or a list of entries. The file gets its final name
//! only when it is complete and on disk.

use std::io;
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use clap::Args;
use serde_json::json;
use sigledger_api::log::{NewExport, PlannedView, ViewQuery};
use sigledger_core::Receipt;
use sigledger_host as host;
use sigledger_replay::{Failure, LOSSES};
use sigledger_views::{Filter, Window, absolute_time, format_of, read_time};

use crate::export::fetch;
use crate::output;
use crate::session::{Connection, Session};

const FORMATS: [&str; 7] = ["html", "json", "jsonl", "csv", "ocsf", "cef", "syslog"];

#[derive(Args)]
#[command(after_help = "Examples:
  sigledger report --from 2026-10 --to 2026-12 --out q4.html
  sigledger report --type 'sensor.*' --out sensors.csv")]
pub(crate) struct ReportArgs {
    #[command(flatten)]
    options: ReportOptions,
    #[command(flatten)]
    connection: Connection,
}

#[derive(Args)]
struct ReportOptions {
    /// A new file
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
    /// html or json for the audit report; the others list the entries [default: as --out ends, or html]
    #[arg(long, ignore_case = true, value_parser = FORMATS)]
    format: Option<String>,
    /// From the start of this month, day or time (UTC unless it says), or a time ago such as 30d
    #[arg(long, value_name = "TIME", value_parser = time)]
    from: Option<String>,
    /// To the end of this one, which must have passed [default: now]
    #[arg(long, value_name = "TIME", value_parser = time)]
    to: Option<String>,
    /// List only entries of this type, or of a family such as sensor.*. May be repeated
    #[arg(long = "type", value_name = "TYPE", value_delimiter = ',')]
    types: Vec<String>,
    /// List only entries about this kind:id, id or name, and about a sensor's commands. May be repeated
    #[arg(long = "subject", value_name = "SUBJECT", value_delimiter = ',')]
    subjects: Vec<String>,
    /// Show operators by their ids, and not by their names
    #[arg(long)]
    without_personal: bool,
    /// Go on though the ledger has lost history, or content is missing. May be repeated
    #[arg(long, value_name = "NAME", value_delimiter = ',', value_parser = LOSSES)]
    allow: Vec<String>,
}

/// Checks that a time can be read, and returns it as a date, which the console parses again.
fn time(text: &str) -> Result<String, Failure> {
    let date = absolute_time(text, host::now())?;
    read_time(&date).map(|_| date)
}

impl ReportArgs {
    pub(crate) fn run(self) -> Result<()> {
        self.connection.with(|session| self.options.save(session))
    }
}

impl ReportOptions {
    fn save(self, session: &Session) -> Result<()> {
        let Self { out, format, from, to, types, subjects, without_personal, allow } = self;
        let (given, path) = (format.map(|format| format.to_ascii_lowercase()), out.display());
        let format = format_of(&path.to_string(), given.as_deref(), &FORMATS)?.unwrap_or("html");
        // These checks come before the export is recorded, so that a mistake leaves no entry.
        Filter::new(Window::read(from.as_deref(), to.as_deref())?, &types, &subjects)?;
        ensure!(
            !FORMATS[..2].contains(&format) || (types.is_empty() && subjects.is_empty()),
            "the audit report takes no --type or --subject; for a list of entries, give --format"
        );
        ensure!(out.symlink_metadata().is_err(), "{path} exists already; choose another --out");
        let file =
            host::NewFile::create(&out, 0o600).with_context(|| format!("cannot write {path}"))?;

        let list = |items: Vec<String>| (!items.is_empty()).then(|| items.join(","));
        let (types, subjects) = (list(types), list(subjects));
        let without_personal = without_personal.then_some(true);
        let query = ViewQuery { from, to, types, subjects, without_personal, allow: list(allow) };
        // The console records nothing if it would refuse this view.
        let view = Some(PlannedView { format: Some(format.to_owned()), query: query.clone() });
        let new = NewExport { view, ..NewExport::default() };
        let receipt: Receipt = session.append("/api/v1/exports", &new)?;
        let route = format!("/api/v1/exports/{}/{format}", receipt.index);
        let (mut stream, extent) = fetch(session, &route, &query)?;
        let extent = extent.with_context(|| format!("{path} was not saved"))?;
        io::copy(&mut stream, &mut file.file())
            .and_then(|_| file.finish())
            .with_context(|| format!("{path} was not saved"))?;
        if session.json {
            return output::json(
                &json!({ "path": path.to_string(), "format": format, "exported": extent, "receipt": receipt }),
            );
        }
        output::line(format!("Saved {path}, from the first {} entries.", receipt.index + 1))?;
        output::line(format!("It has {extent}."))
    }
}
