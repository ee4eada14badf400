//! Single-use challenges. Each carries its own MAC, so a stranger who asks for many costs no memory.

use std::time::Duration;

use aws_lc_rs::constant_time::verify_slices_are_equal;
use sigledger_api::host;
use sigledger_api::sensor::NONCE_INVALID;
use sigledger_core::{Id, Timestamp};
use sigledger_runtime::http::{Answer, Refusal};

use super::context::FleetContext;

const LIFE: Duration = Duration::from_secs(5 * 60);
const PURPOSE: &str = "nonce";

pub(crate) fn issue(context: &FleetContext, now: Timestamp) -> anyhow::Result<Id> {
    make(&context.ticket_key(PURPOSE), now)
}

/// Fails unless the nonce is ours, fresh and unused. After this it is used.
pub(crate) fn require(context: &FleetContext, nonce: &str) -> Answer<()> {
    let now = context.ledger.now();
    match open(&context.ticket_key(PURPOSE), nonce, now) {
        // Kept past its life, for a console whose clock is behind.
        Some((name, issued)) if context.expiring.spend(&name, issued + LIFE * 2)? => Ok(()),
        _ => Err(Refusal::forbidden(NONCE_INVALID, "The nonce is used or stale. Ask for another.")),
    }
}

/// Whether [`require`] would take it now.
pub(crate) fn is_unused(context: &FleetContext, nonce: &Id) -> bool {
    let opened = open(&context.ticket_key(PURPOSE), nonce.as_str(), context.ledger.now());
    opened.is_some_and(|(name, _)| matches!(context.expiring.has(&name), Ok(false)))
}

/// The time of issue, eight random bytes, and their MAC.
fn make(key: &[u8; 32], now: Timestamp) -> anyhow::Result<Id> {
    let stamp = [now.millis().to_be_bytes(), host::random()?].concat();
    Ok(hex::encode([&stamp[..], &mac(key, &stamp)].concat()).parse()?)
}

/// Its name on the board, which is the same however it is spelt, and its time of issue.
fn open(key: &[u8; 32], nonce: &str, now: Timestamp) -> Option<(String, Timestamp)> {
    let bytes = hex::decode(nonce).ok()?;
    let (stamp, given) = bytes.split_first_chunk::<16>()?;
    verify_slices_are_equal(&mac(key, stamp), given).ok()?;
    let issued = Timestamp::from_millis(u64::from_be_bytes(*stamp.first_chunk()?));
    (issued >= now - LIFE).then(|| (format!("nonce/{}", hex::encode(stamp)), issued))
}

/// Short enough for the nonce to be a CSR's common name, which has at most 64 characters.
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
