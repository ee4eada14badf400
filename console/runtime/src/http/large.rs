//! Sending large answers, such as blobs and packs, under a budget of memory.
//!
//! A blob is read whole, because its hash is checked before any of it is sent. All readers of the same
//! bytes then share one copy, and each connection is handed a small piece at a time. A connection never
//! holds the copy itself, so the copy is freed when its last reader finishes, leaves or is dropped.

use std::io;
use std::sync::{Arc, Mutex, PoisonError, Weak};
use std::time::Duration;

use axum::body::{Body, Bytes, HttpBody};
use axum::http::{HeaderValue, header};
use axum::response::{IntoResponse, Response};
use tokio::sync::{Semaphore, SemaphorePermit, mpsc};
use tokio_stream::wrappers::ReceiverStream;

use super::answer::blocking;
use super::refusal::{Answer, Refusal};

/// An answer up to this size is sent directly, outside the budget.
const MAX_SMALL_BYTES: usize = 256 << 10;
/// The memory for the large answers of one listener.
const BUDGET_BYTES: usize = 256 << 20;
const PIECE_BYTES: usize = 32 << 10;
/// The memory that each reader is charged for the pieces that wait in its connection.
const READER_BYTES: usize = 4 * PIECE_BYTES;
/// How long a reader may accept no data before it is dropped.
const STALL_TIMEOUT: Duration = Duration::from_secs(90);
/// How long a whole download may take. A sensor gets the same time to upload the largest blob.
const SEND_TIMEOUT: Duration = Duration::from_secs(10 * 60);
/// How many large answers of one listener may be read from the store at once.
const MAX_LOADING: usize = 2;

/// The budget of the operators' listener.
pub static FOR_OPERATORS: Budget = Budget::new();
/// The budget of the sensors' listener. It is separate, so that operators' downloads cannot hold up
/// a policy.
pub static FOR_SENSORS: Budget = Budget::new();

/// The memory that one listener may spend on large answers.
pub struct Budget {
    bytes: Semaphore,
    loading: Semaphore,
    sending: Mutex<Vec<Weak<SharedBody>>>,
}

/// The one copy of a body that is being sent.
struct SharedBody {
    bytes: Bytes,
    _charge: SemaphorePermit<'static>,
}

impl Budget {
    const fn new() -> Self {
        Self {
            bytes: Semaphore::const_new(BUDGET_BYTES),
            loading: Semaphore::const_new(MAX_LOADING),
            sending: Mutex::new(Vec::new()),
        }
    }

    /// Waits for a free slot, and then runs a read whose result may be large.
    pub async fn load<T: Send + 'static>(
        &'static self,
        read: impl FnOnce() -> Answer<T> + Send + 'static,
    ) -> Answer<T> {
        let turn = self.loading.acquire().await;
        // The permit moves into the read, because the read continues even if its caller hangs up.
        let (value, _turn) = blocking(move || Ok((read()?, turn))).await?;
        Ok(value)
    }

    /// Turns a large answer that is whole in memory into a stream, or into a refusal if the budget is
    /// spent. Any other answer is returned as it is.
    pub async fn send(&'static self, response: Response) -> Response {
        if response.body().size_hint().exact().is_none_or(|size| size <= MAX_SMALL_BYTES as u64) {
            return response;
        }
        self.stream(response).await.into_response()
    }

    async fn stream(&'static self, response: Response) -> Answer<Response> {
        let (mut head, body) = response.into_parts();
        let bytes = axum::body::to_bytes(body, usize::MAX).await.map_err(Refusal::internal)?;
        head.headers.insert(header::CONTENT_LENGTH, HeaderValue::from(bytes.len()));
        let (charge, shared) = (self.charge(READER_BYTES)?, self.share(bytes)?);
        let (pieces, stream) = mpsc::channel(1);
        tokio::spawn(async move {
            let sent = tokio::time::timeout(SEND_TIMEOUT, async {
                for piece in shared.bytes.chunks(PIECE_BYTES) {
                    pieces.send_timeout(Ok(piece.to_vec()), STALL_TIMEOUT).await.ok()?;
                }
                Some(())
            });
            let is_whole = sent.await.is_ok_and(|sent| sent.is_some());
            drop((shared, charge));
            if !is_whole {
                // The error breaks the connection, so the reader cannot mistake a partial body for
                // a complete one.
                let _ = pieces.send(Err(io::Error::other("the reader was too slow"))).await;
            }
        });
        Ok(Response::from_parts(head, Body::from_stream(ReceiverStream::new(stream))))
    }

    /// Returns the shared copy of these bytes if they are already being sent, and otherwise
    /// registers them as that copy.
    fn share(&'static self, bytes: Bytes) -> Answer<Arc<SharedBody>> {
        let mut sending = self.sending.lock().unwrap_or_else(PoisonError::into_inner);
        sending.retain(|body| body.strong_count() > 0);
        let same = sending.iter().filter_map(Weak::upgrade).find(|body| body.bytes == bytes);
        if let Some(same) = same {
            return Ok(same);
        }
        let body = Arc::new(SharedBody { _charge: self.charge(bytes.len())?, bytes });
        sending.push(Arc::downgrade(&body));
        Ok(body)
    }

    fn charge(&'static self, bytes: usize) -> Answer<SemaphorePermit<'static>> {
        let charge =
            u32::try_from(bytes).ok().and_then(|bytes| self.bytes.try_acquire_many(bytes).ok());
        charge.ok_or_else(|| Refusal::busy("Too many large answers are being sent; try again."))
    }
}
