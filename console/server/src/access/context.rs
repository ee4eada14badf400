//! The parts of the console that signing in and managing accounts need.

use std::net::IpAddr;
use std::sync::Arc;

use axum::http::StatusCode;
use sigledger_runtime::http::{Answer, Refusal};
use sigledger_runtime::rate_limit::{Limit, network};
use sigledger_runtime::{Runtime, deref_to_runtime};

use super::identity_providers::IdentityProviders;
use super::relying_party::RelyingParty;
use super::throttle::Throttle;

/// The state that this domain's services, routes and pages share.
pub(crate) struct AccessContext {
    pub(crate) runtime: Arc<Runtime>,
    /// The WebAuthn relying party, or `None` if passkeys are off.
    pub(crate) party: Option<RelyingParty>,
    /// The single sign-on providers, which the `sso` domain implements.
    pub(crate) identity_providers: Box<dyn IdentityProviders>,
    /// Slows down guesses at one account.
    pub(crate) throttle: Throttle,
    /// Limits the sign-ins from one address.
    pub(crate) sign_ins: Limit<Option<IpAddr>>,
}

deref_to_runtime!(AccessContext);

/// The extractor that gives a handler the context.
pub(crate) type Shared = axum::extract::State<Arc<AccessContext>>;

const SIGN_INS_PER_ADDRESS: u64 = 30;

impl AccessContext {
    /// The relying party for passkeys, or a refusal that says how to turn them on.
    pub(crate) fn relying_party(&self) -> Answer<&RelyingParty> {
        self.party.as_ref().ok_or_else(|| {
            let detail = "Passkeys are off, because they need a host name. \
            An admin turns them on with `sigledger serve --public-url https://NAME`.";
            Refusal::new(StatusCode::CONFLICT, "passkeys_off", detail)
        })
    }

    /// The link that opens an invitation. It is at the public address if there is one, since passkeys
    /// work only there, and otherwise at `site`.
    pub(crate) fn invitation_link(&self, site: &str, code: &str) -> String {
        let site = self.party.as_ref().map_or(site, |party| &party.url);
        format!("{site}/invitation#{code}")
    }

    /// Counts a sign-in attempt from this address, and refuses it if the address is over its limit.
    pub(crate) fn count_sign_in(&self, address: Option<IpAddr>) -> Answer<()> {
        self.sign_ins.count(address.map(network), SIGN_INS_PER_ADDRESS, "address")
    }
}
