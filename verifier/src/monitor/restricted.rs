//! A provider's settings, which a console gives to a viewer only in a recorded export.

use std::collections::BTreeMap;
use std::io::Cursor;

use sigledger_core::{BlobRef, Entry, Subject};
use zip::ZipArchive;

use crate::input::{MAX_TEXT_BYTES, read_bounded};
use crate::source::Evidence;
use crate::{CONTENT_MISSING, Failure, Warning};

/// The blobs that the console has refused, by provider, each with the entry that names it.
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

    /// Fetches one extract of each provider, and gives each blob to `keep`. Returns a warning for
    /// each blob that could not be had that way.
    pub(super) fn fetch(
        &self,
        console: &Evidence,
        keep: impl Fn(&str, &[u8]) -> Result<(), Failure>,
    ) -> Result<Vec<Warning>, Failure> {
        let mut missing = Vec::new();
        for (provider, blobs) in &self.0 {
            let extract = console.extract(provider, blobs.last().map_or(0, |(index, _)| *index))?;
            for &(index, address) in blobs {
                let name = format!("blobs/{}", address.hex());
                let found = extract.as_deref().map_err(String::as_str).and_then(|zip| {
                    let blob = unzip(zip, &name).filter(|blob| BlobRef::of(blob) == address);
                    blob.ok_or("the extract does not hold it")
                });
                match found {
                    Ok(blob) => keep(&name, &blob)?,
                    Err(cause) => missing.push(Warning {
                        name: CONTENT_MISSING.into(),
                        count: 1,
                        index,
                        detail: format!(
                            "the provider configuration of entry {index} ({address}) could not be \
                             fetched in an extract of {provider}: {cause}"
                        ),
                    }),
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
