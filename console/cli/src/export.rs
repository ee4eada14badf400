//! `sigledger export`: saves an evidence bundle. The bundle gets its final name only when it is
//! complete and on disk.

use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use clap::Args;
use clap::builder::{PathBufValueParser, TypedValueParser};
use serde::Serialize;
use serde_json::json;
use sigledger_api::ClientError;
use sigledger_api::log::{BundleQuery, EXTENT_HEADERS, NewExport};
use sigledger_core::{Checkpoint, Receipt};
use sigledger_host::{NewFile, NewFolder};
use sigledger_replay::Extent;
use sigledger_views::{FOLDER, Period, format_of};
use zip::ZipArchive;

use crate::output;
use crate::session::{Connection, Session};

/// How long to keep retrying the download of a recorded export while the console is busy.
const WAIT_FOR_TURN: Duration = Duration::from_secs(120);
const ASK_AGAIN: Duration = Duration::from_secs(1);

#[derive(Args)]
#[command(after_help = "Examples:
  sigledger export --out evidence.zip
  sigledger export --out evidence --size 1000
  sigledger export --out web-1.zip --subject web-1
  sigledger export --out q4.zip --from 2026-10-01 --to 2026-12-31
  sigledger export --out for-the-auditor.zip --without-personal")]
pub(crate) struct ExportArgs {
    /// A new zip file if it ends in .zip, and otherwise a new or empty folder
    #[arg(long, value_name = "PATH")]
    out: PathBuf,
    /// Export only the first N entries [default: all]
    #[arg(long, value_name = "N", conflicts_with_all = ["subject", "from", "to"])]
    size: Option<u64>,
    /// Make an extract of the entries about this kind:id, id or name, with a sensor's commands and earlier identities
    #[arg(long, conflicts_with_all = ["from", "to"])]
    subject: Option<String>,
    /// Make an extract of the entries from the start of this day or time (UTC unless it says), or a time ago such as 30d
    #[arg(long, value_name = "TIME", value_parser = crate::values::period)]
    from: Option<Period>,
    /// ... to the end of this one, which must have passed [default: now]
    #[arg(long, value_name = "TIME", value_parser = crate::values::period)]
    to: Option<Period>,
    /// Include the released output of commands, which is otherwise withheld
    #[arg(long)]
    with_output: bool,
    /// Leave out operators' names and e-mail addresses, passkeys' names and sensors' addresses
    #[arg(long, conflicts_with = "with_output")]
    without_personal: bool,
    #[command(flatten)]
    connection: Connection,
}

/// Parses the `--out` of a command that writes only one format. It refuses a name whose ending
/// promises another.
pub(crate) fn out_in(format: &'static str) -> impl TypedValueParser<Value = PathBuf> {
    PathBufValueParser::new()
        .try_map(move |out| format_of(&out.to_string_lossy(), None, &[format]).map(|_| out))
}

impl ExportArgs {
    pub(crate) fn run(self) -> Result<()> {
        let new = NewExport {
            size: self.size,
            subject: self.subject,
            since: self.from.map(|from| from.start),
            until: self.to.map(|to| to.end),
            with_output: self.with_output,
            view: None,
        };
        ensure!(new.until.is_none() || new.since < new.until, "--to is before --from");
        let query = BundleQuery { without_personal: self.without_personal.then_some(true) };
        self.connection.with(|session| export(session, &self.out, &new, &query))
    }
}

