//! An approver's signed statement, as text that survives a terminal, mail and a clipboard.

use base64::prelude::{BASE64_STANDARD, BASE64_STANDARD_NO_PAD, Engine};
use sigledger_api::command::Approval;
use sigledger_core::{json, text};

const BEGIN: &str = "-----BEGIN SIGLEDGER SIGNATURE-----";
const END: &str = "-----END SIGLEDGER SIGNATURE-----";
const COLUMNS: usize = 64;

pub fn write(approval: &Approval) -> String {
    let body = BASE64_STANDARD.encode(json::canonical(&serde_json::json!(approval)));
    let rows = body.as_bytes().chunks(COLUMNS).map(String::from_utf8_lossy);
    format!("{BEGIN}\n{}\n{END}\n", rows.collect::<Vec<_>>().join("\n"))
}

/// Takes the last block of [`write`], or its base64 alone, or the JSON in it. It gives no cause of a
/// failure, which might quote a secret that was pasted by mistake.
pub fn read(pasted: &str) -> Option<Approval> {
    if let Ok(approval) = json::read(pasted.trim().as_bytes()) {
        return Some(approval);
    }
    // Mail puts `>` before each line that it quotes.
    let word = text::word(&pasted.replace('>', ""));
    let after = word.rsplit_once(&text::word(BEGIN)).map_or(&*word, |(_, after)| after);
    let body = after.split('-').next()?.trim_end_matches('=');
    json::read(&BASE64_STANDARD_NO_PAD.decode(body).ok()?).ok()
}
