//! The monitor's verified copy of the ledger, and the state at its end.

use std::collections::BTreeSet;

use sigledger_core::content::Content;
use sigledger_core::tile::{Tile, TileId, TilePath, read_bundle, write_bundle};
use sigledger_core::tree::{Edge, Hash, Head};
use sigledger_core::{BlobRef, Checkpoint, Digest, Note, State, Vkey};
use sigledger_replay::layout::blob_name;
use sigledger_replay::{
    Evidence, EvidenceSource, Failure, Kind, ReplayedEntry, Resume, Warning, verify,
};
use sigledger_verify::Source;
use sigledger_views::RecoveryUse;

use super::folder::{CHECKPOINT, ERASED, Folder, MIRROR};
use super::remote::Remote;
use super::restricted::Restricted;
use super::tiles::{Tiles, WIDTH, bundle_of};
use super::{Config, notice};
use crate::watch::service::log;

const STATE: &str = "state";

/// The mirror as of its last commit.
pub(super) struct Mirror {
    pub(super) evidence: Evidence,
    /// The mirror's checkpoint, with the ledger's own signatures and no cosignatures.
    pub(super) checkpoint: Note,
    pub(super) end: Resume,
    /// The entries of the last bundle, unless that is full.
    tail: Vec<Vec<u8>>,
}

/// The files that a replay adds to the mirror. They are made from the accepted entries, and no hash
/// is copied from the server.
pub(super) struct MirrorUpdate<'a> {
    folder: &'a Folder,
    remote: &'a Remote,
    edge: Edge,
    tail: Vec<Vec<u8>>,
    /// The blobs that these entries have erased, and have not named again since.
    erased: BTreeSet<BlobRef>,
    pub(super) restricted: Restricted,
    staged: Result<(), Failure>,
}

impl Mirror {
    /// Opens the mirror in the folder, or returns `None` if there is none yet.
    pub(super) fn open(folder: &Folder, config: &Config) -> Result<Option<Self>, Failure> {
        let key = &config.key;
        let saved = folder.read(STATE)?;
        if saved.is_none() && !folder.path(MIRROR).exists() {
            return Ok(None);
        }
        // A damaged mirror is an error, because starting afresh would forget the history that the
        // ledger must extend.
        let damaged = |failure: Failure| {
            let advice = "Check --key. If that is right, keep its checkpoint and use a new --dir";
            folder.unusable(MIRROR, format!("{}. {advice}", failure.message.trim_end_matches('.')))
        };
        let source = Source::path(folder.path(MIRROR));
        let evidence = source.open().map_err(damaged)?;
        let checkpoint = evidence.checkpoint().map_err(damaged)?;
        let (origin, head) = (checkpoint.claimed_origin(), checkpoint.claimed_head());
        if sigledger_core::ledger::first_origin(origin) != key.first_origin() {
            return Err(folder.unusable(MIRROR, format!("it is of another ledger, {origin}")));
        }
        let state = match saved.and_then(|saved| decode(&saved, head)) {
            Some(state) => state,
            None => {
                log(
                    "the saved state is missing, damaged or another release's; replaying the mirror",
                );
                let report = verify(&source, &config.replay_options(key));
                report.failure.map_or(Ok(()), Err).map_err(|failure| match failure.kind {
                    Kind::ContentMissing => folder.unusable(MIRROR, failure),
                    _ => damaged(failure),
                })?;
                let state = report.state.ok_or_else(|| folder.unusable(MIRROR, "it is empty"))?;
                folder.write(STATE, &encode(folder, &state, head)?)?;
                state
            }
        };
        let (edge, tail) = read_end(&evidence, head).map_err(damaged)?;
        checkpoint
            .verify(state.ledger_key())
            .map_err(|e| damaged(Failure::unreadable(CHECKPOINT, e)))?;
        let checkpoint = signed_by(&checkpoint, &state).0;
        Ok(Some(Self { evidence, checkpoint, end: Resume { state, edge }, tail }))
    }

    pub(super) fn head(&self) -> Head {
        self.end.edge.head()
    }

    pub(super) fn tiles(&self) -> Tiles<'_> {
        Tiles::new(&self.evidence, self.end.edge.size())
    }

    pub(super) fn has_key(&self, key: &Vkey) -> bool {
        self.end.state.keys().iter().any(|epoch| epoch.vkey == *key)
    }
}

impl<'a> MirrorUpdate<'a> {
    pub(super) fn new(folder: &'a Folder, remote: &'a Remote, mirror: Option<&Mirror>) -> Self {
        let (edge, tail) =
            mirror.map(|mirror| (mirror.end.edge.clone(), mirror.tail.clone())).unwrap_or_default();
        let (erased, restricted) = Default::default();
        Self { folder, remote, edge, tail, erased, restricted, staged: Ok(()) }
    }

    pub(super) fn see(&mut self, seen: ReplayedEntry<'_>) {
        if self.staged.is_ok() {
            self.staged = self.add(seen);
        }
    }

    /// Fetches the blobs that the console refused during the replay, and returns a warning for each
    /// that is still missing. This adds entries to the ledger, so call it only after a valid
    /// replay.
    pub(super) fn fetch_restricted(&self) -> Result<Vec<Warning>, Failure> {
        self.staged.clone()?;
        self.restricted.fetch(&self.remote.source, |name, blob| self.stage(name, blob))
    }

