//! Cuts an extract from the evidence of a whole ledger.

use std::collections::HashMap;
use std::io;
use std::time::Duration;

use serde::Serialize;
use sigledger_core::ledger::Extract;
use sigledger_core::tree::{self, Edge, Hash, MissingNode, Nodes};
use sigledger_core::{BlobRef, Checkpoint, Proof, State, Timestamp};
use sigledger_replay::timestamp::read_all;
use sigledger_replay::{Evidence, EvidenceSource, Extent, Failure, Report, Scope};

use super::{Contents, ExtractSource, Selection, Sink, write_extract};
use crate::inquiry::reread;
use crate::subjects::{Hit, Selector};
use crate::{Inquiry, Names, Refused, Window};

/// The entries that an extract should have.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Wanted {
    /// The entries about the subject with this `kind:id`, id or name. For a sensor, that includes
    /// the entries about its commands and, if it is given by name, its earlier identities.
    Subject(String),
    /// The entries from the first moment until just before the second. The ledger must cover both.
    Period(Timestamp, Timestamp),
    /// The entries from this moment to the end of the ledger.
    Since(Timestamp),
}

/// An extract that has been written.
#[derive(Debug, Serialize)]
#[non_exhaustive]
pub struct Cut {
    /// What the extract holds.
    pub extract: Scope,
    /// The period that the extract covers, and its number of entries.
    pub exported: Extent,
    /// The report on the ledger that the extract was cut from.
    pub evidence: Report,
}

/// An extract whose entries have been chosen from a valid ledger, and that is yet to be written.
pub struct ExtractPlan<'a> {
    source: &'a dyn EvidenceSource,
    selection: Selection,
    cut: Cut,
}

impl<'a> ExtractPlan<'a> {
    /// Replays a whole ledger and, if it is valid, chooses the entries of the extract.
    pub fn new(inquiry: Inquiry<'a>, wanted: &Wanted) -> Result<Self, Refused> {
        let source = inquiry.source;
        let (evidence, selection, asked) = match *wanted {
            Wanted::Subject(ref text) => select_subject(inquiry, text)?,
            Wanted::Period(since, until) => select_period(inquiry, since, Some(until))?,
            Wanted::Since(since) => select_period(inquiry, since, None)?,
        };
        let extract = selection.scope();
        let exported = asked.extent(evidence.coverage()?, extract.entries)?;
        Ok(Self { source, selection, cut: Cut { extract, exported, evidence } })
    }

    /// Reads the ledger again, and writes the files of the extract to `sink`.
    ///
    /// After an error, what was written must be thrown away. If the fault lies with the evidence
    /// and not with `sink`, the error wraps a [`Failure`].
    pub fn write(self, contents: Contents, sink: &mut dyn Sink) -> io::Result<Cut> {
        let report = &self.cut.evidence;
        let withheld =
            report.state.as_ref().map(|state| contents.withheld(state)).unwrap_or_default();
        let evidence = self.source.open().map_err(io::Error::other)?;
        let checkpoint = report.valid_checkpoint().map_err(io::Error::other)?;
        let witnessed =
            evidence.witnessed(checkpoint.claimed_head().size).map_err(io::Error::other)?;
        // An extract can use only the timestamps on its own checkpoint, and is valid without them.
        let stamps = read_all(|number| evidence.timestamps(number)).flatten();
        let own =
            stamps.filter(|stamp| stamp.checkpoint.claimed_head() == checkpoint.claimed_head());
        sink.timestamps(own.map(Ok))?;
        let mut ledger =
            Reread { evidence, checkpoint, nodes: HashMap::new(), edge: Edge::default() };
        write_extract(&self.selection, checkpoint, &witnessed, &withheld, &mut ledger, sink)?;
        Ok(self.cut)
    }
}

/// The report on the ledger, the chosen entries, and the period that they must cover.
type Selected = (Report, Selection, Window);

const WHOLE: Option<&str> = Some("cut an extract");

