//! `sigledger export`. The bundle takes its final name only when it is whole and on disk.

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use clap::Args;
use serde_json::json;
use sigledger_api::host::{NewFile, NewFolder};
use sigledger_api::log::NewExport;
use sigledger_core::Receipt;
use sigledger_verify::{Period, read_time};
use zip::ZipArchive;

use super::{Connection, Session, output};

#[derive(Args)]
#[command(after_help = "Examples:
  sigledger export --out evidence.zip
  sigledger export --out evidence --size 1000
  sigledger export --out web-1.zip --subject web-1
  sigledger export --out q4.zip --from 2026-10-01 --to 2026-12-31")]
pub(crate) struct ExportArgs {
    /// A new zip file if it ends in .zip, and otherwise a new or empty folder
    #[arg(long, value_name = "PATH")]
    out: PathBuf,
    /// Export only the first N entries [default: all]
    #[arg(long, value_name = "N", conflicts_with_all = ["subject", "from", "to"])]
    size: Option<u64>,
    /// Make an extract of the entries about this kind:id, id or name
    #[arg(long, conflicts_with_all = ["from", "to"])]
    subject: Option<String>,
    /// Make an extract of the entries from the start of this day or time (UTC unless it says)
    #[arg(long, value_name = "TIME", requires = "to", value_parser = read_time)]
    from: Option<Period>,
    /// ... to the end of this one
    #[arg(long, value_name = "TIME", requires = "from", value_parser = read_time)]
    to: Option<Period>,
    /// Include the released output of commands, which is otherwise withheld
    #[arg(long)]
    with_output: bool,
    #[command(flatten)]
    connection: Connection,
}

impl ExportArgs {
    pub(crate) fn run(self) -> Result<()> {
        let new = NewExport {
            size: self.size,
            subject: self.subject,
            since: self.from.map(|from| from.start),
            until: self.to.map(|to| to.end),
            with_output: self.with_output,
        };
        ensure!(new.since.is_none() || new.since < new.until, "--to is before --from");
        self.connection.with(|session| export(session, &self.out, &new))
    }
}

fn export(session: &Session, out: &Path, new: &NewExport) -> Result<()> {
    let zipped = out.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("zip"));
    let empty_folder = fs::read_dir(out).is_ok_and(|mut items| items.next().is_none());
    ensure!(
        out.symlink_metadata().is_err() || (empty_folder && !zipped),
        "{} exists already; move it away, or choose another --out",
        out.display()
    );
    let target = &if empty_folder { out.canonicalize()? } else { out.to_owned() };
    // Before the export is recorded, so that a wrong path leaves no entry.
    let download = NewFile::create(target, 0o666)
        .with_context(|| format!("cannot write {}", out.display()))?;

    let receipt: Receipt = session.client.append("/api/v1/exports", new, None)?;
    let mut stream = session.client.download(&format!("/api/v1/exports/{}", receipt.index))?;
    let unsaved = || format!("{} was not saved", out.display());
    io::copy(&mut stream, &mut download.file())
        .context("the download broke off")
        .with_context(unsaved)?;
    let mut bundle = open(download.file().try_clone()?).with_context(unsaved)?;
    if zipped {
        check(&mut bundle).with_context(unsaved)?;
        download.finish().with_context(unsaved)?;
    } else {
        unpack(&mut bundle, target).with_context(unsaved)?;
    }

    let size = new.size.unwrap_or(receipt.index + 1);
    if session.json {
        let path = out.to_string_lossy();
        return output::json(&json!({ "path": path, "size": size, "receipt": receipt }));
    }
    let part = if new.subject.is_some() || new.since.is_some() {
        "an extract from a ledger of "
    } else {
        ""
    };
    output::line(format!("Exported {part}{size} entries to {}.", out.display()))?;
    output::remark("Check it with sigledger-verify, and a ledger.vkey that you got another way.");
    Ok(())
}

/// A zip's directory comes last, so this fails on one that was cut short.
fn open(download: File) -> Result<ZipArchive<File>> {
    let bundle = ZipArchive::new(download).context("the download is not a whole zip file")?;
    for name in ["checkpoint", "entries.jsonl"] {
        ensure!(bundle.index_for_name(name).is_some(), "the download has no {name}");
    }
    Ok(bundle)
}

/// Reads every file, which compares it with its checksum.
fn check(bundle: &mut ZipArchive<File>) -> Result<()> {
    for index in 0..bundle.len() {
        io::copy(&mut bundle.by_index(index)?, &mut io::sink())
            .context("the download is damaged")?;
    }
    Ok(())
}

fn unpack(bundle: &mut ZipArchive<File>, target: &Path) -> Result<()> {
    let unpacked = NewFolder::create(target, 0o777)?;
    bundle.extract(unpacked.path()).context("cannot unpack the download")?;
    Ok(unpacked.finish()?)
}
