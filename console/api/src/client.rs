//! The HTTP client of a console's two listeners.

use std::io::Read;
use std::net::IpAddr;
use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use hyper_util::client::proxy::matcher::Matcher;
use reqwest::blocking::{ClientBuilder, RequestBuilder, Response};
use reqwest::header::{AUTHORIZATION, HeaderMap, HeaderName, HeaderValue};
use reqwest::{Certificate, Url, redirect};
use rustls::{CertificateError, ClientConfig};
use serde::Serialize;
use serde::de::DeserializeOwned;
use sigledger_core::{Digest, SecretKey, Timestamp, text};
use sigledger_host::{self as host, root_cause};

use crate::dpop::{DPOP, Proof};
use crate::signing::OFFER_HEADER;
use crate::tls::{OtherCa, sensor_tls};
use crate::{Addresses, ClientError, Credential, ServerCheck};

pub(crate) const USER_AGENT: &str = concat!("sigledger/", env!("CARGO_PKG_VERSION"));
pub(crate) const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
/// How long the console may stay silent, before its answer or in the middle of it.
const READ_TIMEOUT: Duration = Duration::from_secs(30);
const UPLOAD_TIMEOUT: Duration = Duration::from_secs(10 * 60);
/// The timeout for a download that the console prepares by replaying its whole ledger.
const REPLAY_TIMEOUT: Duration = Duration::from_secs(60 * 60);
/// How long an idle connection is kept. It is shorter than the console's own limit, so that the
/// client closes the connection first.
const IDLE_TIMEOUT: Duration = Duration::from_secs(25);
/// The largest JSON answer that is read. It is more than the console puts on one page.
const MAX_ANSWER_BYTES: u64 = 16 << 20;
/// The waits between the tries of an append.
const RETRY_WAITS: [Duration; 3] =
    [Duration::from_millis(100), Duration::from_millis(400), Duration::from_secs(1)];

/// A connection to one of a console's two listeners.
#[derive(Clone)]
pub struct Client {
    http: reqwest::blocking::Client,
    pub(crate) addresses: Addresses,
    /// A sensor's TLS configuration, which its live channel reuses.
    pub(crate) tls: Option<Arc<ClientConfig>>,
    /// Which proxy the requests go through. The live channel follows the same rules.
    pub(crate) proxies: Arc<Matcher>,
    prover: Option<Arc<Prover>>,
    /// When every call gives up. See [`Self::until`].
    deadline: Option<Instant>,
}

/// The key, access token and clock from which a DPoP proof is made for each request.
struct Prover {
    identity: SecretKey,
    access_token: Option<String>,
    clock: Box<dyn Fn() -> Timestamp + Send + Sync>,
}

impl Client {
    /// Makes a client of the operator listener. With `ca_pem`, only those CAs are trusted instead
    /// of the system's. The API key is never sent unencrypted, except on loopback.
    pub fn operator(url: &str, api_key: &str, ca_pem: Option<&str>) -> Result<Self, ClientError> {
        let url = parse_url(url)?;
        let bearer = secret(&format!("Bearer {}", text::word(api_key)), "API key")?;
        let builder =
            ClientBuilder::new().default_headers(HeaderMap::from_iter([(AUTHORIZATION, bearer)]));
        let builder = match ca_pem {
            _ if url.scheme() == "http" => builder.tls_certs_only([]),
            Some(pem) => match Certificate::from_pem_bundle(pem.as_bytes()) {
                Ok(cas) if !cas.is_empty() => builder.tls_certs_only(cas),
                _ => return Err(ClientError::setup("the CA file holds no PEM certificate")),
            },
            None => builder,
        };
        Self::build(builder, &url.as_str().into())
    }

    /// Makes a client of the sensor listener, whose certificate must come from the CA with the
    /// fingerprint `ca`.
    pub fn sensor(url: &str, ca: Digest, own: Option<Credential<'_>>) -> Result<Self, ClientError> {
        Self::sensor_checking(url, ServerCheck::Pinned(ca), own)
    }

