//! A pack as a folder: YAML files and `pack.json`, each with a `.sig` beside it.

use std::fs;
use std::io::ErrorKind;
use std::path::Path;

use anyhow::{Context, Result};
use sigledger_api::policy::{File, read_folder, read_folder_unsigned, read_signature};
use sigledger_core::{Statement, json};
use sigledger_host as host;
use sigledger_server::policy::pack::{MANIFEST, Manifest, Pack};

use crate::output;

/// The most directory entries that are examined in the search for YAML files in subfolders.
const MAX_SEARCHED: usize = 10_000;

pub(super) fn read_manifest(folder: &Path) -> Result<Option<Manifest>> {
    let path = folder.join(MANIFEST);
    let unreadable = || format!("cannot read {}", path.display());
    let text = match host::read_text(&path) {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
        text => text.with_context(unreadable)?,
    };
    Manifest::parse(&text).map(Some).with_context(unreadable)
}

/// Writes exactly the bytes that are signed, with no final newline.
pub(super) fn write_manifest(manifest: &Manifest, folder: &Path) -> Result<()> {
    let canonical = json::canonical(&Statement::fields(&manifest.claim, &manifest.origin));
    write(folder, MANIFEST, canonical.as_bytes())
}

pub(super) fn read_pack(folder: &Path) -> Result<Pack> {
    let files = read_folder(folder)?;
    warn_of_subfolders(folder);
    let unsigned = |name: &str| {
        format!("{} has no {name}; sign it with `sigledger policy sign`", folder.display())
    };
    let manifest = read_manifest(folder)?.with_context(|| unsigned(MANIFEST))?;
    let name = format!("{MANIFEST}.sig");
    let sig = read_signature(&folder.join(&name))?.with_context(|| unsigned(&name))?;
    Ok(Pack { manifest, sig, files })
}

/// Writes the manifest and the signatures. A pack that is left half written does not verify.
pub(super) fn write_signatures(pack: &Pack, folder: &Path) -> Result<()> {
    write_manifest(&pack.manifest, folder)?;
    let files = pack.files.iter().filter_map(|file| Some((file.name.as_str(), file.sig?)));
    files.chain([(MANIFEST, pack.sig)]).try_for_each(|(name, sig)| {
        write(folder, &format!("{name}.sig"), format!("{sig}\n").as_bytes())
    })
}

/// Reads the folder's YAML files without their old signatures, and warns if a subfolder has more.
pub(super) fn read_files(folder: &Path) -> Result<Vec<File>> {
    let files = read_folder_unsigned(folder)?;
    warn_of_subfolders(folder);
    Ok(files)
}

pub(super) fn write(folder: &Path, name: &str, bytes: &[u8]) -> Result<()> {
    let path = folder.join(name);
    host::write_durably(&path, bytes, 0o644)
        .with_context(|| format!("cannot write {}", path.display()))
}

/// Prints one warning for each subfolder that holds YAML, at any depth.
fn warn_of_subfolders(folder: &Path) {
    let shown = |folder: &Path| {
        let items = fs::read_dir(folder).into_iter().flatten().flatten().take(MAX_SEARCHED);
        items.filter(|item| !item.file_name().as_encoded_bytes().starts_with(b"."))
    };
    let is_yaml = |path: &Path| {
        path.extension()
            .is_some_and(|end| end.eq_ignore_ascii_case("yaml") || end.eq_ignore_ascii_case("yml"))
    };
    let mut budget = 0..MAX_SEARCHED;
    for subfolder in shown(folder).map(|item| item.path()).filter(|path| path.is_dir()) {
        let mut waiting: Vec<_> = shown(&subfolder).collect();
        while let Some((item, _)) = waiting.pop().zip(budget.next()) {
            if item.file_type().is_ok_and(|kind| kind.is_dir()) {
                waiting.extend(shown(&item.path()));
            } else if is_yaml(&item.path()) {
                output::remark(format!(
                    "warning: YAML in a subfolder, such as {}, is not part of the pack",
                    item.path().display()
                ));
                break;
            }
        }
        if budget.is_empty() {
            break;
        }
    }
}
