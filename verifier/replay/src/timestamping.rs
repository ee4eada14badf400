//! Checks the timestamps that come with the evidence, and works out by when each entry existed.

use std::collections::BTreeMap;

use sigledger_core::tile::TILE_WIDTH;
use sigledger_core::tree::{Edge, Hash, Head};
use sigledger_core::{Checkpoint, Entry, Timestamp, Vkey};

use crate::report::{Authority, Wait};
use crate::timestamp::{Attested, StampError, TsaRoots, read_all};
use crate::witnesses::TOLERANCE;
use crate::{Evidence, Failure, Kind, Options, Report, Timestamps, Warning};

/// The name of the warning for an entry that is dated after a timestamp that covers it.
pub const DATED_AFTER_TIMESTAMP: &str = "dated-after-timestamp";

/// Compares the trusted timestamps with the entries, as those are replayed.
pub(crate) struct Timestamping {
    found: Timestamps,
    /// The trusted timestamps, in the order of their sizes.
    anchors: Vec<Anchor>,
    /// The tree of the entries so far. An extract has none, since it lacks most of them.
    edge: Option<Edge>,
    /// The first stamped checkpoint that the entries do not lead to, with the head that they have.
    differs: Option<(Checkpoint, Head)>,
    dated_after: Option<Warning>,
}

struct Anchor {
    checkpoint: Checkpoint,
    size: u64,
    /// The earliest time of this timestamp and of those on larger trees.
    by: Timestamp,
}

impl Timestamping {
    /// Checks each token under `roots`. `own` is the evidence's checkpoint.
    pub(crate) fn check(
        roots: &TsaRoots,
        evidence: &Evidence,
        own: &Checkpoint,
        options: &Options,
    ) -> Result<Self, Failure> {
        let head = own.claimed_head();
        let resumed = || options.resume.as_ref().map(|resume| resume.edge.clone());
        let edge = evidence.scope()?.is_none().then(|| resumed().unwrap_or_default());
        let comparable =
            edge.as_ref().map_or(head.size, |edge| edge.size() + 1).min(head.size)..=head.size;
        let (mut anchors, mut differs) = (Vec::new(), None);
        let (mut authorities, mut ignored) = (BTreeMap::new(), BTreeMap::new());
        for stamp in read_all(|number| evidence.timestamps(number)) {
            let stamp = stamp?;
            let stamped = stamp.checkpoint.claimed_head();
            let size = stamped.size;
            let cause = match stamp.verify(roots) {
                Err(StampError::Invalid(cause)) => return Err(altered(size, &cause)),
                Err(StampError::Untrusted(cause)) => cause,
                Ok(_) if stamp.checkpoint.claimed_origin() != own.claimed_origin() => {
                    "its checkpoint has another origin".to_owned()
                }
                Ok(_) if !comparable.contains(&size) => {
                    "this evidence does not have all the entries under its checkpoint".to_owned()
                }
                Ok(Attested { authority: name, at }) => {
                    if size == head.size && stamped != head {
                        differs = Some((stamp.checkpoint.clone(), head));
                    }
                    let first = Authority { name: name.clone(), count: 0, size, at };
                    authorities.entry(name).or_insert(first).add(size, at);
                    anchors.push(Anchor { checkpoint: stamp.checkpoint, size, by: at });
                    continue;
                }
            };
            *ignored.entry(cause).or_default() += 1;
        }
        anchors.sort_by_key(|anchor| anchor.size);
        for place in (1..anchors.len()).rev() {
            anchors[place - 1].by = anchors[place - 1].by.min(anchors[place].by);
        }
        let covered = anchors.last().map_or(0, |anchor| anchor.size);
        let found = Timestamps {
            checked: true,
            authorities: authorities.into_values().collect(),
            covered,
            as_of: anchors.iter().find(|anchor| anchor.size == covered).map(|anchor| anchor.by),
            longest_wait: None,
            ignored,
        };
        Ok(Self { found, anchors, edge, differs, dated_after: None })
    }

    /// Compares an accepted entry's date with the earliest timestamp that covers it, and the tree
    /// that ends with that entry with the stamped checkpoints of its size.
    pub(crate) fn see(&mut self, entry: &Entry, leaf: Hash) {
        let (index, at) = (entry.body().index, entry.body().at);
        let covering = &self.anchors[self.anchors.partition_point(|anchor| anchor.size <= index)..];
        let Some(&Anchor { by, .. }) = covering.first() else { return };
        if at > by + TOLERANCE {
            let detail =
                || format!("it is dated {at}, and a timestamp shows that it existed by {by}");
            let first =
                || Warning { count: 0, ..Warning::new(DATED_AFTER_TIMESTAMP, index, detail()) };
            self.dated_after.get_or_insert_with(first).count += 1;
        }
        let longest = &mut self.found.longest_wait;
        if longest.is_none_or(|wait| by.since(at) > wait.stamped.since(wait.at)) {
            *longest = Some(Wait { index, at, stamped: by });
        }
        let Some(edge) = &mut self.edge else { return };
        edge.append(leaf);
        if edge.size().is_multiple_of(TILE_WIDTH as u64) {
            edge.take_full_tiles();
        }
        for Anchor { checkpoint, .. } in
            covering.iter().take_while(|anchor| anchor.size == index + 1)
        {
            if self.differs.is_none() && checkpoint.claimed_head() != edge.head() {
                self.differs = Some((checkpoint.clone(), edge.head()));
            }
        }
    }

    /// Adds the outcome to the report. It fails if a trusted timestamp is on another history, or if
    /// there is none. `keys` are the ledger's.
    pub(crate) fn conclude(self, keys: &[Vkey], report: &mut Report) -> Result<(), Failure> {
        if let Some((checkpoint, replayed)) = self.differs {
            let failure = match keys.iter().any(|key| checkpoint.verify(key).is_ok()) {
                true => Failure::new(
                    Kind::Fork,
                    "The ledger key signed two histories. Keep the timestamps as proof.",
                ),
                false => Failure::new(
                    Kind::Tampering,
                    "A timestamp is on a checkpoint that is not this ledger's.",
                ),
            };
            return Err(failure.rule("timestamp-consistency", checkpoint.claimed_head(), replayed));
        }
        report.warnings.extend(self.dated_after);
        let found = report.timestamps.insert(self.found);
        if found.covered > 0 {
            return Ok(());
        }
        let causes = Vec::from_iter(found.ignored.keys().map(String::as_str)).join("; ");
        let found =
            if causes.is_empty() { "none".into() } else { format!("none that counts: {causes}") };
        let message = "No authority under the given roots has stamped any of this history.";
        Err(Failure::new(Kind::Unstamped, message).rule("timestamp-missing", "a timestamp", found))
    }
}

fn altered(size: u64, cause: &str) -> Failure {
    let message = format!("The timestamp on the checkpoint of size {size} has been altered.");
    let failure = Failure::new(Kind::Tampering, message);
    failure.rule("timestamp-token", "a valid token", format_args!("that {cause}"))
}
