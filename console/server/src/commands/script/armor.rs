//! An approver's signed statement, as text that survives a terminal, mail and a clipboard.

use base64::prelude::{BASE64_STANDARD, BASE64_STANDARD_NO_PAD, Engine};
use sigledger_api::command::Approval;
use sigledger_core::{json, text};

const BEGIN: &str = "-----BEGIN SIGLEDGER SIGNATURE-----";
const END: &str = "-----END SIGLEDGER SIGNATURE-----";
const COLUMNS: usize = 64;

/// Encodes a signed statement as base64 between a BEGIN and an END line.
pub fn write(approval: &Approval) -> String {
    let body = BASE64_STANDARD.encode(json::canonical(&serde_json::json!(approval)));
    let rows = body.as_bytes().chunks(COLUMNS).map(String::from_utf8_lossy);
    format!("{BEGIN}\n{}\n{END}\n", rows.collect::<Vec<_>>().join("\n"))
}

/// Decodes what was pasted: the last block that [`write()`] made, its base64 alone, or its JSON. A
/// failure has no message, because a message might quote a secret that was pasted by mistake.
pub fn read(pasted: &str) -> Option<Approval> {
    if let Ok(approval) = json::read(pasted.trim().as_bytes()) {
        return Some(approval);
    }
    // Mail programs put `>` before each line that they quote.
    let word = text::word(&pasted.replace('>', ""));
    let after = word.rsplit_once(&text::word(BEGIN)).map_or(&*word, |(_, after)| after);
    let body = after.split('-').next()?.trim_end_matches('=');
    json::read(&BASE64_STANDARD_NO_PAD.decode(body).ok()?).ok()
}
