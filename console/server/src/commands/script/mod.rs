//! Reading and displaying a command's script, variables, result and signature. The command line and
//! the pages both use this module.

pub mod armor;
pub mod shown;

use std::collections::BTreeMap;

use anyhow::{Context, Result, ensure};
use sigledger_api::command::MAX_SCRIPT_BYTES;
use sigledger_core::approval::Variable;
use sigledger_core::text;

/// The size of the largest script when it is saved as UTF-32, with a byte order mark and nothing
/// but CRLF line ends.
pub const MAX_FILE_BYTES: usize = 8 * MAX_SCRIPT_BYTES + 4;

/// Converts a script to UTF-8 with LF line ends, which is the form that is signed and run. It never
/// guesses a code page.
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

/// Collects variables into a map, and refuses a name that is given twice. The error names `option`
/// as their source.
pub fn by_name(pairs: Vec<(Variable, String)>, option: &str) -> Result<BTreeMap<Variable, String>> {
    let mut all = BTreeMap::new();
    for (name, value) in pairs {
        ensure!(all.insert(name.clone(), value).is_none(), "{option} gives {name} twice");
    }
    Ok(all)
}