fn export(session: &Session, out: &Path, new: &NewExport, query: &BundleQuery) -> Result<()> {
    let zipped = format_of(&out.to_string_lossy(), None, &[FOLDER, "zip"])? == Some("zip");
    let empty_folder = fs::read_dir(out).is_ok_and(|mut items| items.next().is_none());
    ensure!(
        out.symlink_metadata().is_err() || (empty_folder && !zipped),
        "{} exists already; move it away, or choose another --out",
        out.display()
    );
    let target = &if empty_folder { out.canonicalize()? } else { out.to_owned() };
    // The file is created before the export is recorded, so that a wrong path leaves no entry.
    let download = NewFile::create(target, 0o600)
        .with_context(|| format!("cannot write {}", out.display()))?;

    let receipt: Receipt = session.append("/api/v1/exports", new)?;
    let (mut stream, extent) =
        fetch(session, &format!("/api/v1/exports/{}", receipt.index), query)?;
    let unsaved = || format!("{} was not saved", out.display());
    io::copy(&mut stream, &mut download.file())
        .context("the download broke off")
        .with_context(unsaved)?;
    let mut bundle = open(download.file().try_clone()?).with_context(unsaved)?;
    let (extent, size) = (extent.with_context(unsaved)?, size(&mut bundle).with_context(unsaved)?);
    if zipped {
        check(&mut bundle).with_context(unsaved)?;
        download.finish().with_context(unsaved)?;
    } else {
        unpack(&mut bundle, target).with_context(unsaved)?;
    }

    if session.json {
        let path = out.to_string_lossy();
        return output::json(
            &json!({ "path": path, "size": size, "exported": extent, "receipt": receipt }),
        );
    }
    let part = if new.subject.is_some() || new.since.or(new.until).is_some() {
        "an extract from a ledger of "
    } else {
        ""
    };
    output::line(format!("Exported {part}{size} entries to {}.", out.display()))?;
    let flag = if part.is_empty() { "" } else { " --partial" };
    output::line(format!("It has {extent}."))?;
    output::remark(format!(
        "Check it with sigledger-verify{flag}, and a ledger.vkey that you got another way."
    ));
    Ok(())
}

/// Starts the download of a recorded export. Returns the body, and the period and row count from
/// the headers.
///
/// Other downloads may have taken every slot since the export was recorded. Giving up then would
/// leave an entry for an export that never left the console, so this function waits.
pub(super) fn fetch<Q: Serialize>(
    session: &Session,
    route: &str,
    query: &Q,
) -> Result<(impl Read + use<Q>, Result<Extent>)> {
    let deadline = Instant::now() + WAIT_FOR_TURN;
    let answer = loop {
        match session.client.download_when_ready(route, query) {
            Err(ClientError::Refused(problem))
                if problem.code == "busy" && Instant::now() < deadline =>
            {
                thread::sleep(ASK_AGAIN);
            }
            answer => break answer?,
        }
    };
    let read = || {
        let [from, until, rows] =
            EXTENT_HEADERS.map(|name| answer.headers().get(name)?.to_str().ok());
        Some(Extent::new(from?.parse().ok()?, until?.parse().ok()?, rows?.parse().ok()?))
    };
    let extent = read().context(
        "the console did not say which period the export covers; upgrade it, or have its proxy pass on \
         the Sigledger-* headers",
    );
    Ok((answer, extent))
}

/// Returns the number of entries that the bundle's checkpoint claims.
fn size(bundle: &mut ZipArchive<File>) -> Result<u64> {
    let text = io::read_to_string(bundle.by_name("checkpoint")?.take(1 << 20))?;
    Ok(Checkpoint::parse(&text)?.claimed_head().size)
}

/// Opens the downloaded zip. A zip's directory comes last, so this fails on a truncated download.
fn open(download: File) -> Result<ZipArchive<File>> {
    let bundle = ZipArchive::new(download).context("the download is not a whole zip file")?;
    for name in ["checkpoint", "entries.jsonl"] {
        ensure!(bundle.index_for_name(name).is_some(), "the download has no {name}");
    }
    Ok(bundle)
}

/// Reads every file in the zip, which makes the zip library verify its checksum.
fn check(bundle: &mut ZipArchive<File>) -> Result<()> {
    for index in 0..bundle.len() {
        io::copy(&mut bundle.by_index(index)?, &mut io::sink())
            .context("the download is damaged")?;
    }
    Ok(())
}

fn unpack(bundle: &mut ZipArchive<File>, target: &Path) -> Result<()> {
    let unpacked = NewFolder::create(target, 0o700)?;
    bundle.extract(unpacked.path()).context("cannot unpack the download")?;
    Ok(unpacked.finish()?)
}
