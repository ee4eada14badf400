//! A live ledger: a console, or any server of tlog-tiles.

use std::collections::HashSet;
use std::net::IpAddr;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread;
use std::time::Duration;

use reqwest::blocking::{Client, RequestBuilder, Response};
use reqwest::header::{AUTHORIZATION, CONTENT_TYPE, HeaderValue, RETRY_AFTER};
use reqwest::{Certificate, Url, redirect};
use serde::Deserialize;
use serde_json::json;
use sigledger_core::{BlobRef, Receipt, Subject};

use super::{CHECKPOINT, Extracted, Files, MAX_BLOB_BYTES, Visit};
use crate::input::{MAX_TEXT_BYTES, read_bounded};
use crate::{Failure, Kind};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
/// How long the server may stay silent, before its answer or in the middle of it.
const READ_TIMEOUT: Duration = Duration::from_secs(30);
/// How often a busy server is asked again, and the longest wait before that.
const RETRIES: usize = 3;
const MAX_WAIT_SECONDS: u64 = 10;
const MAX_PROBLEM_BYTES: u64 = 64 << 10;

pub(super) struct Server {
    http: Client,
    /// The URL under which `checkpoint` is.
    base: String,
    bearer: Option<HeaderValue>,
    /// Present if there is an API key.
    pub(super) keyed: Option<Arc<Keyed>>,
}

/// What is known of a console that is read with an API key.
#[derive(Default)]
pub(crate) struct Keyed {
    /// The blobs that it has refused, because they take a higher role than the key's.
    refused: Mutex<HashSet<BlobRef>>,
}

impl Keyed {
    pub(crate) fn was_refused(&self, blob: BlobRef) -> bool {
        self.refused().contains(&blob)
    }

    fn refused(&self) -> MutexGuard<'_, HashSet<BlobRef>> {
        self.refused.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[derive(Deserialize)]
struct Problem {
    detail: String,
    code: String,
}

impl Server {
    pub(super) fn open(
        url: &str,
        api_key: Option<&str>,
        ca_pem: Option<&str>,
    ) -> Result<Self, Failure> {
        let url = parse_url(url, api_key.is_some())?;
        let given = url.as_str().trim_end_matches('/');
        let given = given.strip_suffix("/checkpoint").unwrap_or(given);
        let bearer = api_key.map(bearer).transpose()?;
        let (http, keyed) = (client(&url, ca_pem)?, bearer.is_some().then(Arc::default));
        let mut server = Self { http, base: given.to_owned(), bearer, keyed };
        if !given.ends_with("/log") {
            server.base = format!("{given}/log");
            // A file server answers 403, 404 or a page for a path that it does not have.
            let answer = server.get(CHECKPOINT)?;
            if matches!(answer.status().as_u16(), 403 | 404) || is_page(&answer) {
                server.base = given.to_owned();
            }
        }
        Ok(server)
    }

    fn get(&self, name: &str) -> Result<Response, Failure> {
        let private = name.starts_with("tile/entries/") || name.starts_with("blobs/");
        self.send(&self.locate(name), private, |url| self.http.get(url))
    }

    /// Sends a request, with the API key if it is `private`, and repeats it while the server is busy.
    fn send(
        &self,
        url: &str,
        private: bool,
        build: impl Fn(&str) -> RequestBuilder,
    ) -> Result<Response, Failure> {
        let mut retries = 0..RETRIES;
        loop {
            let mut request = build(url);
            if let Some(bearer) = self.bearer.as_ref().filter(|_| private) {
                request = request.header(AUTHORIZATION, bearer);
            }
            let answer = request.send().map_err(|e| Failure::unreadable(url, cause(&e)))?;
            if !matches!(answer.status().as_u16(), 429 | 502..=504) || retries.next().is_none() {
                return Ok(answer);
            }
            let asked = answer.headers().get(RETRY_AFTER).and_then(|value| value.to_str().ok());
            let seconds = asked.and_then(|seconds| seconds.parse().ok()).unwrap_or(1);
            thread::sleep(Duration::from_secs(MAX_WAIT_SECONDS.min(seconds)));
        }
    }

    /// The body of an answer of the API, or the cause of a refusal that waiting will not mend.
    fn call(
        &self,
        url: &str,
        limit: u64,
        build: impl Fn(&str) -> RequestBuilder,
    ) -> Result<Result<Vec<u8>, String>, Failure> {
        let mut answer = self.send(url, true, build)?;
        match answer.status().as_u16() {
            200 | 201 => {
                read_bounded(&mut answer, limit).map(Ok).map_err(|e| Failure::unreadable(url, e))
            }
            429 | 500.. => Err(Failure::unreadable(url, self.refusal(answer))),
            _ => Ok(Err(self.refusal(answer))),
        }
    }

    fn refusal(&self, mut answer: Response) -> String {
        let status = answer.status();
        let body = read_bounded(&mut answer, MAX_PROBLEM_BYTES).unwrap_or_default();
        let said = serde_json::from_slice(&body)
            .map(|Problem { detail, code }| format!(": {detail} ({code})"))
            .unwrap_or_default();
        let advice = match status.as_u16() {
            401 | 403 if self.bearer.is_none() => "; set SIGLEDGER_API_KEY to a viewer's API key",
            300..=399 => "; redirects are not followed, so give the final URL",
            _ => "",
        };
        format!("HTTP {status}{said}{advice}")
    }
}

impl Files for Server {
    fn visit(&self, name: &str, visit: &mut Visit<'_>) -> Result<(), Failure> {
        let mut answer = self.get(name)?;
        let blob = name.strip_prefix("blobs/").and_then(|hex| BlobRef::from_hex(hex).ok());
        if let (403, Some(blob), Some(keyed)) = (answer.status().as_u16(), blob, &self.keyed) {
            keyed.refused().insert(blob);
            return Ok(());
        }
        let cause = match answer.status().as_u16() {
            200 if is_page(&answer) => "the answer is a web page; is this a ledger?".to_owned(),
            200 => return visit(&mut answer),
            404 | 410 => return Ok(()),
            _ => self.refusal(answer),
        };
        Err(Failure::unreadable(self.locate(name), cause))
    }

