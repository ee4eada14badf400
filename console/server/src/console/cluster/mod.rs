//! Being one of several consoles on one store. For a lone console, all of this does nothing.

mod lead;
mod news;

use std::sync::Arc;
use std::time::Duration;

use axum::http::request::Parts;
use axum::response::{IntoResponse, Response};
use sigledger_store::Error;

pub(super) use self::lead::{Lead, leading, resign};
pub(super) use self::news::{Others, is_served_by_another, tell};
use super::http::{Answer, Refusal};
use super::{Console, pages};

/// How long a console that has frozen can keep the lock on accounts.
const ACCOUNTS_LIFE: Duration = Duration::from_secs(10);

/// The lock on accounts, here and on every other console.
pub(super) struct Alone<'a> {
    _everywhere: Option<Box<dyn Send + Sync>>,
    _here: tokio::sync::MutexGuard<'a, ()>,
}

impl Console {
    pub(super) fn is_shared(&self) -> bool {
        self.store.sharing().is_some()
    }

    /// Held from reading an account's secrets until their change is durable, so no code works twice.
    pub(super) async fn lock_accounts(&self) -> Answer<Alone<'_>> {
        let _here = self.accounts.lock().await;
        let everywhere = self.store.sharing().map(|it| it.lock("accounts", ACCOUNTS_LIFE));
        let alone = Alone { _everywhere: everywhere.transpose()?, _here };
        Ok(self.ledger.confirm().await.map(|()| alone)?)
    }
}

pub(super) fn start(console: &Arc<Console>) {
    if console.is_shared() {
        tokio::spawn(lead::campaign(Arc::clone(console)));
        tokio::spawn(news::exchange(Arc::clone(console)));
    }
}

/// Has a request wait until this console knows all that any other had acknowledged when it came. So it
/// does not matter which console gets it, and no sensor is shown a checkpoint from before its own.
/// It returns the refusal, if that cannot be done.
pub(super) async fn catch_up(console: &Console, request: &Parts) -> Option<Response> {
    let path = request.uri.path();
    if ["/healthz", "/metrics"].contains(&path) || path.starts_with("/assets/") {
        return None;
    }
    let shows_checkpoint = path.starts_with("/sensor/") || path.starts_with("/log/");
    match console.ledger.confirm().await {
        // Each route knows what it may still do then.
        Ok(()) | Err(Error::RolledBack { .. }) => None,
        Err(Error::Locked) if !shows_checkpoint => None,
        Err(error) if pages::is_wanted(&request.headers) => Some(pages::failed(error.into())),
        Err(error) => Some(Refusal::from(error).into_response()),
    }
}
