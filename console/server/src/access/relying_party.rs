//! The origin at which passkeys work. It comes from the configuration, and never from a request's
//! headers.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::time::Duration;

use webauthn_rs::prelude::{Url, Webauthn, WebauthnBuilder};

/// How long a browser has to answer a passkey challenge.
pub(super) const CHALLENGE_LIFE: Duration = Duration::from_secs(5 * 60);

/// The console as a WebAuthn relying party.
pub(crate) struct RelyingParty {
    /// The host name, to which each passkey is bound.
    pub(crate) id: String,
    pub(crate) origin: String,
    /// The origin, followed by any path prefix.
    pub(crate) url: String,
    pub(crate) webauthn: Webauthn,
}

impl RelyingParty {
    /// The relying party at this URL, or `None` if its host is an IP address, which WebAuthn
    /// refuses.
    pub(crate) fn at(url: &str) -> Option<Self> {
        let parsed = Url::parse(url).ok()?;
        let builder = WebauthnBuilder::new(parsed.domain()?, &parsed).ok()?;
        let webauthn = builder.rp_name("sigledger").timeout(CHALLENGE_LIFE).build().ok()?;
        let (id, origin) = (parsed.domain()?.to_owned(), parsed.origin().ascii_serialization());
        Some(Self { id, origin, url: url.into(), webauthn })
    }

    /// The relying party at `localhost`, or `None` if that name does not lead to `address`.
    pub(crate) fn on_loopback(scheme: &str, address: SocketAddr) -> Option<Self> {
        let localhost: [IpAddr; 2] = [Ipv4Addr::LOCALHOST.into(), Ipv6Addr::LOCALHOST.into()];
        Self::at(&format!("{scheme}://localhost:{}", address.port()))
            .filter(|_| localhost.contains(&address.ip()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_ip_address_is_no_party_and_only_loopback_is_localhost() {
        assert!(RelyingParty::at("https://192.0.2.1").is_none());
        let origin = |at: &str| {
            RelyingParty::on_loopback("http", at.parse().unwrap()).map(|party| party.origin)
        };
        assert_eq!(origin("127.0.0.1:8440").unwrap(), "http://localhost:8440");
        assert_eq!(origin("0.0.0.0:8440"), None);
    }
}
