//! Reads evidence from a live ledger: a console, or any server of tlog-tiles.

use std::collections::HashSet;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::thread;
use std::time::Duration;

use reqwest::Url;
use reqwest::blocking::{Client, RequestBuilder, Response};
use reqwest::header::{AUTHORIZATION, CONTENT_TYPE, HeaderValue, RETRY_AFTER};
use serde::Deserialize;
use serde_json::json;
use sigledger_core::{BlobRef, Receipt, Subject};
use sigledger_replay::input::read_bounded;
use sigledger_replay::layout::{CHECKPOINT, MAX_BLOB_BYTES, MAX_TEXT_BYTES};
use sigledger_replay::{Failure, Files, Visit};

use crate::http::{client, is_loopback, root_cause};

/// How many times a request is repeated while the server is busy.
const RETRIES: usize = 3;
/// The longest wait before a request is repeated.
const MAX_WAIT_SECONDS: u64 = 10;
const MAX_PROBLEM_BYTES: u64 = 64 << 10;

pub(super) struct Server {
    http: Client,
    /// The URL of the folder that has `checkpoint`.
    base: String,
    bearer: Option<HeaderValue>,
    /// The blobs that the console has refused, because they require a higher role than the API
    /// key's.
    refused: Mutex<HashSet<BlobRef>>,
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
        let (http, refused) = (client(&url, ca_pem)?, Mutex::default());
        let mut server = Self { http, base: given.to_owned(), bearer, refused };
        if !given.ends_with("/log") {
            server.base = format!("{given}/log");
            // A file server answers 403, 404 or a web page for a path that it does not have.
            let answer = server.get(CHECKPOINT)?;
            if matches!(answer.status().as_u16(), 403 | 404) || is_page(&answer) {
                server.base = given.to_owned();
            }
        }
        Ok(server)
    }

    /// Does the work of [`Source::request_extract`](super::Source::request_extract).
    pub(super) fn request_extract(
        &self,
        subject: &Subject,
        index: u64,
    ) -> Result<Result<Vec<u8>, String>, Failure> {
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

    fn refused(&self) -> MutexGuard<'_, HashSet<BlobRef>> {
        self.refused.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn get(&self, name: &str) -> Result<Response, Failure> {
        let private = name.starts_with("tile/entries/") || name.starts_with("blobs/");
        self.send(&self.locate(name), private, |url| self.http.get(url))
    }

    /// Sends a request, with the API key if it is `private`, and repeats it while the server is
    /// busy.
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
            let answer = request.send().map_err(|e| Failure::unreadable(url, root_cause(&e)))?;
            if !matches!(answer.status().as_u16(), 429 | 502..=504) || retries.next().is_none() {
                return Ok(answer);
            }
            let asked = answer.headers().get(RETRY_AFTER).and_then(|value| value.to_str().ok());
            let seconds = asked.and_then(|seconds| seconds.parse().ok()).unwrap_or(1);
            thread::sleep(Duration::from_secs(MAX_WAIT_SECONDS.min(seconds)));
        }
    }

    /// Calls the console's API, and returns the body of the response. The inner error is a refusal
    /// that trying again will not change.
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
        if let (403, Some(blob), Some(_)) = (answer.status().as_u16(), blob, &self.bearer) {
            self.refused().insert(blob);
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

    fn is_tiled(&self) -> bool {
        true
    }

    fn locate(&self, name: &str) -> String {
        format!("{}/{name}", self.base)
    }

    fn records_output_reads(&self) -> bool {
        self.bearer.is_some()
    }

    fn was_refused(&self, blob: BlobRef) -> bool {
        self.refused().contains(&blob)
    }
}

fn parse_url(text: &str, with_api_key: bool) -> Result<Url, Failure> {
    let mut url = Url::parse(text.trim()).map_err(|error| {
        Failure::usage(format!(
            "the source must be a URL that starts with https://, http:// or s3:// ({error})"
        ))
    })?;
    if !url.username().is_empty() || url.password().is_some() {
        return Err(Failure::usage(
            "the URL must hold no user name or password; set SIGLEDGER_API_KEY",
        ));
    }
    url.set_query(None);
    url.set_fragment(None);
    match url.scheme() {
        "http" if with_api_key && !is_loopback(&url) => Err(Failure::usage(format!(
            "an API key is not sent in the clear to {url}; use https, or unset SIGLEDGER_API_KEY"
        ))),
        "http" | "https" => Ok(url),
        _ => Err(Failure::usage("the URL must start with http://, https:// or s3://")),
    }
}

fn bearer(api_key: &str) -> Result<HeaderValue, Failure> {
    let value = HeaderValue::try_from(format!("Bearer {api_key}"));
    let mut value = value.map_err(|_| Failure::usage("the API key is garbled"))?;
    value.set_sensitive(true);
    Ok(value)
}

fn is_page(answer: &Response) -> bool {
    let kind = answer.headers().get(CONTENT_TYPE);
    answer.status().is_success() && kind.is_some_and(|k| k.as_bytes().starts_with(b"text/html"))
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
