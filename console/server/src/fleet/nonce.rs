//! Single-use challenges. Each nonce carries its own MAC, so the console stores nothing until one
//! is used.

use std::time::Duration;

use aws_lc_rs::constant_time::verify_slices_are_equal;
use sigledger_api::sensor::NONCE_INVALID;
use sigledger_core::{Id, Timestamp};
use sigledger_host as host;
use sigledger_runtime::Runtime;
use sigledger_runtime::http::{Answer, Refusal};

const LIFE: Duration = Duration::from_secs(5 * 60);
const PURPOSE: &str = "nonce";

pub(crate) fn issue(context: &Runtime, now: Timestamp) -> anyhow::Result<Id> {
    make(&context.ticket_key(PURPOSE), now)
}

/// Checks that this console made the nonce and that it is fresh and unused, and then marks it as
/// used.
pub(crate) fn require(context: &Runtime, nonce: &str) -> Answer<()> {
    let now = context.ledger.now();
    match open(&context.ticket_key(PURPOSE), nonce, now) {
        // The record outlives the nonce, because another console's clock may be behind.
        Some((name, issued)) if context.expiring.spend(&name, issued + LIFE * 2)? => Ok(()),
        _ => Err(Refusal::forbidden(NONCE_INVALID, "The nonce is used or stale. Ask for another.")),
    }
}

/// Returns whether [`require`] would accept the nonce now.
pub(crate) fn is_unused(context: &Runtime, nonce: &Id) -> bool {
    let opened = open(&context.ticket_key(PURPOSE), nonce.as_str(), context.ledger.now());
    opened.is_some_and(|(name, _)| matches!(context.expiring.has(&name), Ok(false)))
}

/// Makes a nonce from the time, eight random bytes, and a MAC of both.
fn make(key: &[u8; 32], now: Timestamp) -> anyhow::Result<Id> {
    let stamp = [now.millis().to_be_bytes(), host::random()?].concat();
    Ok(hex::encode([&stamp[..], &mac(key, &stamp)].concat()).parse()?)
}

/// Checks a nonce's MAC and age. Returns the name under which its use is recorded, and its time of
/// issue. The name does not depend on the case of the hex digits.
fn open(key: &[u8; 32], nonce: &str, now: Timestamp) -> Option<(String, Timestamp)> {
    let bytes = hex::decode(nonce).ok()?;
    let (stamp, given) = bytes.split_first_chunk::<16>()?;
    verify_slices_are_equal(&mac(key, stamp), given).ok()?;
    let issued = Timestamp::from_millis(u64::from_be_bytes(*stamp.first_chunk()?));
    (issued >= now - LIFE).then(|| (format!("nonce/{}", hex::encode(stamp)), issued))
}

/// Returns a 16-byte MAC. That keeps the nonce within the 64 characters of a CSR's common name.
fn mac(key: &[u8; 32], stamp: &[u8]) -> [u8; 16] {
    let mut mac = [0; 16];
    blake3::Hasher::new_keyed(key).update(stamp).finalize_xof().fill(&mut mac);
    mac
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_nonce_has_one_name_and_opens_only_while_fresh_and_under_its_own_key() {
        let (key, now) = ([1; 32], Timestamp::from_millis(1_000_000));
        let nonce = make(&key, now).unwrap().to_string();
        let opened = open(&key, &nonce, now + LIFE).unwrap();
        assert_eq!(open(&key, &nonce.to_uppercase(), now), Some(opened));
        assert_eq!(open(&key, &nonce, now + LIFE + Duration::from_millis(1)), None);
        assert_eq!(open(&[2; 32], &nonce, now), None);
    }
}
