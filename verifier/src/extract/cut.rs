//! Cutting an extract from a whole ledger.

use std::collections::HashMap;
use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use serde::Serialize;
use sigledger_core::ledger::Extract;
use sigledger_core::tree::{self, Edge, Hash, MissingNode, Nodes};
use sigledger_core::{BlobRef, Checkpoint, Proof, State, Timestamp};

use super::{Holder, Scope, Selection, Sink, write_extract};
use crate::query::{Finder, Inquiry, Refused, reread};
use crate::source::Evidence;
use crate::{Failure, Kind, Names, Report};

/// Which entries to cut out.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Wanted {
    /// Those about the subject with this `kind:id`, id or name.
    Subject(String),
    /// Those from the first moment, and before the second.
    Period(Timestamp, Timestamp),
}

/// An extract that has been written.
#[derive(Debug, Serialize)]
#[non_exhaustive]
pub struct Cut {
    /// What it holds.
    pub extract: Scope,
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
    let unfinished = sigledger_host::NewFolder::create(&target, 0o777);
    let unfinished = unfinished.map_err(|error| unwritable(&error))?;

    let source = inquiry.source;
    let (report, selection) = select(inquiry, wanted)?;
    let (evidence, checkpoint) = (source.open()?, report.signed()?);
    let witnessed = evidence.witnessed(checkpoint.claimed_head().size)?;
    let mut holder = Reread { evidence, checkpoint, nodes: HashMap::new(), edge: Edge::default() };
    let mut folder = Folder { path: unfinished.path(), file: None };
    write_extract(&selection, checkpoint, &witnessed, output, &mut holder, &mut folder)
        .and_then(|()| folder.close())
        .and_then(|()| unfinished.finish())
        .map_err(|error| error.downcast().unwrap_or_else(|error| unwritable(&error)))?;
    Ok(Cut { extract: selection.scope, evidence: report })
}

fn select(inquiry: Inquiry<'_>, wanted: &Wanted) -> Result<(Report, Selection), Refused> {
    const WHOLE: Option<&str> = Some("cut an extract");
    let (report, of, run) = match *wanted {
        Wanted::Subject(ref text) => {
            let (mut finder, mut found) = (Finder::new(text), Vec::new());
            let names = Names::of(inquiry.source);
            let report = inquiry.replay(WHOLE, |seen| {
                if finder.see(seen, &names) {
                    found.push((seen.entry.body().subject.clone(), seen.entry.body().index));
                }
            })?;
            let subject = finder.finish()?;
            let run = found.into_iter().filter(|(about, _)| *about == subject).map(|it| it.1);
            let run: Vec<_> = run.collect();
            (report, Extract::Subject(subject), run)
        }
        Wanted::Period(since, until) if since >= until => {
            return Err(Failure::new(Kind::Usage, "the period ends before it starts").into());
        }
        Wanted::Period(since, until) => {
            let (mut first, mut last) = (None, None);
            let report = inquiry.replay(WHOLE, |seen| {
                let body = seen.entry.body();
                first = first.or(Some(body.index).filter(|_| body.at >= since));
                last = Some(body.index).filter(|_| body.at < until).or(last);
            })?;
            let run = Selection::period(first, last, report.size.unwrap_or(0)).collect();
            (report, Extract::Period { since, until }, run)
        }
    };
    let keys = report.state.as_ref().map(State::key_entries).unwrap_or_default();
    let selection = Selection::new(of, run, &keys, report.size.unwrap_or(0), false);
    Ok((report, selection))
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
