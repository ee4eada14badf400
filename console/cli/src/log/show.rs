//! `sigledger log show`: prints one entry, and can save its receipt.

use std::fmt::Display;
use std::fs;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use serde_json::Value;
use sigledger_api::Page;
use sigledger_api::log::{Found, Search};
use sigledger_core::{Envelope, Proof, Receipt, json};
use sigledger_host as host;

use super::rows::signed;
use super::search::ENTRIES;
use crate::output;
use crate::session::Session;

const FIELDS: [&str; 8] = ["index", "at", "type", "subject", "actor", "follows", "key", "prev"];

pub(super) fn show(session: &Session, index: u64, folder: Option<&Path>) -> Result<()> {
    let receipt: Receipt = session.client.get(&format!("{ENTRIES}/{index}"), &())?;
    if let Some(folder) = folder {
        save(&receipt, folder)
            .with_context(|| format!("cannot save the receipt in {}", folder.display()))?;
        output::remark(format!(
            "Saved {index}.entry and {index}.tlog-proof in {}.",
            folder.display()
        ));
    }
    if session.json {
        return output::json(&receipt);
    }
    let entry = Envelope::parse(receipt.entry.as_bytes())?;
    let body = entry.body();
    let size = receipt.proof.parse::<Proof>()?.checkpoint.claimed_head().size;
    // A receipt has only what the ledger key signed, so the operators who signed come from a search.
    let search = Search { cursor: index.checked_sub(1), limit: Some(1), ..Search::default() };
    let found = session.client.get::<Page<Found>>(ENTRIES, &search)?.items.pop();
    let (fields, signed) = session.with_names(|names| {
        let with_name = |text: String| match names.subject(&text) {
            named if named == text => text,
            named => format!("{text} ({})", named.split_once(':').unwrap_or_default().1),
        };
        let fields = FIELDS.map(|name| match name {
            "subject" | "actor" => (name.to_owned(), body.get(name).map(plain).map(with_name)),
            _ => (name.to_owned(), body.get(name).map(plain)),
        });
        (fields, found.as_ref().and_then(|found| signed(found, names)))
    });
    let proposal = found.and_then(|found| found.proposal).map(|id| id.to_string());
    let signed = [("signed".to_owned(), signed), ("proposal".to_owned(), proposal)];
    let data = leaves("data".to_owned(), &body["data"]);
    let proof = ("proof".to_owned(), Some(format!("to the checkpoint of size {size}")));
    output::fields(fields.into_iter().chain(signed).chain(data).chain([proof]))
}

/// Saves a receipt as two files. The entry's file holds exactly the bytes of the leaf. Saving the
/// same entry again refreshes the proof.
fn save(receipt: &Receipt, folder: &Path) -> Result<()> {
    fs::create_dir_all(folder)?;
    let entry = folder.join(format!("{}.entry", receipt.index));
    ensure!(
        !entry.exists() || fs::read(&entry)? == receipt.entry.as_bytes(),
        "{} holds a different entry",
        entry.display()
    );
    host::write_durably(&entry, receipt.entry.as_bytes(), 0o644)?;
    Ok(host::write_durably(&entry.with_extension("tlog-proof"), receipt.proof.as_bytes(), 0o644)?)
}

/// Flattens nested objects, and lists of objects, into one row for each value. An outside event's
/// own data stays JSON, because its keys may hold dots.
fn leaves(path: String, value: &Value) -> Vec<(String, Option<String>)> {
    let under = |name: &dyn Display, value| leaves(format!("{path}.{name}"), value);
    match value {
        Value::Object(fields) if !fields.is_empty() && path != "data.data" => {
            fields.iter().flat_map(|(name, value)| under(name, value)).collect()
        }
        Value::Array(items) if items.iter().any(Value::is_object) && path != "data.data" => {
            items.iter().enumerate().flat_map(|(index, item)| under(&index, item)).collect()
        }
        _ => vec![(path, Some(plain(value)))],
    }
}

fn plain(value: &Value) -> String {
    value.as_str().map_or_else(|| json::canonical(value), str::to_owned)
}
