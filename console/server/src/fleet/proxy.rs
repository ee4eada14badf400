//! Finds the real address and certificate of a sensor whose TLS connection ends at a proxy.

use std::net::{IpAddr, SocketAddr};

use axum::extract::{ConnectInfo, Request};
use axum::http::{HeaderMap, HeaderName};
use base64::prelude::{BASE64_STANDARD, Engine};
use clap::Args;
use ipnet::IpNet;
use sigledger_core::Digest;
use sigledger_runtime::http::Address;
use sigledger_runtime::values::https_origin;

use super::peer::PeerCertificate;

const FORWARDED_FOR: &str = "x-forwarded-for";

#[derive(Args, Clone, Default)]
#[command(next_help_heading = "Proxies in front of --sensor-listen")]
pub(crate) struct Proxies {
    /// The address or network of a proxy that checks client certificates. Its certificate header is
    /// believed, so whatever can send from there can pose as any sensor
    #[arg(long, env = "SIGLEDGER_MTLS_PROXY", value_name = "ADDR", value_delimiter = ',', value_parser = network)]
    pub(crate) mtls_proxy: Vec<IpNet>,
    /// The header in which it forwards the certificate: base64 DER, as RFC 9440 has it, or
    /// URL-encoded PEM [default: Client-Cert]
    #[arg(
        long,
        env = "SIGLEDGER_CLIENT_CERT_HEADER",
        value_name = "NAME",
        requires = "mtls_proxy"
    )]
    client_cert_header: Option<HeaderName>,
    /// The address or network of a proxy of which only X-Forwarded-For is believed
    #[arg(long, env = "SIGLEDGER_TRUSTED_PROXY", value_name = "ADDR", value_delimiter = ',', value_parser = network)]
    trusted_proxy: Vec<IpNet>,
    /// Turns token mode on, for sensors that reach the console at this URL
    #[arg(long, env = "SIGLEDGER_TOKEN_URL", value_name = "URL", value_delimiter = ',', value_parser = https_origin)]
    pub(crate) token_url: Vec<String>,
}

/// Adds the client's address to a request, and its certificate if an `--mtls-proxy` forwarded one.
pub(crate) fn identify_client(proxies: &Proxies, mut request: Request) -> Request {
    let Some(&ConnectInfo::<SocketAddr>(peer)) = request.extensions().get() else { return request };
    let (peer, headers) = (peer.ip().to_canonical(), request.headers());
    let (address, forwarded) = (proxies.client(peer, headers), proxies.certificate(peer, headers));
    // A certificate that the proxy itself presents does not identify its client.
    if proxies.is_proxy(peer) && headers.contains_key(FORWARDED_FOR) {
        request.extensions_mut().remove::<PeerCertificate>();
    }
    if let Some(fingerprint) = forwarded {
        request.extensions_mut().insert(PeerCertificate(fingerprint));
    }
    request.extensions_mut().insert(Address(Some(address)));
    request
}

impl Proxies {
    /// Checks that no address is both kinds of proxy. A proxy that does not set the certificate
    /// header passes on whatever its client sent.
    pub(crate) fn check(&self) -> anyhow::Result<()> {
        let overlaps = |net: &&IpNet| {
            self.mtls_proxy.iter().any(|other| other.contains(*net) || net.contains(other))
        };
        match self.trusted_proxy.iter().find(overlaps) {
            Some(net) => anyhow::bail!(
                "--trusted-proxy {net} overlaps an --mtls-proxy, so its clients could pose as any sensor. Give each \
                 proxy an address of its own; or, if all at that address set or remove the certificate header, use only --mtls-proxy"
            ),
            None => Ok(()),
        }
    }

    fn is_proxy(&self, address: IpAddr) -> bool {
        self.mtls_proxy.iter().chain(&self.trusted_proxy).any(|net| net.contains(&address))
    }

