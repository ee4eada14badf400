//! One step of publishing the mirror. It writes blobs, bundles and tiles first, and then the
//! checkpoint that depends on them.

use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::Mutex;
use std::thread;

use anyhow::{Context, Result, bail, ensure};
use sigledger_core::content::Content;
use sigledger_core::ledger::mirror_prefix;
use sigledger_core::tile::{TILE_HEIGHT, TILE_WIDTH, TileId, TilePath, write_bundle};
use sigledger_core::{BlobRef, Checkpoint, Entry, Envelope, tree};
use sigledger_runtime::guard;
use sigledger_runtime::sync::lock;
use sigledger_store::View;

use super::options::{Mirror, Private};
use crate::alerts::context::AlertsContext;
use crate::witness;

const WIDTH: u64 = TILE_WIDTH as u64;
/// A mirror that is far behind gets a checkpoint after this many entries, so that an interruption
/// never makes it start over.
const STRIDE: u64 = 1 << 16;
const UPLOADS_AT_ONCE: usize = 8;

struct Step<'a> {
    context: &'a AlertsContext,
    mirror: &'a Mirror,
    view: &'a View,
    prefix: String,
    /// The entries that the mirror lacks.
    new: Range<u64>,
}

/// Publishes the next entries to the mirror, and returns the mirror's new size. This function
/// blocks.
pub(crate) fn step(context: &AlertsContext, mirror: &Mirror) -> Result<u64> {
    let prefix = mirror_prefix(context.ledger.view()?.state().ledger_key().name());
    let (destination, name) = (&mirror.destination, format!("{prefix}/checkpoint"));
    for prefix in prefixes(&*context.ledger.view()?) {
        destination.close_to_others(&prefix)?;
    }
    let found = destination.read(&name)?;
    context.ledger.catch_up()?;
    let view = &*context.ledger.view()?;
    let start =
        found.as_ref().map(|object| mirrored_size(context, view, &object.bytes)).transpose();
    let start = start.with_context(|| format!("{} is left as it is", destination.locate(&name)))?;
    let start = start.unwrap_or(0);
    // No checkpoint from before a recovery can be signed any more.
    let signable = view.state().last_recovery().map_or(0, |index| index + 1);
    let end = (start + 1).max(signable).next_multiple_of(STRIDE).min(view.size());
    let step = Step { context, mirror, view, prefix, new: start..end };

    in_parallel(step.tiles(), |path| step.upload(path))?;
    let witnessed = witness::witnessed(&context.witness, end)?;
    if !witnessed.is_empty() {
        destination
            .overwrite(&step.name(format!("witnessed/{end}")), serde_json::to_vec(&witnessed)?)?;
    }
    let checkpoint = match end == view.size() {
        true => context.witness.witnesses.cosigned_checkpoint(view),
        false => context.ledger.checkpoint_at(end)?.to_string(),
    };
    destination.replace(&name, checkpoint.into(), found.as_ref())?;
    if found.is_none() {
        tracing::info!("auditors can read the ledger at {}", destination.locate(&step.prefix));
    }
    if let Err(error) = step.delete_partial_tiles() {
        tracing::warn!("the mirror keeps files that it needs no longer: {error:#}");
    }
    Ok(end)
}

/// The prefix of each origin that the ledger has had.
fn prefixes(view: &View) -> BTreeSet<String> {
    view.state().keys().iter().map(|key| mirror_prefix(key.vkey.name())).collect()
}

/// Returns the size of the mirror's checkpoint, and fails unless the ledger extends that
/// checkpoint.
fn mirrored_size(context: &AlertsContext, view: &View, text: &[u8]) -> Result<u64> {
    let text = str::from_utf8(text)?;
    let head = Checkpoint::parse(text)?.claimed_head();
    let proof = view.consistency(head.size)?;
    if tree::check_consistency(head, view.checkpoint().head(), &proof).is_err() {
        guard::hold_against(context, text, "the mirror")?;
        bail!("it is at {head}, which this ledger does not extend");
    }
    Ok(head.size)
}

