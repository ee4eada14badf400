//! Finds the ledger's origin, which every signed statement names.

use std::path::Path;

use anyhow::{Context, Result};
use clap::Args;
use sigledger_core::{Envelope, Receipt, Vkey, text};
use sigledger_host as host;

use crate::log::ENTRIES;
use crate::session::Session;

// The options that say which ledger a statement is for.
#[derive(Args)]
#[group(multiple = false)]
pub(super) struct Origin {
    /// The ledger's origin
    #[arg(long, value_parser = parse)]
    origin: Option<String>,
    /// The ledger's vkey, or a file that holds it, to take the origin from
    #[arg(long, value_name = "VKEY_OR_FILE")]
    vkey: Option<String>,
}

impl Origin {
    pub(super) fn read(&self) -> Result<Option<String>> {
        // `--origin` goes before a vkey that comes from the environment.
        let (None, Some(vkey)) = (&self.origin, &self.vkey) else { return Ok(self.origin.clone()) };
        Ok(Some(read_vkey(vkey)?.first_origin().to_owned()))
    }
}

/// Parses the value of `--vkey`. An error never quotes the value, because it may be a secret that
/// was pasted in the wrong place.
pub(super) fn read_vkey(given: &str) -> Result<Vkey> {
    let from_file = |_| anyhow::Ok(text::word(&host::read_text(Path::new(given))?).parse()?);
    let vkey = text::word(given).parse().or_else(from_file);
    vkey.context("--vkey is neither a vkey nor a file that holds one")
}

/// Fetches the origin from the ledger's first entry.
pub(super) fn origin_of(session: &Session) -> Result<String> {
    let first: Receipt = session.client.get(&format!("{ENTRIES}/0"), &())?;
    let first = Envelope::parse(first.entry.as_bytes())?;
    Ok(first.body()["data"]["origin"].as_str().context("entry 0 names no origin")?.to_owned())
}

pub(super) fn parse(text: &str) -> Result<String, &'static str> {
    let origin = text.trim();
    if origin.is_empty() || origin.contains(|c: char| c == '+' || c.is_whitespace()) {
        return Err("expected the part of the ledger's vkey before its first +");
    }
    Ok(sigledger_core::ledger::first_origin(origin).to_owned())
}
