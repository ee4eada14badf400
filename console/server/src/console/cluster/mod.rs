//! Being one of several consoles on one store. For a lone console, all of this does nothing.

mod lead;
mod news;

use std::sync::Arc;
use std::time::Duration;

use axum::extract::{Request, State};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use sigledger_store::Error;

pub(super) use self::lead::{Lead, leading, resign};
pub(super) use self::news::{Others, tell};
use super::http::{Answer, Refusal};
use super::{Console, Shared, pages};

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
pub(super) async fn catch_up(State(console): Shared, request: Request, next: Next) -> Response {
    let path = request.uri().path();
    if ["/healthz", "/metrics"].contains(&path) || path.starts_with("/assets/") {
        return next.run(request).await;
    }
    let shows_checkpoint = path.starts_with("/sensor/") || path.starts_with("/log/");
    match console.ledger.confirm().await {
        // Each route knows what it may still do then.
        Ok(()) | Err(Error::RolledBack { .. }) => next.run(request).await,
        Err(Error::Locked) if !shows_checkpoint => next.run(request).await,
        Err(error) if pages::is_wanted(request.headers()) => pages::failed(error.into()),
        Err(error) => Refusal::from(error).into_response(),
    }
}