    /// Returns the last address in `X-Forwarded-For` that is not a known proxy. Each proxy appends
    /// its client, and anything before that could be forged by the client.
    fn client(&self, peer: IpAddr, headers: &HeaderMap) -> IpAddr {
        let values = headers.get_all(FORWARDED_FOR).iter().rev();
        let mut hops = values.flat_map(|value| value.to_str().unwrap_or_default().rsplit(','));
        let read = |hop: &str| {
            let with_port = || hop.trim().parse().map(|hop: SocketAddr| hop.ip());
            hop.trim().parse().or_else(|_| with_port()).ok()
        };
        let mut client = peer;
        while self.is_proxy(client)
            && let Some(hop) = hops.next().and_then(read)
        {
            client = IpAddr::to_canonical(&hop);
        }
        client
    }

    fn certificate(&self, peer: IpAddr, headers: &HeaderMap) -> Option<Digest> {
        self.mtls_proxy.iter().find(|net| net.contains(&peer))?;
        let name = self.client_cert_header.as_ref().map_or("client-cert", HeaderName::as_str);
        // If there are two headers, one of them came from the client.
        let values: Vec<_> = headers.get_all(name).iter().collect();
        let [value] = values[..] else { return None };
        let text = percent_encoding::percent_decode(value.as_bytes()).decode_utf8().ok()?;
        let pem = text.trim().strip_prefix("-----BEGIN CERTIFICATE-----");
        let body = pem.map_or(Some(text.trim_matches(':')), |pem| {
            pem.strip_suffix("-----END CERTIFICATE-----")
        })?;
        let der = BASE64_STANDARD.decode(body.split_whitespace().collect::<String>()).ok()?;
        (!der.is_empty()).then(|| Digest::of(&der))
    }
}

fn network(text: &str) -> Result<IpNet, &'static str> {
    let alone = || text.trim().parse().map(|address: IpAddr| address.to_canonical().into());
    match text.trim().parse::<IpNet>().or_else(|_| alone()) {
        Ok(net) if net.prefix_len() == 0 => Err("that is every address; name the proxy's own"),
        Ok(net) => Ok(net),
        Err(_) => Err("expected an IP address, or a network such as 10.0.0.0/24"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn proxies() -> Proxies {
        let [mtls_proxy, trusted_proxy] =
            ["10.0.0.1", "10.1.0.0/16"].map(|net| vec![network(net).unwrap()]);
        Proxies { mtls_proxy, trusted_proxy, ..Proxies::default() }
    }

    fn headers(name: &'static str, values: &[&str]) -> HeaderMap {
        values.iter().map(|value| (HeaderName::from_static(name), value.parse().unwrap())).collect()
    }

    #[test]
    fn no_address_is_both_kinds_of_proxy() {
        assert!(proxies().check().is_ok());
        for net in ["10.1.2.3", "10.0.0.0/8"] {
            assert!(
                Proxies { mtls_proxy: vec![network(net).unwrap()], ..proxies() }.check().is_err(),
                "{net}"
            );
        }
    }

    #[test]
    fn the_client_is_the_last_hop_that_is_no_proxy() {
        for (peer, values, client) in [
            ("192.0.2.9", &["192.0.2.1"][..], "192.0.2.9"),
            ("10.0.0.1", &["192.0.2.1, 192.0.2.2"], "192.0.2.2"),
            ("10.0.0.1", &["192.0.2.1", "192.0.2.2:80, 10.1.2.3"], "192.0.2.2"),
            ("10.0.0.1", &["192.0.2.1, unknown"], "10.0.0.1"),
        ] {
            let found = proxies().client(peer.parse().unwrap(), &headers(FORWARDED_FOR, values));
            assert_eq!(found.to_string(), client);
        }
    }

    #[test]
    fn one_certificate_is_read_in_each_encoding_and_only_from_an_mtls_proxy() {
        let read = |peer: &str, values: &[&str]| {
            proxies().certificate(peer.parse().unwrap(), &headers("client-cert", values))
        };
        let pem = "-----BEGIN%20CERTIFICATE-----%0A%2B%2F8%3D%0A-----END%20CERTIFICATE-----%0A";
        for value in ["+/8=", ":+/8=:", pem] {
            assert_eq!(read("10.0.0.1", &[value]), Some(Digest::of(&[0xfb, 0xff])), "{value}");
            assert_eq!(read("10.1.0.1", &[value]), None);
            assert_eq!(read("10.0.0.1", &[value, value]), None);
        }
        assert_eq!(read("10.0.0.1", &[""]), None);
    }
}
