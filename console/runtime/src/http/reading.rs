//! Long reads of the ledger, which stop when their caller leaves.

use std::sync::Arc;

use sigledger_store::View;

use super::answer::blocking;
use super::refusal::Answer;

/// Runs `read` on a thread that may block. The server drops a request's future when its caller
/// hangs up, and from then on every read of the view that was passed to `read` fails.
pub async fn reading<T: Send + 'static>(
    view: &View,
    read: impl FnOnce(Arc<View>) -> Answer<T> + Send + 'static,
) -> Answer<T> {
    let caller = Arc::new(());
    let view = Arc::new(view.while_awaited(Arc::downgrade(&caller)));
    blocking(move || read(view)).await
}
