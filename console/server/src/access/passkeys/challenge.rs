//! The challenge of a sign-in. The browser carries it in a cookie, under a MAC, so a stranger who asks
//! for any number takes no memory. The board has only those that a real passkey has answered.

use std::time::Duration;

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD as BASE64;
use serde::Serialize;
use serde::de::DeserializeOwned;
use sigledger_core::Timestamp;
use sigledger_runtime::http::{Answer, Refusal};
use zeroize::Zeroizing;

use super::challenge_ended;
use crate::access::context::AccessContext;

pub(crate) const LIFE: Duration = Duration::from_secs(5 * 60);
/// A spent one is kept this long, so that a clock which is set back does not revive it.
const REMEMBERED_FOR: Duration = Duration::from_secs(30 * 24 * 60 * 60);

/// A challenge that a console of this ledger made, and that has not expired.
pub(crate) struct Ticket(String, Timestamp);

/// The value of the cookie.
pub(crate) fn issue(context: &AccessContext, state: &impl Serialize) -> Answer<String> {
    wrap(&key(context), state, context.ledger.now()).map_err(Refusal::internal)
}

pub(crate) fn open<T: DeserializeOwned>(
    context: &AccessContext,
    cookie: &str,
) -> Answer<(Ticket, T)> {
    let opened = unwrap(&key(context), cookie, context.ledger.now()).ok_or_else(challenge_ended)?;
    if context.expiring.has(&opened.0.0)? { Err(challenge_ended()) } else { Ok(opened) }
}

/// Fails unless this is its first use, and in time.
pub(crate) fn spend(context: &AccessContext, Ticket(name, end): Ticket) -> Answer<()> {
    let is_first =
        context.ledger.now() < end && context.expiring.spend(&name, end + REMEMBERED_FOR)?;
    is_first.then_some(()).ok_or_else(challenge_ended)
}

fn key(context: &AccessContext) -> Zeroizing<[u8; 32]> {
    context.ticket_key("passkey challenge")
}

fn wrap(key: &[u8; 32], state: &impl Serialize, now: Timestamp) -> serde_json::Result<String> {
    let body = serde_json::to_vec(&(now + LIFE, state))?;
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
    (end - LIFE * 2..end).contains(&now).then(|| (Ticket(format!("challenge/{mac}"), end), state))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_challenge_opens_for_five_minutes_unaltered_and_under_its_own_key() {
        let now = Timestamp::from_millis(1_800_000_000_000);
        let cookie = wrap(&[1; 32], &7, now).unwrap();
        let open = |key, cookie: &str, at| unwrap::<u8>(&[key; 32], cookie, at).map(|it| it.1);
        assert_eq!(open(1, &cookie, now), Some(7));
        assert_eq!([open(1, &cookie, now + LIFE), open(2, &cookie, now)], [None; 2]);
        let bytes = BASE64.decode(&cookie).unwrap();
        for at in 0..bytes.len() {
            let mut altered = bytes.clone();
            altered[at] ^= 1;
            assert_eq!(open(1, &BASE64.encode(altered), now), None);
        }
    }
}
