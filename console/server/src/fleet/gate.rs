//! Rate limits on the routes that need no certificate.

use std::net::IpAddr;

use sigledger_core::{Digest, PublicKey, State};
use sigledger_runtime::http::Answer;
use sigledger_runtime::rate_limit::{Limit, network};

#[derive(Default)]
pub(crate) struct Gate {
    addresses: Limit<Option<IpAddr>>,
    fingerprints: Limit<Digest>,
}

impl Gate {
    /// Counts a request, and says whether the ledger knows `key`, the identity key that it has proved.
    ///
    /// A known key is not counted against its address, so neither a stranger nor a thousand others
    /// behind the same NAT can keep a sensor from its approval or its recovery.
    pub(crate) fn pass(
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

    /// Forgets those who have been quiet for a minute.
    pub(crate) fn prune(&self) {
        self.addresses.prune();
        self.fingerprints.prune();
    }
}
