//! Sends each alert in one `POST`, signed as the Standard Webhooks specification describes.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, ensure};
use clap::Args;
use reqwest::{Certificate, Client, Url, redirect};
use rustls::pki_types::CertificateDer;
use serde_json::json;
use sigledger_api::alert::Alert;
use sigledger_host as host;
use sigledger_host::WebhookKey;
use sigledger_runtime::files::read_secret;

/// How long a receiver may take to answer.
pub(crate) const TIMEOUT: Duration = Duration::from_secs(10);

#[derive(Args)]
pub(crate) struct WebhookArgs {
    /// Where to POST each alert. If the URL holds a secret, give it in the environment
    #[arg(
        long,
        env = "SIGLEDGER_WEBHOOK_URL",
        hide_env_values = true,
        value_name = "URL",
        requires = "webhook_secret_file"
    )]
    webhook_url: Option<String>,
    /// The file that holds the key for its signature: a line of text, or whsec_ and base64
    #[arg(
        long,
        env = "SIGLEDGER_WEBHOOK_SECRET_FILE",
        value_name = "FILE",
        requires = "webhook_url"
    )]
    webhook_secret_file: Option<PathBuf>,
}

pub(crate) struct Webhook {
    client: Client,
    url: Url,
    key: WebhookKey,
}

impl WebhookArgs {
    pub(crate) fn open(&self, roots: &[CertificateDer<'_>]) -> Result<Option<Webhook>> {
        let (Some(url), Some(file)) = (&self.webhook_url, &self.webhook_secret_file) else {
            return Ok(None);
        };
        let url =
            Url::parse(url.trim()).ok().filter(|url| matches!(url.scheme(), "http" | "https"));
        let url = url.context("--webhook-url is not an http:// or https:// URL")?;
        let key = WebhookKey::new(&read_secret(file)?)
            .map_err(|problem| anyhow!("in {}, {problem}", file.display()))?;
        let roots: Result<Vec<_>, _> = roots.iter().map(|der| Certificate::from_der(der)).collect();
        let client = Client::builder().timeout(TIMEOUT).redirect(redirect::Policy::none());
        let client = if host::is_loopback(url.host_str().unwrap_or_default()) {
            client.no_proxy()
        } else {
            client
        };
        let client = client.tls_certs_merge(roots?).build().context("cannot set up the webhook")?;
        Ok(Some(Webhook { client, url, key }))
    }
}

impl Webhook {
    pub(crate) async fn send(&self, origin: &str, alert: &Alert) -> Result<()> {
        let body = json!({ "type": "alert.raised", "timestamp": alert.raised_at, "origin": origin, "data": alert });
        self.post(alert.id.as_str(), body.to_string()).await
    }

    pub(crate) async fn test(&self, origin: &str) -> Result<()> {
        let body = json!({ "type": "channel.tested", "timestamp": host::now(), "origin": origin, "data": {} });
        self.post(&format!("test-{}", hex::encode(host::random::<8>()?)), body.to_string()).await
    }

    /// Describes where the webhook leads, without the parts of its URL that may be a secret.
    pub(crate) fn destination(&self) -> String {
        self.url.origin().ascii_serialization()
    }

    async fn post(&self, id: &str, body: String) -> Result<()> {
        let mut request = self.client.post(self.url.clone());
        for (name, value) in self.key.headers(id, &body) {
            request = request.header(name, value);
        }
        let answer = request.body(body).send().await.map_err(reqwest::Error::without_url)?;
        ensure!(answer.status().is_success(), "the receiver answered {}", answer.status());
        Ok(())
    }
}
