//! Telling someone, with the signature that the console's alerts have.

use std::path::Path;
use std::thread;
use std::time::Duration;

use reqwest::Url;
use reqwest::blocking::Client;
use serde::Serialize;
use serde_json::json;
use sigledger_core::Digest;
use sigledger_host::{self as host, WebhookKey};

use crate::source::{http_client, root_cause};
use crate::{Failure, Kind};

const TIMEOUT: Duration = Duration::from_secs(10);
/// The seconds to wait before each further try.
const WAITS: [u64; 3] = [1, 2, 4];

/// Where a [`Monitor`](super::Monitor) sends word. It has no `Debug` form: its URL may be a secret.
pub struct Webhook {
    client: Client,
    url: Url,
    key: WebhookKey,
}

impl Webhook {
    /// The file holds the key for the signature: a line of text, or `whsec_` and base64.
    pub fn new(url: &str, secret_file: &Path) -> Result<Self, Failure> {
        let usage = |message: String| Failure::new(Kind::Usage, message);
        let url = Url::parse(url.trim()).ok().filter(|it| matches!(it.scheme(), "http" | "https"));
        let url =
            url.ok_or_else(|| usage("--webhook-url is not an http:// or https:// URL".into()))?;
        let secret = host::read_text(secret_file).map_err(|error| error.to_string());
        let key = secret.and_then(|secret| WebhookKey::new(&secret));
        let key = key.map_err(|e| usage(format!("cannot use {}: {e}", secret_file.display())))?;
        Ok(Self { client: http_client(&url, None)?, url, key })
    }

    /// `occasion` tells this event from any other, and is the same on each try.
    pub(super) fn send(
        &self,
        kind: &str,
        origin: &str,
        data: &impl Serialize,
        occasion: &[u8],
    ) -> Result<(), String> {
        let id = Digest::of(&[kind.as_bytes(), occasion].concat()).hex();
        let body =
            json!({ "type": kind, "timestamp": host::now(), "origin": origin, "data": data })
                .to_string();
        let post = |wait| {
            thread::sleep(Duration::from_secs(wait));
            let mut request = self.client.post(self.url.clone()).timeout(TIMEOUT);
            for (name, value) in self.key.headers(&id, &body) {
                request = request.header(name, value);
            }
            let answer = request.body(body.clone()).send();
            match answer.map_err(|error| root_cause(&error.without_url()))?.status() {
                status if status.is_success() => Ok(()),
                status => Err(format!("the receiver answered {status}")),
            }
        };
        let mut sent = post(0);
        for wait in WAITS {
            sent = sent.or_else(|_| post(wait));
        }
        sent
    }
}
