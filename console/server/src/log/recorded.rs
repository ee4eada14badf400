//! The code that all downloads of a recorded export share, whatever their format.

use std::io::{self, BufWriter, Write};
use std::sync::Arc;
use std::time::Duration;

use axum::body::Body;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use sigledger_api::log::EXTENT_HEADERS;
use sigledger_core::approval::ExportCommandsCounted;
use sigledger_core::ledger::{ExportCreated, Extract};
use sigledger_core::witness::Witnessed;
use sigledger_core::{Id, VerifiedCheckpoint};
use sigledger_replay::timestamp::Stamp;
use sigledger_replay::{Coverage, Extent};
use sigledger_runtime::http::{Answer, Refusal, entry_at, entry_of};
use sigledger_runtime::notes::Notes;
use sigledger_store::View;
use tokio::runtime::Handle;
use tokio::sync::{OwnedSemaphorePermit, mpsc};
use tokio_stream::StreamExt;
use tokio_stream::wrappers::ReceiverStream;

use super::context::LogContext;
use crate::witness;

/// How long a reader may accept no data before its download is dropped.
const STALL_TIMEOUT: Duration = Duration::from_secs(60);
const CHUNK_BYTES: usize = 64 << 10;

/// An export as the ledger records it.
pub(crate) struct Record {
    /// The index of the export's `export.created` entry.
    pub(crate) index: u64,
    pub(crate) export: ExportCreated,
    /// The size of the export's checkpoint.
    pub(crate) size: u64,
    /// The period that the entries under that checkpoint cover.
    pub(crate) coverage: Coverage,
}

/// An export that has a download slot, and is ready to be sent.
pub(crate) struct Recorded {
    pub(crate) record: Record,
    pub(crate) checkpoint: VerifiedCheckpoint,
    pub(crate) witnessed: Vec<Witnessed>,
    /// The timestamp on the export's own checkpoint.
    pub(crate) stamp: Option<Stamp>,
    /// The notes that hold the ledger's other timestamps.
    pub(crate) notes: Notes,
    _turn: OwnedSemaphorePermit,
}

/// The facts about a download that go into its headers.
pub(crate) struct Label {
    pub(crate) media_type: &'static str,
    pub(crate) file_name: String,
    pub(crate) extent: Extent,
}

impl Record {
    pub(crate) fn find(view: &View, index: u64) -> Answer<Self> {
        let export = entry_of(&view.receipt(index)?)?.event().get::<ExportCreated>().cloned();
        let export =
            export.ok_or_else(|| Refusal::not_found(format!("Entry {index} is not an export.")))?;
        let mut size = export.size.unwrap_or(index + 1);
        // A sensor's extract ends one entry later, with the count of its commands.
        if let Some(sensor) = sensor_of(&export).filter(|_| size < view.size()) {
            let next = entry_at(view, size)?;
            let counted = next.event().get::<ExportCommandsCounted>();
            size += u64::from(counted.is_some_and(|counted| counted.sensor == sensor));
        }
        Ok(Self { index, export, size, coverage: coverage_at(view, size)? })
    }
}

impl Recorded {
    /// Waits for the witnesses to cosign the export and for its timestamp, and takes a download slot.
    pub(crate) async fn fetch(context: &LogContext, view: &View, record: Record) -> Answer<Self> {
        check_exportable(view, record.size)?;
        let checkpoint = context.ledger.checkpoint_at(record.size)?.into();
        let (stamp, ()) = tokio::join!(
            witness::timestamps::for_export(&context.witness, checkpoint),
            witness::catch_up(&context.witness, record.size),
        );
        Ok(Self { stamp: stamp?, ..Self::at_once(context, view, record)? })
    }

    /// Like [`Self::fetch`], for a download that does not use cosignatures or timestamps.
    pub(crate) fn at_once(context: &LogContext, view: &View, record: Record) -> Answer<Self> {
        check_exportable(view, record.size)?;
        let checkpoint = context.ledger.checkpoint_at(record.size)?;
        let witnessed = witness::witnessed(&context.witness, record.size)?;
        let notes = context.notes.clone();
        Ok(Self { record, checkpoint, witnessed, stamp: None, notes, _turn: take_turn(context)? })
    }

