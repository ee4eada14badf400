//! The challenge of a passkey sign-in. The browser holds it in a cookie, under a MAC, so requesting
//! challenges uses none of the console's memory. The console remembers only the challenges that a
//! real passkey has answered, to refuse a second use.

use std::time::Duration;

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD as BASE64;
use serde::Serialize;
use serde::de::DeserializeOwned;
use sigledger_core::Timestamp;
use sigledger_runtime::Runtime;
use sigledger_runtime::http::{Answer, Refusal};
use zeroize::Zeroizing;

use crate::access::relying_party::CHALLENGE_LIFE;

/// How long a used challenge is remembered, so that setting the clock back does not revive it.
const REMEMBERED_FOR: Duration = Duration::from_secs(30 * 24 * 60 * 60);

/// A challenge that a console of this ledger made, and that has not expired.
pub(crate) struct Ticket(String, Timestamp);

/// Packs the WebAuthn state of a new challenge into the value of a cookie.
pub(crate) fn issue(runtime: &Runtime, state: &impl Serialize) -> Answer<String> {
    wrap(&key(runtime), state, runtime.ledger.now()).map_err(Refusal::internal)
}

/// Reads a cookie from [`issue`]. It fails if the challenge is altered, expired or used.
pub(crate) fn open<T: DeserializeOwned>(runtime: &Runtime, cookie: &str) -> Answer<(Ticket, T)> {
    let opened = unwrap(&key(runtime), cookie, runtime.ledger.now()).ok_or_else(challenge_ended)?;
    if runtime.expiring.has(&opened.0.0)? { Err(challenge_ended()) } else { Ok(opened) }
}

/// Marks a challenge as used. It fails if the challenge has expired or has been used before.
pub(crate) fn spend(runtime: &Runtime, Ticket(name, end): Ticket) -> Answer<()> {
    let is_first =
        runtime.ledger.now() < end && runtime.expiring.spend(&name, end + REMEMBERED_FOR)?;
    is_first.then_some(()).ok_or_else(challenge_ended)
}

/// The refusal for a challenge that can no longer be answered.
pub(super) fn challenge_ended() -> Refusal {
    let detail = "The challenge has expired, has been used, or is another browser's. Try again.";
    Refusal::unauthorized("sign_in_failed", detail)
}

fn key(runtime: &Runtime) -> Zeroizing<[u8; 32]> {
    runtime.ticket_key("passkey challenge")
}

fn wrap(key: &[u8; 32], state: &impl Serialize, now: Timestamp) -> serde_json::Result<String> {
    let body = serde_json::to_vec(&(now + CHALLENGE_LIFE, state))?;
    Ok(BASE64.encode([blake3::keyed_hash(key, &body).as_bytes(), &body[..]].concat()))
}

fn unwrap<T: DeserializeOwned>(
    key: &[u8; 32],
    cookie: &str,
    now: Timestamp,
) -> Option<(Ticket, T)> {
    let bytes = BASE64.decode(cookie).ok()?;
    let (given, body) = bytes.split_first_chunk::<32>()?;
    // `blake3::Hash` compares in constant time.
    let mac = Some(blake3::keyed_hash(key, body)).filter(|mac| mac == given)?;
    let (end, state): (Timestamp, T) = serde_json::from_slice(body).ok()?;
    (end - CHALLENGE_LIFE * 2..end)
        .contains(&now)
        .then(|| (Ticket(format!("challenge/{mac}"), end), state))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_challenge_opens_for_five_minutes_unaltered_and_under_its_own_key() {
        let now = Timestamp::from_millis(1_800_000_000_000);
        let cookie = wrap(&[1; 32], &7, now).unwrap();
        let open =
            |key, cookie: &str, at| unwrap::<u8>(&[key; 32], cookie, at).map(|opened| opened.1);
        assert_eq!(open(1, &cookie, now), Some(7));
        assert_eq!([open(1, &cookie, now + CHALLENGE_LIFE), open(2, &cookie, now)], [None; 2]);
        let bytes = BASE64.decode(&cookie).unwrap();
        for at in 0..bytes.len() {
            let mut altered = bytes.clone();
            altered[at] ^= 1;
            assert_eq!(open(1, &BASE64.encode(altered), now), None);
        }
    }
}
