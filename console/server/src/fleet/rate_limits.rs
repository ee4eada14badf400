//! Rate limits on the routes that need no certificate.

use std::net::IpAddr;

use sigledger_core::{Digest, PublicKey, State};
use sigledger_runtime::http::Answer;
use sigledger_runtime::rate_limit::{Limit, network};

/// Limits requests by their address and by their identity key.
#[derive(Default)]
pub(crate) struct RateLimits {
    addresses: Limit<Option<IpAddr>>,
    fingerprints: Limit<Digest>,
}

impl RateLimits {
    /// Counts a request, and refuses it if it is over a limit. `key` is the identity key that the
    /// request has proved. Returns whether the ledger knows that key.
    ///
    /// A known key is not counted against its address, so that strangers, or many sensors behind
    /// one NAT, cannot keep a sensor from enrolling or recovering.
    pub(crate) fn count(
        &self,
        state: &State,
        address: Option<IpAddr>,
        key: Option<PublicKey>,
    ) -> Answer<bool> {
        let settings = state.settings();
        let known = key.is_some_and(|key| state.fleet().record_of(key).is_some());
        if !known {
            self.addresses.count(address.map(network), settings.requests_per_address, "address")?;
        }
        if let Some(key) = key {
            self.fingerprints.count(
                key.fingerprint(),
                settings.requests_per_fingerprint,
                "identity key",
            )?;
        }
        Ok(known)
    }

    /// Forgets the addresses and keys that have been quiet for a minute.
    pub(crate) fn prune(&self) {
        self.addresses.prune();
        self.fingerprints.prune();
    }
}
