//! Sends the monitor's events to a webhook, signed in the same way as the console's alerts.

use std::path::Path;
use std::thread;
use std::time::Duration;

use reqwest::Url;
use reqwest::blocking::Client;
use serde::Serialize;
use serde_json::json;
use sigledger_core::Digest;
use sigledger_host::{self as host, WebhookKey};
use sigledger_replay::Failure;
use sigledger_verify::http::{self, root_cause};

const TIMEOUT: Duration = Duration::from_secs(10);
/// The seconds to wait before each retry.
const WAITS: [u64; 3] = [1, 2, 4];

/// The receiver of the monitor's events. It does not implement `Debug`, because its URL may be a
/// secret.
pub(crate) struct Webhook {
    client: Client,
    url: Url,
    key: WebhookKey,
}

impl Webhook {
    /// Sets up the webhook. `secret_file` holds the signing key: a line of text, or `whsec_` and
    /// base64.
    pub(crate) fn new(url: &str, secret_file: &Path) -> Result<Self, Failure> {
        let url =
            Url::parse(url.trim()).ok().filter(|url| matches!(url.scheme(), "http" | "https"));
        let url =
            url.ok_or_else(|| Failure::usage("--webhook-url is not an http:// or https:// URL"))?;
        let secret = host::read_text(secret_file).map_err(|error| error.to_string());
        let key = secret.and_then(|secret| WebhookKey::new(&secret));
        let key = key.map_err(|e| Failure::unusable(secret_file.display(), e))?;
        Ok(Self { client: http::client(&url, None)?, url, key })
    }

    /// Sends an event of the type `kind`, and retries a few times. `occasion` goes into the event's
    /// id, so it must differ between events and be the same whenever one event is sent again.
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
