//! The queries that write files: temporary ones for long answers, and the folder of an extract.

use std::fmt::Display;
use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use sigledger_host::NewFolder;
use sigledger_replay::Failure;
use sigledger_views::{
    self as views, At, Contents, Cut, Explanation, ExtractPlan, History, Inquiry, Refused, Sink,
    Wanted,
};
use tempfile::SpooledTempFile;

/// An answer that is larger than this waits in a temporary file.
const IN_MEMORY_BYTES: usize = 4 << 20;

/// Lists the entries about a subject, which is given as `kind:id`, as an id or as a name. A
/// sensor's history includes the entries about its commands. The evidence may be an extract or a
/// receipt.
pub fn history(inquiry: Inquiry<'_>, subject: &str) -> Result<History, Refused> {
    views::history(inquiry, subject, SpooledTempFile::new(IN_MEMORY_BYTES))
}

/// Shows the state of a subject at one moment, and the entries that led to it. The evidence must be
/// a whole ledger.
pub fn explain(inquiry: Inquiry<'_>, subject: &str, at: At) -> Result<Explanation, Refused> {
    views::explain(inquiry, subject, at, SpooledTempFile::new(IN_MEMORY_BYTES))
}

/// Replays a whole ledger and, if it is valid, writes an extract as the folder `out`, which must be
/// new or empty. The output of commands is left out unless `output` is set.
pub fn cut(
    inquiry: Inquiry<'_>,
    wanted: &Wanted,
    output: bool,
    out: &Path,
) -> Result<Cut, Refused> {
    cut_with_contents(inquiry, wanted, Contents::new(output, false), out)
}

/// Writes an extract as [`cut`] does, with a free choice of the blobs to include.
pub fn cut_with_contents(
    inquiry: Inquiry<'_>,
    wanted: &Wanted,
    contents: Contents,
    out: &Path,
) -> Result<Cut, Refused> {
    let unwritable = |cause: &dyn Display| {
        Failure::usage(format_args!("cannot write {}: {cause}", out.display()))
    };
    let is_empty = fs::read_dir(out).is_ok_and(|mut items| items.next().is_none());
    if out.symlink_metadata().is_ok() && !is_empty {
        return Err(unwritable(&"it exists already; move it away, or choose another --out").into());
    }
    let target = out.canonicalize().or_else(|_| std::path::absolute(out));
    let target = target.map_err(|error| unwritable(&error))?;
    // The folder gets its final name only when the extract is complete.
    let unfinished = NewFolder::create(&target, 0o700).map_err(|error| unwritable(&error))?;

    let plan = ExtractPlan::new(inquiry, wanted)?;
    let mut folder = Folder { path: unfinished.path(), file: None };
    let write = || -> io::Result<Cut> {
        let cut = plan.write(contents, &mut folder)?;
        folder.close()?;
        unfinished.finish()?;
        Ok(cut)
    };
    Ok(write().map_err(|error| error.downcast().unwrap_or_else(|error| unwritable(&error)))?)
}

/// A folder that is being written, with the one file that is open in it.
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