    /// Makes a client of the sensor listener, or of a proxy in front of it. `check` says how to
    /// check the server's certificate.
    pub fn sensor_checking(
        url: &str,
        check: ServerCheck<'_>,
        own: Option<Credential<'_>>,
    ) -> Result<Self, ClientError> {
        Self::sensor_among(&url.into(), check, own)
    }

    /// Makes a client of the sensor listeners of several consoles. A `POST` moves on to the next
    /// console if one does not answer, or answers that it cannot serve the request.
    pub fn sensor_among(
        addresses: &Addresses,
        check: ServerCheck<'_>,
        own: Option<Credential<'_>>,
    ) -> Result<Self, ClientError> {
        for url in addresses.all() {
            let url = parse_url(url)?;
            if url.scheme() != "https" {
                return Err(ClientError::Setup(format!(
                    "{url} is for sensors, so it must be https"
                )));
            }
        }
        let tls = sensor_tls(check, own)?;
        let builder = ClientBuilder::new().tls_backend_preconfigured(tls.clone());
        Ok(Self { tls: Some(Arc::new(tls)), ..Self::build(builder, addresses)? })
    }

    /// Returns a client that shares these connections, and adds to each `POST` a DPoP proof that is
    /// signed by `identity` and dated by `clock`.
    pub fn proving(
        &self,
        identity: &SecretKey,
        access_token: Option<&str>,
        clock: impl Fn() -> Timestamp + Send + Sync + 'static,
    ) -> Self {
        let (identity, access_token) = (identity.clone(), access_token.map(str::to_owned));
        let prover = Prover { identity, access_token, clock: Box::new(clock) };
        Self { prover: Some(Arc::new(prover)), ..self.clone() }
    }

    /// Returns a client that shares these connections, gives up at `deadline`, and never retries.
    pub fn until(&self, deadline: Instant) -> Self {
        Self { deadline: Some(deadline), ..self.clone() }
    }

    /// Builds a path with an id or name in it, escaped so that it stays one segment.
    pub fn path(before: &str, name: &str, after: &str) -> String {
        let escape = |b: u8| match b {
            b'0'..=b'9' | b'a'..=b'z' | b'A'..=b'Z' | b'-' | b'_' | b'.' => {
                char::from(b).to_string()
            }
            _ => format!("%{b:02X}"),
        };
        format!("{before}/{}{after}", name.bytes().map(escape).collect::<String>())
    }

    /// Gets JSON. Pass `&()` for no query.
    pub fn get<T: DeserializeOwned>(
        &self,
        path: &str,
        query: &impl Serialize,
    ) -> Result<T, ClientError> {
        self.read(self.send(self.http.get(self.url(path)).query(query))?)
    }

    /// Gets a stream of bytes.
    pub fn download(&self, path: &str) -> Result<impl Read + use<>, ClientError> {
        self.send(self.http.get(self.url(path)))
    }

    /// Gets a stream of bytes, and allows the console an hour to prepare and send it.
    pub fn download_when_ready<Q: Serialize>(
        &self,
        path: &str,
        query: &Q,
    ) -> Result<Response, ClientError> {
        self.send(self.http.get(self.url(path)).query(query).timeout(REPLAY_TIMEOUT))
    }

    /// Posts JSON, at most once to each address.
    pub fn post<T: DeserializeOwned>(
        &self,
        path: &str,
        body: &impl Serialize,
    ) -> Result<T, ClientError> {
        let mut others = 1..self.addresses.all().len();
        loop {
            let outcome =
                self.send(self.posting(path)?.json(body)).and_then(|answer| self.read(answer));
            if !outcome.as_ref().is_err_and(ClientError::is_about_the_server) {
                return outcome;
            }
            // After the last address, this returns to the first one that was tried.
            self.addresses.move_on();
            if others.next().is_none() {
                return outcome;
            }
        }
    }

    /// Posts a stream of bytes, once, with ten minutes to send it.
    pub fn upload<T: DeserializeOwned>(
        &self,
        path: &str,
        query: &impl Serialize,
        bytes: impl Read + Send + 'static,
    ) -> Result<T, ClientError> {
        let request = self.posting(path)?.query(query).timeout(UPLOAD_TIMEOUT);
        self.read(self.send(request.body(reqwest::blocking::Body::new(bytes)))?)
    }

