//! A limit on the requests a minute from each address or key.

use std::hash::Hash;
use std::net::{IpAddr, Ipv6Addr};
use std::num::NonZeroU32;
use std::sync::Mutex;

use governor::clock::Clock;
use governor::{DefaultKeyedRateLimiter, Quota, RateLimiter};
use sigledger_api::sensor::RATE_LIMITED;

use crate::http::{Answer, Refusal};
use crate::sync::lock;

/// A rate limiter for each key, along with the setting that it was made for.
pub struct Limit<K: Hash + Eq + Clone>(Mutex<Option<(u64, DefaultKeyedRateLimiter<K>)>>);

impl<K: Hash + Eq + Clone> Limit<K> {
    /// Counts a request by `key`, and refuses it if that is over the limit. `what` names the kind
    /// of key in the refusal.
    pub fn count(&self, key: K, per_minute: u64, what: &str) -> Answer<()> {
        let mut held = lock(&self.0);
        held.take_if(|(made_for, _)| *made_for != per_minute);
        let (_, limiter) = held.get_or_insert_with(|| {
            let most = u32::try_from(per_minute).ok().and_then(NonZeroU32::new);
            (per_minute, RateLimiter::keyed(Quota::per_minute(most.unwrap_or(NonZeroU32::MIN))))
        });
        limiter.check_key(&key).map_err(|until| {
            let seconds = until.wait_time_from(limiter.clock().now()).as_secs() + 1;
            let detail = format!(
                "This {what} has made more than {per_minute} requests a minute. Try again in {seconds} s."
            );
            Refusal::too_many(RATE_LIMITED, detail, seconds)
        })
    }

    /// Forgets the keys that have been quiet for a minute.
    pub fn prune(&self) {
        if let Some((_, limiter)) = &*lock(&self.0) {
            limiter.retain_recent();
            limiter.shrink_to_fit();
        }
    }
}

impl<K: Hash + Eq + Clone> Default for Limit<K> {
    fn default() -> Self {
        Self(Mutex::new(None))
    }
}

/// Returns the network by which an address is counted. For IPv6 that is the /64, because one host
/// can use all of it.
pub fn network(address: IpAddr) -> IpAddr {
    match address {
        IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() >> 64 << 64).into(),
        IpAddr::V4(_) => address,
    }
}
