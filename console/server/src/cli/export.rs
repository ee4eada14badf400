//! `sigledger export`. The bundle takes its final name only when it is whole and on disk.

use std::fs::{self, File, Permissions};
use std::io;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use clap::Args;
use serde_json::json;
use sigledger_api::host;
use sigledger_api::log::NewExport;
use sigledger_core::Receipt;
use sigledger_verify::{Period, read_time};
use zip::ZipArchive;

use super::{Connection, Session, output};

/// How the name of an unfinished bundle starts.
const PARTIAL: &str = ".sigledger-export-";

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
    let folder = host::existing_folder_of(target)
        .with_context(|| format!("cannot write {}", out.display()))?;
    // Before the export is recorded, so that a wrong path leaves no entry.
    let mut download = partial(0o666)
        .tempfile_in(folder)
        .with_context(|| format!("cannot write in {}", folder.display()))?;

    let receipt: Receipt = session.client.append("/api/v1/exports", new, None)?;
    let mut stream = session.client.download(&format!("/api/v1/exports/{}", receipt.index))?;
    let unsaved = || format!("{} was not saved", out.display());
    io::copy(&mut stream, &mut download).context("the download broke off").with_context(unsaved)?;
    let mut bundle = open(download.reopen()?).with_context(unsaved)?;
    if zipped {
        check(&mut bundle).with_context(unsaved)?;
        download.as_file().sync_all().with_context(unsaved)?;
        download.persist_noclobber(target).with_context(unsaved)?;
    } else {
        unpack(&mut bundle, target).with_context(unsaved)?;
    }
    File::open(folder)?.sync_all()?;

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
    let flag = if part.is_empty() { "" } else { " --partial" };
    output::remark(format!(
        "Check it with sigledger-verify{flag}, and a ledger.vkey that you got another way."
    ));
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
    let mut unpacked = partial(0o777).tempdir_in(host::folder_of(target))?;
    bundle.extract(unpacked.path()).context("cannot unpack the download")?;
    sync(unpacked.path())?;
    // A folder can replace nothing but an empty folder.
    fs::rename(unpacked.path(), target)?;
    unpacked.disable_cleanup(true);
    Ok(())
}

fn sync(path: &Path) -> io::Result<()> {
    if path.symlink_metadata()?.is_dir() {
        fs::read_dir(path)?.try_for_each(|item| sync(&item?.path()))?;
    }
    File::open(path)?.sync_all()
}

/// The user's umask narrows `mode`, as for any new file.
pub(super) fn partial(mode: u32) -> tempfile::Builder<'static, 'static> {
    let mut builder = tempfile::Builder::new();
    builder.prefix(PARTIAL).permissions(Permissions::from_mode(mode));
    builder
}