    fn extract(&self, subject: &Subject, index: u64) -> Result<Extracted, Failure> {
        let exports = format!("{}/api/v1/exports", self.base.trim_end_matches("/log"));
        let record = |url: &str| {
            // With this header, a monitor that has to try again does not add an entry each time.
            let request = self.http.post(url).header("Idempotency-Key", format!("monitor-{index}"));
            request.json(&json!({ "subject": subject }))
        };
        let receipt: Receipt = match self.call(&exports, MAX_TEXT_BYTES, record)? {
            Ok(body) => {
                serde_json::from_slice(&body).map_err(|e| Failure::unreadable(&exports, e))?
            }
            Err(cause) => return Ok(Err(cause)),
        };
        let url = format!("{exports}/{}?without_personal=true", receipt.index);
        self.call(&url, MAX_BLOB_BYTES, |url| self.http.get(url))
    }

    fn is_tiled(&self) -> bool {
        true
    }

    fn locate(&self, name: &str) -> String {
        format!("{}/{name}", self.base)
    }
}

fn parse_url(text: &str, with_api_key: bool) -> Result<Url, Failure> {
    let mut url = Url::parse(text.trim()).map_err(|error| {
        usage(format!(
            "the source must be a URL that starts with https://, http:// or s3:// ({error})"
        ))
    })?;
    if !url.username().is_empty() || url.password().is_some() {
        return Err(usage("the URL must hold no user name or password; set SIGLEDGER_API_KEY"));
    }
    url.set_query(None);
    url.set_fragment(None);
    match url.scheme() {
        "http" if with_api_key && !is_loopback(&url) => Err(usage(format!(
            "an API key is not sent in the clear to {url}; use https, or unset SIGLEDGER_API_KEY"
        ))),
        "http" | "https" => Ok(url),
        _ => Err(usage("the URL must start with http://, https:// or s3://")),
    }
}

pub(crate) fn client(url: &Url, ca_pem: Option<&str>) -> Result<Client, Failure> {
    let builder = Client::builder()
        .user_agent(concat!("sigledger-verify/", env!("CARGO_PKG_VERSION")))
        .redirect(redirect::Policy::none())
        .connect_timeout(CONNECT_TIMEOUT)
        .timeout(READ_TIMEOUT);
    let builder = if is_loopback(url) { builder.no_proxy() } else { builder };
    let builder = match ca_pem {
        _ if url.scheme() == "http" => builder.tls_certs_only([]),
        Some(pem) => {
            let pem: String = pem.lines().flat_map(|line| [line.trim(), "\n"]).collect();
            match Certificate::from_pem_bundle(pem.as_bytes()) {
                Ok(cas) if !cas.is_empty() => builder.tls_certs_only(cas),
                _ => return Err(usage("the CA file holds no PEM certificate")),
            }
        }
        None => builder,
    };
    builder.build().map_err(|error| usage(format!("cannot set up TLS: {}", cause(&error))))
}

fn bearer(api_key: &str) -> Result<HeaderValue, Failure> {
    let value = HeaderValue::try_from(format!("Bearer {api_key}"));
    let mut value = value.map_err(|_| usage("the API key is garbled"))?;
    value.set_sensitive(true);
    Ok(value)
}

fn is_loopback(url: &Url) -> bool {
    let host = url.host_str().unwrap_or_default().trim_matches(['[', ']']);
    host == "localhost" || host.parse::<IpAddr>().is_ok_and(|address| address.is_loopback())
}

fn is_page(answer: &Response) -> bool {
    let kind = answer.headers().get(CONTENT_TYPE);
    answer.status().is_success() && kind.is_some_and(|k| k.as_bytes().starts_with(b"text/html"))
}

pub(crate) fn cause(error: &dyn std::error::Error) -> String {
    error.source().map_or_else(|| error.to_string(), cause)
}

fn usage(message: impl std::fmt::Display) -> Failure {
    Failure::new(Kind::Usage, message)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_api_key_goes_over_plain_http_on_loopback_alone() {
        for url in ["http://127.0.0.1:1", "http://localhost", "http://[::1]/", "https://a.example"]
        {
            assert!(parse_url(url, true).is_ok(), "{url}");
        }
        for url in ["http://a.example", "http://localhost.a.example", "http://127.0.0.1.example"] {
            assert!(parse_url(url, false).is_ok(), "{url}");
            assert!(parse_url(url, true).unwrap_err().message.contains("in the clear"), "{url}");
        }
    }

    #[test]
    fn a_path_is_told_what_a_url_looks_like() {
        assert!(parse_url("mirror", false).unwrap_err().message.contains("starts with https://"));
    }

    #[test]
    fn a_password_in_the_url_is_refused_and_not_repeated() {
        let refusal = parse_url("https://user:hunter2@a.example", false).unwrap_err();
        assert!(refusal.message.contains("password") && !refusal.message.contains("hunter2"));
    }
}
