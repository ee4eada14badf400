//! Fetches the settings of sign-in providers, which a console gives to a viewer only in a recorded
//! export.

use std::collections::BTreeMap;
use std::io::Cursor;

use sigledger_core::{BlobRef, Entry, Subject};
use sigledger_replay::input::read_bounded;
use sigledger_replay::layout::{MAX_TEXT_BYTES, blob_name};
use sigledger_replay::{CONTENT_MISSING, Failure, Warning};
use sigledger_verify::Source;
use zip::ZipArchive;

/// The blobs that the console has refused, grouped by provider, each with the index of the entry
/// that names it.
#[derive(Default)]
pub(super) struct Restricted(BTreeMap<Subject, Vec<(u64, BlobRef)>>);

impl Restricted {
    pub(super) fn add(&mut self, entry: &Entry, blob: BlobRef) {
        let body = entry.body();
        self.0.entry(body.subject.clone()).or_default().push((body.index, blob));
    }

    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Fetches one extract for each provider, and passes each blob to `keep`. It returns a warning
    /// for each blob that could not be fetched that way.
    pub(super) fn fetch(
        &self,
        console: &Source,
        keep: impl Fn(&str, &[u8]) -> Result<(), Failure>,
    ) -> Result<Vec<Warning>, Failure> {
        let mut missing = Vec::new();
        for (provider, blobs) in &self.0 {
            let extract =
                console.request_extract(provider, blobs.last().map_or(0, |(index, _)| *index))?;
            for &(index, address) in blobs {
                let name = blob_name(address);
                let found = extract.as_deref().map_err(String::as_str).and_then(|zip| {
                    let blob = unzip(zip, &name).filter(|blob| BlobRef::of(blob) == address);
                    blob.ok_or("the extract does not hold it")
                });
                match found {
                    Ok(blob) => keep(&name, &blob)?,
                    Err(cause) => missing.push(Warning::new(
                        CONTENT_MISSING,
                        index,
                        format!(
                            "the provider configuration of entry {index} ({address}) could not be \
                             fetched in an extract of {provider}: {cause}"
                        ),
                    )),
                }
            }
        }
        Ok(missing)
    }
}

fn unzip(zip: &[u8], name: &str) -> Option<Vec<u8>> {
    let mut archive = ZipArchive::new(Cursor::new(zip)).ok()?;
    read_bounded(&mut archive.by_name(name).ok()?, MAX_TEXT_BYTES).ok()
}
