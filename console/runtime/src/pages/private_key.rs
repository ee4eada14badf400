//! Refuses a private key that was sent by mistake. If scripts are on, the page refuses the key
//! before it is sent.

use super::kit::Input;
use crate::http::{Answer, Refusal};

/// The script that makes the same check before a form is sent.
pub const SCRIPT: &str = "private-key.js";
const CODE: &str = "private_key_sent";
/// The marks of a private key: PEM's label, the start of an Ed25519 key in both versions of PKCS#8,
/// the start of OpenSSH's format, and PuTTY's header.
const MARKS: [&str; 5] = [
    "PRIVATEKEY-",
    "MC4CAQAwBQYDK2Vw",
    "MFECAQEwBQYDK2Vw",
    "b3BlbnNzaC1rZXktdjE",
    "PuTTY-User-Key-File",
];

/// Refuses a text that looks like a private key.
pub fn check(text: &str) -> Answer<()> {
    let word = text.replace(|c: char| c.is_whitespace() || matches!(c, '>' | '\0'), "");
    if MARKS.iter().any(|mark| word.contains(mark)) {
        let detail = "That looks like a private key. The console has not kept it, but it has left \
            your machine, so replace that key.";
        return Err(Refusal::bad_request(CODE, detail));
    }
    Ok(())
}

/// Refuses a form that has a private key in any field. Such input is never put back into a form.
pub fn check_form(input: &Input) -> Answer<()> {
    input.pairs().try_for_each(|(_, value)| check(value))
}

/// Whether this is the refusal of [`check`].
pub fn was_sent(refusal: &Refusal) -> bool {
    refusal.code() == CODE
}
