//! Reading blobs.

use sigledger_core::BlobRef;
use sigledger_runtime::Runtime;
use sigledger_runtime::callers::Viewer;
use sigledger_runtime::http::{Answer, Refusal, large};

use crate::commands::reading::{admit_to_blob, record_read};
use crate::commands::views::why_absent;

/// A blob's bytes, if the caller may read them. A read of a command's output is recorded.
pub(crate) async fn read(runtime: &Runtime, caller: &Viewer, address: BlobRef) -> Answer<Vec<u8>> {
    let view = runtime.ledger.view()?;
    let output_of = admit_to_blob(caller, &view, address)?;
    let blob = large::FOR_OPERATORS.load(move || Ok(view.blob(address)?)).await?;
    if let (Some(command), Some(_)) = (output_of, &blob) {
        record_read(runtime, &caller.with_role()?, &command, address).await?;
    }
    blob.ok_or_else(|| {
        let of_script = runtime.ledger.view().ok().and_then(|view| why_absent(view.state(), address));
        Refusal::not_found(of_script.unwrap_or_else(|| {
            format!("The console holds no blob {address}. If it was erased, a blob.erased entry mentions it.")
        }))
    })
}
