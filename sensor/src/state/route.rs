//! How the sensor reaches the console: directly at its sensor listener, or through a proxy that
//! terminates TLS.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use clap::builder::{PossibleValuesParser, TypedValueParser};
use serde::{Deserialize, Serialize};
use sigledger_api::{Addresses, Client, ClientError, Credential, ServerCheck};
use sigledger_core::fleet::Auth;
use sigledger_core::{Digest, text};
use sigledger_host as host;

use crate::identity::Credentials;

const BEGIN: &str = "-----BEGIN CERTIFICATE-----";
const END: &str = "-----END CERTIFICATE-----";

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Route {
    pub(crate) urls: Addresses,
    /// Whether the server's certificate is checked by host name, instead of against the pinned CA.
    #[serde(default)]
    pub(crate) proxy: bool,
    /// The CAs for the proxy's certificate, in PEM. `None` means the system's CAs.
    #[serde(default)]
    pub(crate) proxy_ca: Option<String>,
    #[serde(default)]
    pub(crate) auth: Auth,
}

#[derive(clap::Args)]
#[group(id = "route")]
pub(crate) struct Options {
    /// The console's sensor listener, or the proxy in front of it. Repeat it for each console
    #[arg(long, value_delimiter = ',')]
    pub(crate) url: Vec<String>,
    /// The URL is a proxy that ends TLS: check its certificate by host name
    #[arg(long, requires = "url")]
    proxy: bool,
    /// The CAs that vouch for the proxy, in PEM. It implies --proxy [default: the system's]
    #[arg(long = "proxy-ca-file", value_name = "FILE", requires = "url")]
    proxy_ca: Option<PathBuf>,
    /// How the sensor proves who it is. Tokens imply --proxy [default: certificate]
    #[arg(long, requires = "url")]
    #[arg(value_parser = PossibleValuesParser::new(["certificate", "token"]).map(|way| auth(&way)))]
    auth: Option<Auth>,
}

impl Route {
    pub(crate) fn direct(urls: &[String]) -> Self {
        Self {
            urls: Addresses::new(urls.into()),
            proxy: false,
            proxy_ca: None,
            auth: Auth::Certificate,
        }
    }

    pub(crate) fn uses_tokens(&self) -> bool {
        self.auth == Auth::Token
    }

    /// A client for the console, whose CA is `ca` unless a proxy ends TLS. The client presents the
    /// certificate in `own`, unless this route uses access tokens instead.
    pub(crate) fn client(
        &self,
        ca: Digest,
        own: Option<&Credentials>,
    ) -> Result<Client, ClientError> {
        let own = own.filter(|_| !self.uses_tokens());
        let own = own.map(|own| Credential { certificate: &own.pem, key: own.key.pem() });
        let check = match self.proxy {
            true => ServerCheck::Named(self.proxy_ca.as_deref()),
            false => ServerCheck::Pinned(ca),
        };
        Client::sensor_among(&self.urls, check, own)
    }
}

impl std::fmt::Display for Route {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.urls.all().join(", "))?;
        if self.proxy {
            write!(f, " (a proxy, by {})", self.auth)?;
        }
        Ok(())
    }
}

impl Options {
    /// Returns the route that the flags describe, or `None` if there is no `--url`.
    pub(crate) fn route(&self) -> Result<Option<Route>> {
        if self.url.is_empty() {
            return Ok(None);
        }
        let read = |path: &Path| {
            let read = || certificates(&host::read_text(path)?);
            read().with_context(|| format!("cannot read the proxy's CA from {}", path.display()))
        };
        let (proxy_ca, auth) =
            (self.proxy_ca.as_deref().map(read).transpose()?, self.auth.unwrap_or_default());
        let proxy = self.proxy || proxy_ca.is_some() || auth == Auth::Token;
        Ok(Some(Route { urls: Addresses::new(self.url.clone()), proxy, proxy_ca, auth }))
    }
}

fn auth(way: &str) -> Auth {
    if way == "token" { Auth::Token } else { Auth::Certificate }
}

/// Extracts the PEM certificates from a text, whatever its line breaks. Everything else is dropped,
/// because the text may hold a private key too.
fn certificates(text: &str) -> Result<String> {
    let mut pem = String::new();
    for block in text.split(BEGIN).skip(1) {
        let (body, _) = block.split_once(END).context("a certificate in it is cut short")?;
        pem += &format!("{BEGIN}\n{}\n{END}\n", text::word(body));
    }
    ensure!(!pem.is_empty(), "it holds no PEM certificate");
    Ok(pem)
}
