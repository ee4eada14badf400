//! Reading a command's output, and deciding who may read a blob. Each read of output is recorded in
//! an entry, which is durable before the first byte is sent.

use serde::Deserialize;
use sigledger_core::approval::{OutputRead, SALT_BYTES};
use sigledger_core::{BlobRef, Digest, Draft, Id};
use sigledger_runtime::Runtime;
use sigledger_runtime::callers::{Operator, Viewer};
use sigledger_runtime::http::{Answer, Refusal, large};
use sigledger_store::View;

use super::views;

/// One of the two streams of a command's output.
#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Stream {
    Stdout,
    Stderr,
}

impl Stream {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Stdout => "stdout",
            Self::Stderr => "stderr",
        }
    }
}

/// Returns one stream of a command's output without its salt, and records the read. Returns `None`
/// if the output has been erased.
pub(crate) async fn output(
    runtime: &Runtime,
    caller: &Operator,
    command: &Id,
    stream: Stream,
) -> Answer<Option<Vec<u8>>> {
    let view = runtime.ledger.view()?;
    let delivered = views::find(&view, command)?.delivered.as_ref().ok_or_else(|| {
        Refusal::not_found(format!("The console has no output of command {command}."))
    })?;
    let (address, signed) = match stream {
        Stream::Stdout => (delivered.stdout, delivered.output.stdout),
        Stream::Stderr => (delivered.stderr, delivered.output.stderr),
    };
    // A stream can have 64 MiB, and must be read whole to check its digest.
    let read = large::FOR_OPERATORS.load(move || {
        let Some(mut salted) = view.blob(address)? else { return Ok(None) };
        if Digest::of(&salted) != signed || salted.len() < SALT_BYTES {
            return Err(Refusal::internal(format!("{address} is not what the sensor signed")));
        }
        salted.drain(..SALT_BYTES);
        Ok(Some(salted))
    });
    let bytes = read.await?;
    if bytes.is_some() {
        record_read(runtime, caller, command, address).await?;
    }
    Ok(bytes)
}

/// Checks that the caller has the role that a blob requires. If the blob is a command's output, it
/// returns the command's id, and the read must be recorded with [`record_read`].
pub(crate) fn admit_to_blob(caller: &Viewer, view: &View, blob: BlobRef) -> Answer<Option<Id>> {
    let Some((role, owner)) = view.state().restriction(blob) else { return Ok(None) };
    caller.principal.require(role)?;
    Ok((owner.kind() == "command").then(|| owner.id()))
}

/// Records that the caller is given one stream of a command's output.
pub(crate) async fn record_read(
    context: &Runtime,
    caller: &Operator,
    command: &Id,
    stream: BlobRef,
) -> Answer<()> {
    // This does not use `caller.append`, whose idempotency key would let a second read go
    // unrecorded.
    context.append(Draft::new(caller.actor(), command, OutputRead { stream })).await?;
    Ok(())
}
