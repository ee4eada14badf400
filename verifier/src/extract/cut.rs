//! Cutting an extract from a whole ledger.

use std::collections::HashMap;
use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

use serde::Serialize;
use sigledger_core::ledger::Extract;
use sigledger_core::tree::{self, Edge, Hash, MissingNode, Nodes};
use sigledger_core::{BlobRef, Checkpoint, Proof, State, Timestamp};

use super::{Contents, Holder, Scope, Selection, Sink, write_extract};
use crate::query::{Inquiry, Refused, Selector, reread};
use crate::source::Evidence;
use crate::{Coverage, Extent, Failure, Kind, Names, Report, Window};

/// Which entries to cut out.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Wanted {
    /// Those about the subject with this `kind:id`, id or name. For a sensor, those about its
    /// commands too.
    Subject(String),
    /// Those from the first moment, and before the second. The ledger must cover both.
    Period(Timestamp, Timestamp),
    /// Those from this moment to the end of the ledger.
    Since(Timestamp),
}

/// An extract that has been written.
#[derive(Debug, Serialize)]
#[non_exhaustive]
pub struct Cut {
    /// What it holds.
    pub extract: Scope,
    /// The period that it was cut from, and how many entries it has.
    pub exported: Extent,
    /// The replay of the ledger that it was cut from.
    pub evidence: Report,
}

/// Replays a whole ledger and, if it holds, writes an extract as the new or empty folder `out`. The
/// output of commands is left out unless `output` is set.
pub fn cut(
    inquiry: Inquiry<'_>,
    wanted: &Wanted,
    output: bool,
    out: &Path,
) -> Result<Cut, Refused> {
    cut_with(inquiry, wanted, Contents::new(output, false), out)
}

/// Like [`cut`], but it leaves out every personal blob, and the output of commands.
pub fn cut_without_personal(
    inquiry: Inquiry<'_>,
    wanted: &Wanted,
    out: &Path,
) -> Result<Cut, Refused> {
    cut_with(inquiry, wanted, Contents::WithoutPersonal, out)
}

fn cut_with(
    inquiry: Inquiry<'_>,
    wanted: &Wanted,
    contents: Contents,
    out: &Path,
) -> Result<Cut, Refused> {
    let unwritable = |cause: &dyn std::fmt::Display| {
        Failure::new(Kind::Usage, format_args!("cannot write {}: {cause}", out.display()))
    };
    let is_empty = fs::read_dir(out).is_ok_and(|mut items| items.next().is_none());
    if out.symlink_metadata().is_ok() && !is_empty {
        return Err(unwritable(&"it exists already; move it away, or choose another --out").into());
    }
    let target = out.canonicalize().or_else(|_| std::path::absolute(out));
    let target = target.map_err(|error| unwritable(&error))?;
    // The extract takes its name only when it is whole.
    let unfinished = sigledger_host::NewFolder::create(&target, 0o700);
    let unfinished = unfinished.map_err(|error| unwritable(&error))?;

    let source = inquiry.source;
    let (report, selection, asked) = match *wanted {
        Wanted::Subject(ref text) => select_subject(inquiry, text)?,
        Wanted::Period(since, until) => select_period(inquiry, since, Some(until))?,
        Wanted::Since(since) => select_period(inquiry, since, None)?,
    };
    let extract = selection.scope();
    let exported = Coverage::of(&report)?.extent(asked, extract.entries)?;
    let withheld = report.state.as_ref().map(|state| contents.withheld(state)).unwrap_or_default();
    let (evidence, checkpoint) = (source.open()?, report.signed()?);
    let witnessed = evidence.witnessed(checkpoint.claimed_head().size)?;
    let mut holder = Reread { evidence, checkpoint, nodes: HashMap::new(), edge: Edge::default() };
    let mut folder = Folder { path: unfinished.path(), file: None };
    write_extract(&selection, checkpoint, &witnessed, &withheld, &mut holder, &mut folder)
        .and_then(|()| folder.close())
        .and_then(|()| unfinished.finish())
        .map_err(|error| error.downcast().unwrap_or_else(|error| unwritable(&error)))?;
    Ok(Cut { extract, exported, evidence: report })
}

/// The replay of the ledger, the extract's entries, and the period that they are asked to cover.
type Selected = (Report, Selection, Window);

const WHOLE: Option<&str> = Some("cut an extract");

fn select_subject(inquiry: Inquiry<'_>, text: &str) -> Result<Selected, Refused> {
    let (names, mut selector) = (Names::of(inquiry.source), Selector::new([text]));
    let (mut own, mut commands) = (Vec::new(), Vec::new());
    let report = inquiry.replay(WHOLE, |seen| {
        let body = seen.entry.body();
        if let Some(hit) = selector.see(seen, &names, true) {
            own.push((body.subject.clone(), body.index));
            commands.extend(hit.sensor.map(|sensor| (sensor, body.index)));
        }
    })?;
    let subject = selector.subject(None)?;
    let [own, commands]: [Vec<u64>; 2] = [own, commands].map(|found| {
        found.into_iter().filter(|(of, _)| *of == subject).map(|(_, index)| index).collect()
    });
    let selection = selection(&report, Extract::Subject(subject), own, commands);
    Ok((report, selection, Window::default()))
}

fn select_period(
    inquiry: Inquiry<'_>,
    since: Timestamp,
    until: Option<Timestamp>,
) -> Result<Selected, Refused> {
    if until.is_some_and(|until| since >= until) {
        return Err(Failure::new(Kind::Usage, "the period ends before it starts").into());
    }
    let (mut first, mut last) = (None, None);
    let report = inquiry.replay(WHOLE, |seen| {
        let body = seen.entry.body();
        first = first.or(Some(body.index).filter(|_| body.at >= since));
        last = Some(body.index).filter(|_| until.is_none_or(|until| body.at < until)).or(last);
    })?;
    let coverage = Coverage::of(&report)?;
    let end = until.unwrap_or(coverage.until + Duration::from_millis(1));
    let run = Selection::period(first, last, report.size.unwrap_or(0)).collect();
    let selection = selection(&report, Extract::Period { since, until: end }, run, Vec::new());
    Ok((report, selection, Window { until, ..Window::of_extract(since, end, coverage) }))
}

fn selection(report: &Report, of: Extract, run: Vec<u64>, commands: Vec<u64>) -> Selection {
    let context = |state: &State| Selection::context(state, &[&run[..], &commands].concat());
    let context = report.state.as_ref().map(context).unwrap_or_default();
    Selection::new(of, run, &context, report.size.unwrap_or(0), false).with_commands(commands)
}

/// Evidence that has held, read a second time for the entries and for the nodes of their proofs.
struct Reread<'a> {
    evidence: Evidence,
    checkpoint: &'a Checkpoint,
    nodes: HashMap<(u32, u64), Hash>,
    edge: Edge,
}

impl Holder for Reread<'_> {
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
        self.nodes.get(&(height, index)).map_or_else(|| self.edge.node(height, index), |it| Ok(*it))
    }
}

struct Folder {
    path: PathBuf,
    file: Option<BufWriter<File>>,
}

impl Folder {
    fn close(&mut self) -> io::Result<()> {
        self.file.take().map_or(Ok(()), |mut file| file.flush())
    }
}

impl Sink for Folder {
    fn file(&mut self, name: &str) -> io::Result<&mut dyn Write> {
        self.close()?;
        let path = self.path.join(name);
        fs::create_dir_all(path.parent().unwrap_or(&self.path))?;
        Ok(self.file.insert(BufWriter::new(File::create_new(path)?)))
    }
}
