//! A sign-in that has gone to a provider and is to come back.
//!
//! All that the console must remember of it is in a cookie of the browser that began it, under a key
//! that lasts as long as the board. So any number can be under way, and none pushes out another.

use std::time::Duration;

use axum::http::{HeaderMap, header};
use sigledger_core::{Id, Timestamp};
use sigledger_runtime::callers::{SetCookie, named_cookie};
use sigledger_runtime::http::Answer;

use super::web::refused;
use crate::access::context::AccessContext;

/// The prefix keeps a neighbouring host from planting its own sign-in in this browser.
const COOKIE: &str = "__Host-sigledger_sso";
/// A SAML response is posted from the provider's site, and no stricter `SameSite` goes with it.
const ATTRIBUTES: &str = "Path=/; HttpOnly; Secure; SameSite=None";
const LIFE: Duration = Duration::from_secs(10 * 60);
const USED: &str = "the provider's answer has been used already";

pub(crate) struct Attempts<'a>(pub(crate) &'a AccessContext);

pub(crate) struct Attempt {
    /// What the provider must repeat: OIDC's `state`, or the ID of a SAML request.
    pub(crate) id: String,
    began: Timestamp,
}

impl Attempts<'_> {
    pub(crate) fn begin(&self, provider: &Id, id: &str, now: Timestamp) -> SetCookie {
        let held = format!("{}.{id}", now.millis());
        let (tag, seconds) = (self.derive(&format!("cookie {provider}"), &held), LIFE.as_secs());
        [(header::SET_COOKIE, format!("{COOKIE}={tag}.{held}; Max-Age={seconds}; {ATTRIBUTES}"))]
    }

    /// The attempt that this browser began with this provider.
    pub(crate) fn resume(
        &self,
        provider: &Id,
        headers: &HeaderMap,
        now: Timestamp,
    ) -> Answer<Attempt> {
        let read = || {
            let (tag, held) = named_cookie(headers, COOKIE)?.split_once('.')?;
            // `blake3::Hash` compares in constant time.
            (self.derive(&format!("cookie {provider}"), held)
                == tag.parse::<blake3::Hash>().ok()?)
            .then_some(())?;
            let (began, id) = held.split_once('.')?;
            Some(Attempt { id: id.into(), began: Timestamp::from_millis(began.parse().ok()?) })
        };
        let attempt = read().ok_or_else(|| {
            refused(
                "this browser has none under way with this provider. Start from the sign-in page, \
                 at the console's public URL, and with cookies allowed",
            )
        })?;
        if !(attempt.began - LIFE..attempt.began + LIFE).contains(&now) {
            return Err(refused("it took more than 10 minutes"));
        }
        if self.0.expiring.has(&self.record(&attempt))? {
            return Err(refused(USED));
        }
        Ok(attempt)
    }

    /// Of two requests that race with the same answer, one gets past here. Only one that a provider has
    /// vouched for gets here at all, so a stranger cannot fill the board.
    pub(crate) fn spend(&self, attempt: Attempt) -> Answer<()> {
        // A request that resumed just in time may still be waiting for the provider.
        let is_first = self.0.expiring.spend(&self.record(&attempt), attempt.began + LIFE * 2)?;
        is_first.then_some(()).ok_or_else(|| refused(USED))
    }

    fn record(&self, attempt: &Attempt) -> String {
        format!("attempt/{}", self.derive("spent", &attempt.id))
    }

    /// A secret that only a console can make again. `purpose` has no line break.
    pub(crate) fn derive(&self, purpose: &str, id: &str) -> blake3::Hash {
        blake3::keyed_hash(
            &self.0.ticket_key("sign-in attempt"),
            format!("{purpose}\n{id}").as_bytes(),
        )
    }
}
