//! The vendor's signing service. It is a separate process, so that the program which sells licenses
//! never holds the key.

use std::env;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use axum::extract::{FromRequest, Request, State};
use axum::http::StatusCode;
use axum::routing::post;
use axum::{Json, Router};
use clap::Args;
use serde_json::{Value, json};
use sigledger_core::{SecretKey, text};
use sigledger_host as host;
use sigledger_runtime::http::{Answer, Body, Refusal, bearer};
use sigledger_runtime::key_files;
use sigledger_server::setup::listen::serve_alone;
use zeroize::Zeroizing;

use super::order::Order;
use crate::output;

const ROUTE: &str = "/internal/v1/sign-license";
const MIN_SECRET_CHARS: usize = 16;

#[derive(Args)]
pub(super) struct ServeArgs {
    /// The vendor's private key
    #[arg(long, value_name = "FILE")]
    key: PathBuf,
    /// Read the shared secret from this file, instead of SIGLEDGER_LICENSE_SECRET
    #[arg(long, value_name = "FILE")]
    secret_file: Option<PathBuf>,
    /// The address, which must be on loopback
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:8441")]
    listen: SocketAddr,
}

struct Signer {
    key: SecretKey,
    /// The hash of the shared secret. Hashes are compared in constant time, whatever the length of
    /// the secret.
    secret: blake3::Hash,
}

impl ServeArgs {
    pub(super) fn run(self, json: bool) -> Result<()> {
        ensure!(self.listen.ip().is_loopback(), "--listen {} is not on loopback", self.listen);
        let signer = Signer {
            key: key_files::read_private(&self.key)?,
            secret: blake3::hash(self.secret()?.as_bytes()),
        };
        let router = Router::new().route(ROUTE, post(sign)).with_state(Arc::new(signer));
        serve_alone(self.listen, router, |url| match json {
            true => output::json(&json!({ "url": url })),
            false => output::line(format!("Signing licenses at POST {url}{ROUTE}")),
        })
    }

    fn secret(&self) -> Result<Zeroizing<String>> {
        let secret = match &self.secret_file {
            Some(path) => {
                host::read_text(path).with_context(|| format!("cannot read {}", path.display()))?
            }
            None => Zeroizing::new(env::var("SIGLEDGER_LICENSE_SECRET").unwrap_or_default()),
        };
        let secret = Zeroizing::new(secret.trim().to_owned());
        ensure!(
            secret.len() >= MIN_SECRET_CHARS && secret.bytes().all(|b| b.is_ascii_graphic()),
            "give a shared secret of {MIN_SECRET_CHARS} or more ASCII characters with no space, in \
             SIGLEDGER_LICENSE_SECRET or --secret-file; `openssl rand -hex 32` makes one"
        );
        Ok(secret)
    }
}

async fn sign(State(signer): State<Arc<Signer>>, request: Request) -> Answer<Json<Value>> {
    if bearer(request.headers())
        .is_none_or(|secret| blake3::hash(secret.as_bytes()) != signer.secret)
    {
        let detail = "Send `Authorization: Bearer <the shared secret>`.";
        return Err(Refusal::new(StatusCode::UNAUTHORIZED, "secret_invalid", detail));
    }
    let Body(order) = Body::<Order>::from_request(request, &()).await?;
    let bundle = order.sign(&signer.key, host::now());
    let bundle = bundle
        .map_err(|error| Refusal::new(StatusCode::UNPROCESSABLE_ENTITY, "out_of_range", error))?;
    tracing::info!("signed {}", text::visible(&bundle["payload"].to_string()));
    Ok(Json(bundle))
}
