//! The blobs and secrets of a proposal that waits. They are sealed in the commit that makes the
//! proposal, and cleared in the one that ends it.

use sigledger_core::Id;
use sigledger_store::{Attachments, Proposal, read_secret};
use zeroize::Zeroizing;

use crate::http::{Answer, Refusal};
use crate::runtime::Runtime;

/// What the name of each such secret starts with.
pub const SECRET_PREFIX: &str = "proposal:";

/// Adds the attachments of a proposal to a commit, or with `None` clears them.
pub fn store(
    runtime: &Runtime,
    commit: Proposal,
    id: &Id,
    attachments: Option<&Attachments>,
) -> Answer<Proposal> {
    let bytes = Zeroizing::new(serde_json::to_vec(&attachments).map_err(Refusal::internal)?);
    runtime.seal.add(commit, &format!("{SECRET_PREFIX}{id}"), &bytes).map_err(Refusal::internal)
}

/// The attachments of a proposal, unless they were cleared or lost.
pub fn read(runtime: &Runtime, id: &Id) -> Answer<Option<Attachments>> {
    let name = format!("{SECRET_PREFIX}{id}");
    let Some(sealed) = read_secret(&*runtime.store, &name)? else { return Ok(None) };
    let bytes = runtime.seal.open(&name, &sealed).map_err(Refusal::internal)?;
    serde_json::from_slice(&bytes).map_err(Refusal::internal)
}
