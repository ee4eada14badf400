//! The blobs and secrets of a proposal that waits. They are sealed in the commit that makes the
//! proposal, and deleted once it has ended.

use std::collections::BTreeSet;

use axum::http::StatusCode;
use serde::{Deserialize, Serialize};
use sigledger_core::Id;
use sigledger_core::signing::ProposalStatus;
use sigledger_store::{Attachments, Proposal, Store, Table, read_secret, secret_names};
use zeroize::Zeroizing;

use crate::http::{Answer, Refusal};
use crate::runtime::Runtime;

/// What the name of each such secret starts with.
const PREFIX: &str = "proposal:";
/// The most that one proposal may keep. A backup could not restore a row that is much larger.
const MAX_BYTES: usize = 7 << 20;

/// What is sealed for a proposal. The secrets in it are open, because a new data key replaces only
/// the outer seal.
#[derive(Serialize, Deserialize)]
struct Stored {
    attachments: Attachments,
    /// The names of the secrets that must be sealed again. The others are hashes.
    opened: BTreeSet<String>,
}

/// Starts the commit that makes a proposal wait, with its attachments.
pub fn store(runtime: &Runtime, id: &Id, mut attachments: Attachments) -> Answer<Proposal> {
    let mut opened = BTreeSet::new();
    for (name, secret) in attachments.secrets_mut() {
        if let Ok(open) = runtime.seal.open(name, secret) {
            secret.clone_from(&open);
            opened.insert(name.to_owned());
        }
    }
    let bytes = serde_json::to_vec(&Stored { attachments, opened });
    let bytes = Zeroizing::new(bytes.map_err(Refusal::internal)?);
    if bytes.len() > MAX_BYTES {
        let detail = "A proposal that waits can hold at most 7 MiB. Nothing was changed.";
        return Err(Refusal::new(StatusCode::PAYLOAD_TOO_LARGE, "entry_too_large", detail));
    }
    runtime.seal.add(Proposal::default(), &name_of(id), &bytes).map_err(Refusal::internal)
}

/// The attachments of a proposal, unless they were deleted or lost.
pub fn read(runtime: &Runtime, id: &Id) -> Answer<Option<Attachments>> {
    let name = name_of(id);
    let Some(sealed) = read_secret(&*runtime.store, &name)? else { return Ok(None) };
    let bytes = runtime.seal.open(&name, &sealed).map_err(Refusal::internal)?;
    // The parser's error is dropped, because its message may quote part of a secret.
    let Stored { mut attachments, opened } = serde_json::from_slice(&bytes)
        .map_err(|_| Refusal::internal(format!("the secret {name} is damaged")))?;
    for (name, secret) in attachments.secrets_mut().filter(|(name, _)| opened.contains(*name)) {
        let open = Zeroizing::new(std::mem::take(secret));
        *secret = runtime.seal.close(name, &open).map_err(Refusal::internal)?;
    }
    Ok(Some(attachments))
}

/// Makes a commit delete the attachments of a proposal.
pub fn delete(commit: Proposal, id: &Id) -> Proposal {
    commit.without_secret(name_of(id))
}

/// Deletes the attachments of the proposals that have ended without an entry, as by expiring.
pub async fn sweep(runtime: &Runtime) -> Answer<()> {
    let (view, now) = runtime.read()?;
    let (state, names) = (view.state(), secret_names(&*runtime.store, PREFIX)?);
    let ids = names.iter().filter_map(|name| name.strip_prefix(PREFIX)?.parse().ok());
    // A proposal that the view does not have yet has only just been made.
    let ended = Vec::from_iter(ids.filter(|id| {
        let record = state.signing().proposal(id);
        record
            .is_some_and(|record| state.proposal_status(id, record, now) != ProposalStatus::Waiting)
    }));
    if !ended.is_empty() {
        runtime.append_all(ended.iter().fold(Proposal::default(), delete)).await?;
    }
    Ok(())
}

/// Removes deleted attachments from the store's files, since they may hold a name that is being
/// erased. This function blocks.
pub fn purge(store: &dyn Store) -> Answer<()> {
    let end = [PREFIX.as_bytes(), &[0xff]].concat();
    Ok(store.purge(Table::Secrets, PREFIX.as_bytes(), &end)?)
}

fn name_of(id: &Id) -> String {
    format!("{PREFIX}{id}")
}