    /// Returns a response whose body `write` fills from a thread that may block. The view that is
    /// passed to `write` fails once the reader has hung up.
    pub(crate) fn send(
        self,
        view: &View,
        Label { media_type, file_name, extent }: Label,
        write: impl FnOnce(&Self, &View, &mut dyn Write) -> anyhow::Result<()> + Send + 'static,
    ) -> Response {
        let reader = Arc::new(());
        let view = view.while_awaited(Arc::downgrade(&reader));
        let (chunks, stream) = mpsc::channel(4);
        let pipe = Pipe { chunks, runtime: Handle::current() };
        tokio::task::spawn_blocking(move || {
            let mut out = BufWriter::with_capacity(CHUNK_BYTES, &pipe);
            if let Err(error) = write(&self, &view, &mut out).and_then(|()| Ok(out.flush()?)) {
                tracing::warn!("export {} was cut short: {error:#}", self.record.index);
                // The buffer is discarded, because dropping it would try to write to the reader
                // again.
                let _ = out.into_parts();
                // The error breaks the connection, so the reader cannot mistake a partial export
                // for a complete one.
                let _ = pipe.send(Err(io::Error::other("the export was cut short")));
            }
        });
        // The body owns `reader`, and the server drops the body when the connection ends.
        let body = Body::from_stream(ReceiverStream::new(stream).map(move |chunk| {
            let _reader = &reader;
            chunk
        }));
        let file = [
            (header::CONTENT_TYPE, media_type.to_owned()),
            (header::CONTENT_DISPOSITION, format!("attachment; filename=\"{file_name}\"")),
        ];
        let [from, until, rows] = EXTENT_HEADERS;
        let extent = [
            (from, extent.from.to_string()),
            (until, extent.until.to_string()),
            (rows, extent.rows.to_string()),
        ];
        (file, extent, body).into_response()
    }
}

/// Takes one of the few slots for exports that are being made or sent.
pub(crate) fn take_turn(context: &LogContext) -> Answer<OwnedSemaphorePermit> {
    let turn = Arc::clone(&context.exports).try_acquire_owned();
    turn.map_err(|_| Refusal::busy("Too many exports are being sent; try again."))
}

/// Returns the sensor's id, if the export is an extract about a sensor.
pub(crate) fn sensor_of(export: &ExportCreated) -> Option<Id> {
    match &export.extract {
        Some(Extract::Subject(subject)) if subject.kind() == "sensor" => Some(subject.id()),
        _ => None,
    }
}

/// The time that the first `size` entries cover.
pub(crate) fn coverage_at(view: &View, size: u64) -> Answer<Coverage> {
    let last = entry_at(view, size.saturating_sub(1))?;
    Ok(Coverage::of_ledger(view.state(), last.body().at))
}

/// Checks that the first `size` entries can still be handed out as evidence that verifies.
pub(crate) fn check_exportable(view: &View, size: u64) -> Answer<()> {
    check_signable(view, size)?;
    let approvals = view.state().approvals();
    let named = approvals.script_uses().filter(|used| used.index < size);
    let mut erasures = named.filter_map(|used| approvals.script_erased_in(used.blob, used.index));
    let Some(erasure) = erasures.find(|erasure| *erasure >= size) else { return Ok(()) };
    let detail = format!(
        "Entry {erasure} erased a script that the first {size} entries name, so they would lack it \
         with no explanation. Make a new export, which holds that entry too."
    );
    Err(Refusal::new(StatusCode::GONE, "script_erased", detail))
}

/// Checks that a checkpoint of this size can still be signed. Only the key that was current at that
/// size may sign it, and the keys from before a recovery are lost.
fn check_signable(view: &View, size: u64) -> Answer<()> {
    let Some(index) = view.state().last_recovery().filter(|index| (1..=*index).contains(&size))
    else {
        return Ok(());
    };
    let detail = format!(
        "The key that signs the first {size} entries was lost before the recovery in entry {index}. \
         Copies that were downloaded still verify. Make a new export, which holds those entries too."
    );
    Err(Refusal::new(StatusCode::GONE, "ledger_key_lost", detail))
}

/// Carries bytes from a thread that may block to the response.
struct Pipe {
    chunks: mpsc::Sender<io::Result<Vec<u8>>>,
    runtime: Handle,
}

impl Pipe {
    fn send(&self, chunk: io::Result<Vec<u8>>) -> io::Result<()> {
        let sent = self.runtime.block_on(self.chunks.send_timeout(chunk, STALL_TIMEOUT));
        sent.map_err(|_| io::Error::other("the reader has stopped"))
    }
}

impl Write for &Pipe {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.send(Ok(bytes.to_vec())).map(|()| bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
