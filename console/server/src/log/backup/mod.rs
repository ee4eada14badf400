//! Backups. A backup is an evidence bundle with every blob, plus one file with the private rows
//! that no export holds.

pub(crate) mod key;

use std::fs::File;
use std::io::{BufRead, BufReader, Read, Write};
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use sigledger_core::Checkpoint;
use sigledger_core::tree::Head;
use sigledger_runtime::seal::Seal;
use sigledger_store::{Ledger, PRIVATE_TABLES, Row, Table};
use sigledger_views::Sink;
use zip::ZipArchive;
use zip::result::ZipError;

use self::key::BackupKey;
use super::bundle::{Zip, write_all};
use super::context::LogContext;

pub(crate) use super::bundle::PRIVATE;

/// The first line of the private file has this header and the sealed [`BackupKey`]. Its last line has
/// the MAC of all the lines before it and of the backup's checkpoint. Each other line has a table's
/// name, then a key and a value in hex.
const HEADER: &str = "sigledger-backup-v2 ";
/// The first line of a backup that has no key and no MAC.
const UNAUTHENTICATED_HEADER: &str = "sigledger-backup-v1";
const MAC: &str = "mac ";
const MAX_LINE_BYTES: u64 = 16 << 20;

/// Whether the rows that [`read_private`] has read can be trusted.
pub(crate) enum Authenticity {
    /// A holder of the seal wrote the rows, when the ledger had this many entries.
    Authentic { size: u64 },
    /// The rows have no MAC. Either an earlier release wrote them, or someone has removed it.
    Unauthenticated,
    /// The rows have a MAC, but no seal was given that can decrypt its key.
    Unchecked(Option<anyhow::Error>),
}

/// Returns the key of a console's backups. Unlocking calls this too, so that the key is on disk if
/// the console later starts locked.
pub(crate) fn key_of(context: &LogContext) -> Result<BackupKey> {
    let file = context.backup_key_file.as_ref().context("there is no data folder")?;
    BackupKey::load_or_create(file, &*context.store, || Ok(context.seal.clone()))
}

/// Writes the backup's zip as of one checkpoint, while the ledger keeps growing.
pub(crate) fn write(ledger: &Ledger, key: &BackupKey, out: impl Write) -> Result<()> {
    let mut zip = Zip::new(out, u64::MAX);
    let (private, mut mac) = (zip.file(PRIVATE)?, key.mac());
    let mut write_line = |line: String| {
        mac.update(line.as_bytes());
        anyhow::Ok(private.write_all(line.as_bytes())?)
    };
    write_line(format!("{HEADER}{}\n", key.sealed()))?;
    let view = ledger.copy_private(|table, (key, value)| {
        write_line(format!("{} {} {}\n", table.name(), hex::encode(key), hex::encode(value)))
    })?;
    writeln!(private, "{MAC}{}", finish(mac, view.checkpoint().head()))?;
    let sink: &mut dyn Sink = &mut zip;
    sink.checkpoint(&view.checkpoint().clone().into(), &[])?;
    write_all(&view, view.size(), Default::default(), sink)?;
    zip.finish()
}

/// Passes each private row of a backup to `each`. The rows must not be trusted until the result
/// says so.
pub(crate) fn read_private(
    path: &Path,
    seal: Option<&Seal>,
    mut each: impl FnMut(Table, Row) -> Result<()>,
) -> Result<Authenticity> {
    ensure!(!path.is_dir(), "it is a folder; give a mirror or an unpacked export with --from");
    let mut zip =
        ZipArchive::new(BufReader::new(File::open(path)?)).context("it is not a whole zip")?;
    let mut file = match zip.by_name(PRIVATE) {
        Err(ZipError::FileNotFound) => bail!("it has no {PRIVATE}; give an export with --from"),
        file => BufReader::new(file?),
    };
    let damaged = || format!("{PRIVATE} is damaged");
    let mut next_line = || {
        let mut line = String::new();
        let read = file.by_ref().take(MAX_LINE_BYTES).read_line(&mut line);
        read.with_context(damaged).map(|read| (read > 0).then_some(line))
    };
    let header = next_line()?.unwrap_or_default();
    let sealed_key = header.strip_prefix(HEADER).map(str::trim_end);
    ensure!(
        sealed_key.is_some() || header.trim_end() == UNAUTHENTICATED_HEADER,
        "it is damaged, or from a newer version of sigledger"
    );
    let key = sealed_key.zip(seal).map(|(sealed, seal)| BackupKey::unseal(sealed, seal));
    let (mut mac, unopened) = match key.transpose() {
        Ok(key) => (key.map(|key| key.mac()), None),
        Err(error) => (None, Some(error)),
    };

    let mut line = header.clone();
    let given = loop {
        mac.as_mut().map(|mac| mac.update(line.as_bytes()));
        line = match next_line()? {
            Some(line) => line,
            None if sealed_key.is_none() => return Ok(Authenticity::Unauthenticated),
            None => bail!("{PRIVATE} has been cut short"),
        };
        if let Some(given) = line.strip_prefix(MAC).filter(|_| sealed_key.is_some()) {
            break blake3::Hash::from_hex(given.trim_end()).ok().with_context(damaged)?;
        }
        let (table, row) = parse(&line).with_context(damaged)?;
        each(table, row)?;
    };
    ensure!(next_line()?.is_none(), "{PRIVATE} has been altered: it goes on after its last line");
    let Some(mac) = mac else { return Ok(Authenticity::Unchecked(unopened)) };
    let head = read_checkpoint(path)?.claimed_head();
    // `blake3::Hash` compares in constant time.
    ensure!(
        finish(mac, head) == given,
        "{PRIVATE} has been altered, or comes from another backup; restore another copy"
    );
    Ok(Authenticity::Authentic { size: head.size })
}

/// Reads a backup's checkpoint, without verifying it.
pub(crate) fn read_checkpoint(path: &Path) -> Result<Checkpoint> {
    let (mut zip, mut text) = (ZipArchive::new(BufReader::new(File::open(path)?))?, String::new());
    zip.by_name(PRIVATE)?;
    zip.by_name("checkpoint")?.take(MAX_LINE_BYTES).read_to_string(&mut text)?;
    Ok(Checkpoint::parse(&text)?)
}

/// Finishes the MAC with the ledger's head, so that an older backup's rows cannot be combined with
/// later entries.
fn finish(mut mac: blake3::Hasher, head: Head) -> blake3::Hash {
    mac.update(&head.size.to_be_bytes()).update(&head.root.0).finalize()
}

fn parse(line: &str) -> Option<(Table, Row)> {
    let [name, key, value] = line.strip_suffix('\n')?.split(' ').collect::<Vec<_>>()[..] else {
        return None;
    };
    let table = PRIVATE_TABLES.into_iter().find(|table| table.name() == name)?;
    Some((table, (hex::decode(key).ok()?, hex::decode(value).ok()?)))
}
