//! Who may read a blob or a command's output. Each read of output is an entry, which is durable
//! before the first byte leaves.

use sigledger_core::approval::OutputRead;
use sigledger_core::{BlobRef, Draft, Id};
use sigledger_runtime::Runtime;
use sigledger_runtime::callers::{Operator, Viewer};
use sigledger_runtime::http::Answer;
use sigledger_store::View;

/// Checks that the caller has the role of the route that shows this blob. If the blob is output, it
/// returns the command, whose read must be recorded.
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
    // This does not go through the caller, whose idempotency key would make a second read free.
    context.append(Draft::new(caller.actor(), command, OutputRead { stream })).await?;
    Ok(())
}