fn select_subject(inquiry: Inquiry<'_>, text: &str) -> Result<Selected, Refused> {
    let (names, mut selector) = (Names::of(inquiry.source), Selector::new([text]));
    let mut hits = Vec::new();
    let report = inquiry.replay(WHOLE, |seen| {
        hits.extend(selector.see(seen, &names, true).map(|hit| (hit, seen.entry.body().index)));
    })?;
    let Some((meant, state)) = selector.meant(&report, &names)?.pop().zip(report.state.as_ref())
    else {
        return Err(Failure::usage("Give a subject.").into());
    };
    // An id selects no namesake during the replay, so its extract has only that one identity.
    let earlier = Selection::identities(state, &meant.subject, state.size());
    let earlier = earlier.into_iter().filter(|other| meant.identities.contains(other)).collect();
    let indexes = |is_wanted: &dyn Fn(&Hit) -> bool| -> Vec<u64> {
        hits.iter().filter(|(hit, _)| is_wanted(hit)).map(|(_, index)| *index).collect()
    };
    let own = indexes(&|hit| hit.subject == meant.subject);
    let commands = indexes(&|hit| hit.sensor.as_ref() == Some(&meant.subject));
    let related = [commands, indexes(&|hit| hit.is_about(&earlier))];
    let selection = selection(&report, Extract::Subject(meant.subject), own, related);
    Ok((report, selection, Window::default()))
}

fn select_period(
    inquiry: Inquiry<'_>,
    since: Timestamp,
    until: Option<Timestamp>,
) -> Result<Selected, Refused> {
    if until.is_some_and(|until| since >= until) {
        return Err(Failure::usage("the period ends before it starts").into());
    }
    let (mut first, mut last) = (None, None);
    let report = inquiry.replay(WHOLE, |seen| {
        let body = seen.entry.body();
        first = first.or(Some(body.index).filter(|_| body.at >= since));
        last = Some(body.index).filter(|_| until.is_none_or(|until| body.at < until)).or(last);
    })?;
    let coverage = report.coverage()?;
    let end = until.unwrap_or(coverage.until + Duration::from_millis(1));
    let run = Selection::period(first, last, report.size.unwrap_or(0)).collect();
    let selection =
        selection(&report, Extract::Period { since, until: end }, run, Default::default());
    Ok((report, selection, Window { until, ..Window::of_extract(since, end, coverage) }))
}

fn selection(
    report: &Report,
    of: Extract,
    run: Vec<u64>,
    [commands, identities]: [Vec<u64>; 2],
) -> Selection {
    let context =
        |state: &State| Selection::context(state, &[&run[..], &commands, &identities].concat());
    let context = report.state.as_ref().map(context).unwrap_or_default();
    Selection::new(of, run, &context, report.size.unwrap_or(0), false)
        .with_related(commands, identities)
}

/// Reads valid evidence a second time, for the chosen entries and the tree nodes of their proofs.
struct Reread<'a> {
    evidence: Evidence,
    checkpoint: &'a Checkpoint,
    nodes: HashMap<(u32, u64), Hash>,
    edge: Edge,
}

impl ExtractSource for Reread<'_> {
    fn lines(
        &mut self,
        indexes: &[u64],
        each: &mut dyn FnMut(&[u8]) -> io::Result<()>,
    ) -> io::Result<()> {
        let holds_one = |height: u32, node: u64| {
            let next = indexes.partition_point(|index| index >> height < node);
            indexes.get(next).is_some_and(|index| index >> height == node)
        };
        let read = reread(&self.evidence, self.checkpoint.claimed_head(), |index, line, edge| {
            // A proof is made of the siblings of the subtrees that hold its entry.
            for (height, node) in (0..=index.trailing_ones()).map(|up| (up, index >> up)) {
                if holds_one(height, node ^ 1) {
                    let hash = edge.node(height, node).map_err(io::Error::other)?;
                    self.nodes.insert((height, node), hash);
                }
            }
            if holds_one(0, index) { each(line) } else { Ok(()) }
        });
        self.edge = read?;
        Ok(())
    }

    fn proof(&self, index: u64) -> io::Result<String> {
        let path =
            tree::prove_inclusion(self, self.edge.size(), index).map_err(io::Error::other)?;
        Ok(Proof { index, path, checkpoint: self.checkpoint.clone() }.to_string())
    }

    fn blob(&self, address: BlobRef) -> io::Result<Option<Vec<u8>>> {
        self.evidence.with_blob(address, <[u8]>::to_vec).map_err(io::Error::other)
    }
}

impl Nodes for Reread<'_> {
    type Error = MissingNode;

    fn node(&self, height: u32, index: u64) -> Result<Hash, MissingNode> {
        self.nodes.get(&(height, index)).copied().map_or_else(|| self.edge.node(height, index), Ok)
    }
}