    /// Posts to a route that appends, and tries again after a lost reply or a busy console. All the
    /// tries share one idempotency key, random unless one is given, so the change is made only
    /// once.
    pub fn append<T: DeserializeOwned>(
        &self,
        path: &str,
        body: &impl Serialize,
        idempotency_key: Option<&str>,
    ) -> Result<T, ClientError> {
        let key = match idempotency_key {
            Some(key) => key.to_owned(),
            None => {
                hex::encode(host::random::<16>().map_err(|e| ClientError::Setup(e.to_string()))?)
            }
        };
        let mut waits = RETRY_WAITS.into_iter().filter(|_| self.deadline.is_none());
        loop {
            let request = self.posting(path)?.header("Idempotency-Key", &key).json(body);
            match (self.send(request).and_then(|answer| self.read(answer)), waits.next()) {
                (Err(error), Some(wait)) if error.is_transient() => thread::sleep(wait),
                (outcome, _) => return outcome,
            }
        }
    }

    /// Posts once to a route that appends, and offers to sign even if that is not needed.
    pub fn post_offering<T: DeserializeOwned>(
        &self,
        path: &str,
        body: &impl Serialize,
        idempotency_key: &str,
    ) -> Result<T, ClientError> {
        let request = self.posting(path)?.header("Idempotency-Key", idempotency_key);
        self.read(self.send(request.header(OFFER_HEADER, "true").json(body))?)
    }

    fn build(builder: ClientBuilder, addresses: &Addresses) -> Result<Self, ClientError> {
        let urls =
            addresses.all().iter().map(|url| parse_url(url)).collect::<Result<Vec<_>, _>>()?;
        let bases = urls.iter().map(|url| url.as_str().trim_end_matches('/').to_owned());
        let (builder, proxies) = match urls.iter().all(is_loopback) {
            true => (builder.no_proxy(), Matcher::builder().build()),
            false => (builder, Matcher::from_system()),
        };
        let http = builder
            .user_agent(USER_AGENT)
            .redirect(redirect::Policy::none())
            .connect_timeout(CONNECT_TIMEOUT)
            .pool_idle_timeout(IDLE_TIMEOUT)
            .timeout(READ_TIMEOUT)
            .build()
            .map_err(|error| ClientError::setup(root_cause(&error)))?;
        let addresses = addresses.with_urls(bases.collect());
        Ok(Self {
            http,
            addresses,
            tls: None,
            proxies: proxies.into(),
            prover: None,
            deadline: None,
        })
    }

    fn posting(&self, path: &str) -> Result<RequestBuilder, ClientError> {
        Ok(self.http.post(self.url(path)).headers(self.proof("POST", path)?))
    }

    /// Returns the DPoP headers for one request. They are empty if this client makes no proofs.
    pub(crate) fn proof(&self, method: &str, path: &str) -> Result<HeaderMap, ClientError> {
        let mut headers = HeaderMap::new();
        let Some(Prover { identity, access_token, clock }) = self.prover.as_deref() else {
            return Ok(headers);
        };
        let proof = Proof::new(method, &self.url(path), access_token.as_deref(), clock());
        let proof = proof.map_err(|error| ClientError::Setup(error.to_string()))?.sign(identity);
        headers.insert(HeaderName::from_static("dpop"), secret(&proof, "proof")?);
        if let Some(token) = access_token {
            headers.insert(AUTHORIZATION, secret(&format!("{DPOP} {token}"), "access token")?);
        }
        Ok(headers)
    }

    pub(crate) fn url(&self, path: &str) -> String {
        format!("{}{path}", self.addresses.current())
    }

    fn send(&self, mut request: RequestBuilder) -> Result<Response, ClientError> {
        if let Some(deadline) = self.deadline {
            request = request.timeout(deadline.saturating_duration_since(Instant::now()));
        }
        let answer = request.send().map_err(|error| self.failed(&error))?;
        if answer.status().is_success() {
            return Ok(answer);
        }
        Err(ClientError::Refused(self.read(answer)?))
    }

