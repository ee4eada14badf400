//! Making the answer to a request.

use std::sync::Arc;

use axum::Json;
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use serde::Serialize;
use sigledger_core::{Entry, Envelope, Receipt};
use sigledger_store::View;
use utoipa_axum::router::OpenApiRouter;

use super::refusal::{Answer, Refusal};

/// Routes of the API whose handlers take the context `C`.
pub type Routes<C> = OpenApiRouter<Arc<C>>;

/// An answer with the status 201 Created.
pub struct Created<T>(pub T);

impl<T: Serialize> IntoResponse for Created<T> {
    fn into_response(self) -> Response {
        (StatusCode::CREATED, Json(self.0)).into_response()
    }
}

/// Parses the entry in a receipt. Answers are built from that entry, so that a retry gets the same
/// answer as the first request.
pub fn entry_of(receipt: &Receipt) -> Answer<Entry> {
    decode(&receipt.entry)
}

/// The entry with this index.
pub fn entry_at(view: &View, index: u64) -> Answer<Entry> {
    decode(&view.entry(index)?)
}

fn decode(line: &str) -> Answer<Entry> {
    let envelope = Envelope::parse(line.as_bytes()).map_err(Refusal::internal)?;
    Entry::decode(envelope).map_err(Refusal::internal)
}

/// Runs blocking work on a separate thread, so that it does not hold up other requests.
pub async fn blocking<T: Send + 'static>(
    read: impl FnOnce() -> Answer<T> + Send + 'static,
) -> Answer<T> {
    tokio::task::spawn_blocking(read).await.map_err(Refusal::internal)?
}
