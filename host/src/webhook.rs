//! Webhook signatures, as the Standard Webhooks specification defines them.

use aws_lc_rs::hmac;
use base64::prelude::{BASE64_STANDARD, Engine};
use zeroize::Zeroizing;

const MIN_SECRET_BYTES: usize = 16;

/// The key that a webhook's sender shares with its receiver.
pub struct WebhookKey(hmac::Key);

impl WebhookKey {
    /// Makes a key from one line of text, or from `whsec_` followed by base64. An error never
    /// quotes the secret.
    pub fn new(secret: &str) -> Result<Self, String> {
        let secret = secret.trim();
        if secret.lines().count() != 1 {
            return Err("it must hold one line: the secret".into());
        }
        let secret = Zeroizing::new(match secret.strip_prefix("whsec_") {
            Some(encoded) => {
                BASE64_STANDARD.decode(encoded).map_err(|_| "what follows whsec_ is not base64")?
            }
            None => secret.as_bytes().into(),
        });
        if secret.len() < MIN_SECRET_BYTES {
            return Err(format!(
                "the secret is shorter than {MIN_SECRET_BYTES} bytes; `openssl rand -hex 32` makes one"
            ));
        }
        Ok(Self(hmac::Key::new(hmac::HMAC_SHA256, &secret)))
    }

    /// Returns the headers for sending this JSON body now. `id` must be the same for every attempt
    /// to send it.
    pub fn headers(&self, id: &str, body: &str) -> [(&'static str, String); 4] {
        let now = crate::now().millis() / 1000;
        let signature = hmac::sign(&self.0, format!("{id}.{now}.{body}").as_bytes());
        [
            ("content-type", "application/json".into()),
            ("webhook-id", id.into()),
            ("webhook-timestamp", now.to_string()),
            ("webhook-signature", format!("v1,{}", BASE64_STANDARD.encode(signature))),
        ]
    }
}
