//! Long reads of the ledger, which stop when their caller leaves.

use std::sync::Arc;

use sigledger_store::View;

use super::answer::blocking;
use super::refusal::Answer;

/// Runs `read` away from the threads that serve requests. The server drops a request's future when
/// its caller hangs up, and from then on each read of the view that `read` was given fails.
pub async fn reading<T: Send + 'static>(
    view: &View,
    read: impl FnOnce(Arc<View>) -> Answer<T> + Send + 'static,
) -> Answer<T> {
    let caller = Arc::new(());
    let view = Arc::new(view.while_awaited(Arc::downgrade(&caller)));
    blocking(move || read(view)).await
}