    /// Commits the staged files after a valid replay that ended in `state`, and returns the new
    /// mirror.
    pub(super) fn commit(self, state: State) -> Result<Mirror, Failure> {
        self.staged.clone()?;
        self.stage_tail()?;
        for (id, _) in TileId::partial(self.edge.size()) {
            self.stage_tile(id, &self.edge.partial_tile(id.level))?;
        }
        let Self { folder, remote, edge, tail, erased, .. } = self;
        if !erased.is_empty() {
            let names: String = erased.iter().map(|blob| blob.hex() + "\n").collect();
            folder.stage(ERASED, names.as_bytes())?;
        }
        folder.stage(STATE, &encode(folder, &state, edge.head())?)?;
        let checkpoint = signed_by(&remote.checkpoint, &state).0;
        folder.commit(&checkpoint.to_string())?;
        let evidence = Source::path(folder.path(MIRROR)).open()?;
        Ok(Mirror { evidence, checkpoint, end: Resume { state, edge }, tail })
    }

    fn add(
        &mut self,
        ReplayedEntry { line, leaf, entry, state, .. }: ReplayedEntry<'_>,
    ) -> Result<(), Failure> {
        if let Some(used) = state.and_then(|state| RecoveryUse::of(entry, state)) {
            notice::stage(self.folder, entry, used)?;
        }
        self.erased.extend(entry.event().erases());
        for address in entry.event().blobs() {
            let name = blob_name(address);
            if entry.event().content().is_private() {
                self.remote.take(&name);
            } else if let Some(blob) = self.remote.take_or_read(&name)? {
                if BlobRef::of(&blob) != address {
                    return Err(Failure::unreadable(name, "it changed between two requests"));
                }
                self.stage(&name, &blob)?;
                self.erased.remove(&address);
            } else if entry.event().content() == Content::ProviderSettings
                && self.remote.evidence.files().was_refused(address)
            {
                self.restricted.add(entry, address);
            }
        }
        self.edge.append(leaf);
        self.tail.push(line.to_vec());
        let size = self.edge.size();
        if size.is_multiple_of(WIDTH) {
            self.stage_tail()?;
            self.tail.clear();
            self.remote.take(&bundle_of(size - 1, size).to_string());
            for (id, tile) in self.edge.take_full_tiles() {
                self.stage_tile(id, &tile)?;
            }
        }
        Ok(())
    }

    fn stage_tail(&self) -> Result<(), Failure> {
        if self.tail.is_empty() {
            return Ok(());
        }
        let bundle = write_bundle(&self.tail).map_err(|e| self.folder.unusable(MIRROR, e))?;
        self.stage(bundle_of(self.edge.size() - 1, self.edge.size()), &bundle)
    }

    fn stage_tile(&self, TileId { level, index }: TileId, tile: &Tile) -> Result<(), Failure> {
        self.stage(TilePath { level: Some(level), index, width: tile.0.len() }, &tile.to_bytes())
    }

    fn stage(&self, name: impl std::fmt::Display, bytes: &[u8]) -> Result<(), Failure> {
        self.folder.stage(&format!("{MIRROR}/{name}"), bytes)
    }
}

/// Returns the checkpoint with only the valid signatures by the ledger's keys, and whether there
/// are any.
pub(super) fn signed_by(checkpoint: &Checkpoint, state: &State) -> (Note, bool) {
    let keys = state.keys().iter().map(|epoch| epoch.vkey.clone());
    let signers: Vec<_> = keys.filter(|key| checkpoint.verify(key).is_ok()).collect();
    let mut note = checkpoint.note().clone();
    note.keep_lines_by(&signers, &[]);
    (note, !signers.is_empty())
}

/// Reads the mirror's partial tiles and its partial bundle, which the next entries extend.
fn read_end(mirror: &Evidence, head: Head) -> Result<(Edge, Vec<Vec<u8>>), Failure> {
    let tiles = Tiles::new(mirror, head.size);
    let edge = Edge::restore(head.size, |id, _| tiles.tile(id))?;
    let path = bundle_of(head.size, head.size);
    let bundle = mirror.file(&path.to_string())?.unwrap_or_default();
    let tail = read_bundle(&bundle, path.width).map_err(|e| Failure::unreadable(path, e))?;
    if edge.head() != head || !tail.iter().map(|line| Hash::leaf(line)).eq(edge.partial_tile(0).0) {
        return Err(Failure::unreadable("its last tiles", "they do not match its checkpoint"));
    }
    Ok((edge, tail.into_iter().map(<[u8]>::to_vec).collect()))
}

fn encode(folder: &Folder, state: &State, head: Head) -> Result<Vec<u8>, Failure> {
    let json = serde_json::to_vec(state).map_err(|error| folder.unusable(STATE, error))?;
    Ok([heading(head, &json).into_bytes(), json].concat())
}

fn decode(saved: &[u8], head: Head) -> Option<State> {
    let (first, json) = saved.split_at(saved.iter().position(|byte| *byte == b'\n')? + 1);
    (first == heading(head, json).as_bytes()).then(|| serde_json::from_slice(json).ok())?
}

/// Returns the first line of the saved state. A saved state with any other first line is not used.
fn heading(head: Head, json: &[u8]) -> String {
    format!("layout {}, {head}, {}\n", State::LAYOUT, Digest::of(json))
}
