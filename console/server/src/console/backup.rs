//! A backup: an evidence bundle with every blob, and one more file for what no export holds.

use std::fs::File;
use std::io::{BufRead, BufReader, Read, Write};
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use sigledger_core::Checkpoint;
use sigledger_store::{Ledger, PRIVATE_TABLES, Row, Table};
use sigledger_verify::Sink;
use zip::ZipArchive;
use zip::result::ZipError;

use super::log::export::{Zip, write_all};

/// Its first line is the header. Each other has a table's name, a key and a value, the two in hex.
pub(super) const PRIVATE: &str = "private.txt";
const HEADER: &str = "sigledger-backup-v1";
const MAX_LINE_BYTES: u64 = 16 << 20;

/// Writes the zip, as of one checkpoint, while the ledger goes on.
pub(super) fn write(ledger: &Ledger, out: impl Write) -> Result<()> {
    let mut zip = Zip::new(out, u64::MAX);
    let private = zip.file(PRIVATE)?;
    writeln!(private, "{HEADER}")?;
    let view = ledger.copy_private(|table, (key, value)| {
        let line = format!("{} {} {}\n", table.name(), hex::encode(key), hex::encode(value));
        anyhow::Ok(private.write_all(line.as_bytes())?)
    })?;
    let sink: &mut dyn Sink = &mut zip;
    sink.checkpoint(&view.checkpoint().clone().into(), &[])?;
    write_all(&view, view.size(), Default::default(), sink)?;
    zip.finish()
}

/// Shows `each` the rows that are in no export. An error may come after some of them.
pub(super) fn read_private(
    path: &Path,
    mut each: impl FnMut(Table, Row) -> Result<()>,
) -> Result<()> {
    ensure!(!path.is_dir(), "it is a folder; give a mirror or an unpacked export with --from");
    let mut zip =
        ZipArchive::new(BufReader::new(File::open(path)?)).context("it is not a whole zip")?;
    let mut file = match zip.by_name(PRIVATE) {
        Err(ZipError::FileNotFound) => bail!("it has no {PRIVATE}; give an export with --from"),
        file => BufReader::new(file?),
    };
    let mut next_line = || {
        let mut line = String::new();
        let read = file.by_ref().take(MAX_LINE_BYTES).read_line(&mut line);
        read.with_context(|| format!("{PRIVATE} is damaged")).map(|read| (read > 0).then_some(line))
    };
    let header = next_line()?.unwrap_or_default();
    ensure!(header.trim_end() == HEADER, "it is damaged, or from a newer version of sigledger");
    while let Some(line) = next_line()? {
        let (table, row) = parse(&line).with_context(|| format!("{PRIVATE} is damaged"))?;
        each(table, row)?;
    }
    Ok(())
}

/// Its checkpoint, unchecked.
pub(super) fn read_checkpoint(path: &Path) -> Result<Checkpoint> {
    let (mut zip, mut text) = (ZipArchive::new(BufReader::new(File::open(path)?))?, String::new());
    zip.by_name(PRIVATE)?;
    zip.by_name("checkpoint")?.take(MAX_LINE_BYTES).read_to_string(&mut text)?;
    Ok(Checkpoint::parse(&text)?)
}

fn parse(line: &str) -> Option<(Table, Row)> {
    let [name, key, value] = line.strip_suffix('\n')?.split(' ').collect::<Vec<_>>()[..] else {
        return None;
    };
    let table = PRIVATE_TABLES.into_iter().find(|table| table.name() == name)?;
    Some((table, (hex::decode(key).ok()?, hex::decode(value).ok()?)))
}
