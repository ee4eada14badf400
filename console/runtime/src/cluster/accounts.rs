//! The lock on accounts, which holds across all the consoles on one store.

use std::time::Duration;

use crate::http::Answer;
use crate::runtime::Runtime;

/// How long the lock on accounts outlives a console that froze while holding it.
const ACCOUNTS_LIFE: Duration = Duration::from_secs(10);

/// The guard of the lock on accounts, which excludes this console's other requests and every other
/// console.
pub struct AccountsLock<'a> {
    _everywhere: Option<Box<dyn Send + Sync>>,
    _here: tokio::sync::MutexGuard<'a, ()>,
}

impl Runtime {
    /// Whether other consoles may be using the same store.
    pub fn is_shared(&self) -> bool {
        self.store.sharing().is_some()
    }

    /// Takes the lock on accounts. Hold it from reading an account's secrets until their change is
    /// durable, so that no one-time code works twice.
    pub async fn lock_accounts(&self) -> Answer<AccountsLock<'_>> {
        let _here = self.accounts.lock().await;
        let everywhere =
            self.store.sharing().map(|sharing| sharing.lock("accounts", ACCOUNTS_LIFE));
        let alone = AccountsLock { _everywhere: everywhere.transpose()?, _here };
        Ok(self.ledger.confirm().await.map(|()| alone)?)
    }
}
