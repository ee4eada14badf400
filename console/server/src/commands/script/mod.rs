//! A command's script, variables, result and signature, as the command line and the pages both read
//! and show them.

pub mod armor;
pub mod shown;

use std::collections::BTreeMap;

use anyhow::{Context, Result, ensure};
use sigledger_api::command::MAX_SCRIPT_BYTES;
use sigledger_core::approval::Variable;
use sigledger_core::text;

/// The largest script in UTF-32, with a byte order mark and every byte a CRLF.
pub const MAX_FILE_BYTES: usize = 8 * MAX_SCRIPT_BYTES + 4;

/// The script as UTF-8 with LF line ends, which is what is signed and run. No code page is guessed.
pub fn decode(bytes: &[u8]) -> Result<String> {
    const TOO_LARGE: &str = "it is larger than 256 KiB";
    ensure!(bytes.len() <= MAX_FILE_BYTES, TOO_LARGE);
    let script = text::decode(bytes)?;
    ensure!(script.len() <= MAX_SCRIPT_BYTES, TOO_LARGE);
    ensure!(!script.trim().is_empty(), "it is empty");
    ensure!(!script.contains('\0'), "it holds a NUL, so it is not text");
    Ok(script)
}

/// Reads `NAME=VALUE`. The value is kept exactly.
pub fn assignment(text: &str) -> Result<(Variable, String)> {
    let (name, value) = text.split_once('=').context("expected a name, then =, then its value")?;
    Ok((name.trim().parse()?, value.to_owned()))
}

pub fn by_name(pairs: Vec<(Variable, String)>, option: &str) -> Result<BTreeMap<Variable, String>> {
    let mut all = BTreeMap::new();
    for (name, value) in pairs {
        ensure!(all.insert(name.clone(), value).is_none(), "{option} gives {name} twice");
    }
    Ok(all)
}