impl Step<'_> {
    /// Returns every bundle and tile that the new entries create or extend.
    fn tiles(&self) -> impl Iterator<Item = TilePath> + Send + use<> {
        let Range { start, end } = self.new;
        [None].into_iter().chain((0..8).map(Some)).flat_map(move |level| {
            let height = TILE_HEIGHT * u32::from(level.unwrap_or(0));
            let (had, has) = (start >> height, end >> height);
            (had / WIDTH..has.div_ceil(WIDTH)).filter(move |_| had < has).map(move |index| {
                TilePath { level, index, width: (has - index * WIDTH).min(WIDTH) as usize }
            })
        })
    }

    fn upload(&self, path: TilePath) -> Result<()> {
        let TilePath { level, index, width } = path;
        let bytes = match level {
            Some(level) => self.view.tile(TileId { level, index }, width)?.to_bytes(),
            None => {
                let first = index * WIDTH;
                let lines = self.view.entries(first..first + width as u64)?;
                let mut new = (first..).zip(&lines).filter(|(index, _)| self.new.contains(index));
                new.try_for_each(|(_, line)| self.blobs(&Entry::decode(Envelope::parse(line)?)?))?;
                write_bundle(&lines)?
            }
        };
        self.create(&self.name(path), bytes)
    }

    fn blobs(&self, entry: &Entry) -> Result<()> {
        let (event, name) =
            (entry.event(), |blob: BlobRef| self.name(format!("blobs/{}", blob.hex())));
        // A script that has been submitted again since its erasure must stay.
        if let Some(erased) = event.erases()
            && self.view.blob(erased)?.is_none()
        {
            // An abandoned origin may have published the erased blob too.
            for prefix in prefixes(self.view) {
                self.mirror.destination.delete(&format!("{prefix}/blobs/{}", erased.hex()))?;
            }
        }
        let is_published = match event.content() {
            Content::Output => self.mirror.include.contains(&Private::Output),
            Content::Personal | Content::Other => self.mirror.include.contains(&Private::Personal),
            _ => true,
        };
        if is_published {
            for address in event.blobs() {
                self.view
                    .blob(address)?
                    .map_or(Ok(()), |bytes| self.create(&name(address), bytes))?;
            }
        }
        Ok(())
    }

    /// Creates a file. If an interrupted step has already written it, the contents must be
    /// identical.
    fn create(&self, name: &str, bytes: Vec<u8>) -> Result<()> {
        ensure!(!*self.context.stopping.borrow(), "the console is stopping");
        ensure!(self.context.is_leading(), "another console has taken over");
        let (destination, hash) = (&self.mirror.destination, blake3::hash(&bytes));
        let is_same = destination.create(name, bytes)?
            || destination.read(name)?.is_some_and(|found| blake3::hash(&found.bytes) == hash);
        ensure!(
            is_same,
            "{} is there with other bytes, and is left as it is",
            destination.locate(name)
        );
        Ok(())
    }

    /// Deletes the partial tiles that a full tile has just replaced, as tlog-tiles allows.
    fn delete_partial_tiles(&self) -> Result<()> {
        let had_partial = |TilePath { level, index, width }: &TilePath| {
            *width == TILE_WIDTH
                && index * WIDTH < self.new.start >> (TILE_HEIGHT * u32::from(level.unwrap_or(0)))
        };
        let mut full = self.tiles().filter(had_partial);
        full.try_for_each(|path| {
            self.mirror.destination.delete_folder(&self.name(format!("{path}.p")))
        })
    }

    fn name(&self, file: impl std::fmt::Display) -> String {
        format!("{}/{file}", self.prefix)
    }
}

/// Processes the items on several threads, and stops at the first failure.
fn in_parallel<T>(
    items: impl Iterator<Item = T> + Send,
    work: impl Fn(T) -> Result<()> + Sync,
) -> Result<()> {
    let (items, failure) = (Mutex::new(items), Mutex::new(None));
    let next = || lock(&items).next().filter(|_| lock(&failure).is_none());
    thread::scope(|scope| {
        for _ in 0..UPLOADS_AT_ONCE {
            scope.spawn(|| {
                if let Err(error) = std::iter::from_fn(&next).try_for_each(&work) {
                    lock(&failure).get_or_insert(error);
                }
            });
        }
    });
    lock(&failure).take().map_or(Ok(()), Err)
}