    fn read<T: DeserializeOwned>(&self, answer: Response) -> Result<T, ClientError> {
        let status = answer.status().as_u16();
        let mut bytes = Vec::new();
        answer.take(MAX_ANSWER_BYTES).read_to_end(&mut bytes).map_err(|e| self.unreachable(&e))?;
        self.parse(status, &bytes)
    }

    pub(crate) fn parse<T: DeserializeOwned>(
        &self,
        status: u16,
        bytes: &[u8],
    ) -> Result<T, ClientError> {
        serde_json::from_slice(bytes).map_err(|error| {
            let cause = match status {
                502..=504 => "the proxy there cannot reach the console".to_owned(),
                _ => format!("is this a sigledger console? {}", text::visible(&error.to_string())),
            };
            ClientError::Unexpected { url: self.addresses.current().into(), status, cause }
        })
    }

    fn failed(&self, error: &reqwest::Error) -> ClientError {
        let url = self.addresses.current().into();
        let problem = match host::tls_error(error) {
            Some(rustls::Error::InvalidCertificate(problem)) => Some(problem),
            _ => None,
        };
        match problem {
            Some(CertificateError::Other(other))
                if let Some(&OtherCa { expected, found }) = other.0.downcast_ref() =>
            {
                ClientError::OtherLedger { url, expected, found }
            }
            Some(
                CertificateError::ExpiredContext { .. }
                | CertificateError::NotValidYetContext { .. },
            ) => ClientError::Untimely { url, cause: root_cause(error) },
            Some(CertificateError::UnknownIssuer) => {
                let cause = "no trusted CA vouches for its certificate; give the CA with --ca-file, \
                             or on a sensor with --proxy-ca-file";
                ClientError::Unreachable { url, cause: cause.into() }
            }
            _ if error.is_builder() => ClientError::Setup(root_cause(error)),
            _ => self.unreachable(error),
        }
    }

    pub(crate) fn unreachable(&self, error: &(dyn std::error::Error + 'static)) -> ClientError {
        let cause = match self.proxy() {
            Some(_) => {
                format!("{} (through the proxy in HTTPS_PROXY or ALL_PROXY)", root_cause(error))
            }
            None => root_cause(error),
        };
        ClientError::Unreachable { url: self.addresses.current().into(), cause }
    }
}

fn secret(text: &str, what: &str) -> Result<HeaderValue, ClientError> {
    let value = HeaderValue::try_from(text);
    let mut value = value.map_err(|_| ClientError::Setup(format!("the {what} is garbled")))?;
    value.set_sensitive(true);
    Ok(value)
}

fn parse_url(text: &str) -> Result<Url, ClientError> {
    let url = Url::parse(text.trim()).ok().filter(|url| matches!(url.scheme(), "http" | "https"));
    match url {
        Some(url) if !url.username().is_empty() || url.password().is_some() => {
            Err(ClientError::Setup("the console's URL must hold no user name or password".into()))
        }
        Some(url) if url.scheme() == "https" || is_loopback(&url) => Ok(url),
        Some(url) => {
            Err(ClientError::Setup(format!("{url} is not on loopback, so it must be https")))
        }
        None => Err(ClientError::Setup(format!("{text:?} is not an http:// or https:// URL"))),
    }
}

pub(crate) fn host_of(url: &Url) -> &str {
    url.host_str().unwrap_or_default().trim_matches(['[', ']'])
}

fn is_loopback(url: &Url) -> bool {
    let host = host_of(url);
    host == "localhost" || host.parse::<IpAddr>().is_ok_and(|address| address.is_loopback())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn plain_http_is_for_loopback_alone() {
        for good in
            ["http://127.0.0.1:1", "http://localhost", "http://[::1]:1/", "https://a.example"]
        {
            assert!(parse_url(good).is_ok(), "{good}");
        }
        for bad in ["http://a.example", "localhost:8440", "https://user:secret@a.example", ""] {
            assert!(parse_url(bad).is_err(), "{bad}");
        }
    }

    #[test]
    fn a_name_stays_one_path_segment() {
        assert_eq!(Client::path("/s", "a/b?c #\u{e9}", "/x"), "/s/a%2Fb%3Fc%20%23%C3%A9/x");
    }
}
