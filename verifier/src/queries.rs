//! The queries that write files: temporary ones for long answers, and an extract.

use std::fmt::Display;
use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use sigledger_host::{NewFile, NewFolder};
use sigledger_replay::Failure;
use sigledger_views::{
    self as views, At, Contents, Cut, Explanation, ExtractPlan, FOLDER, History, Inquiry, Refused,
    Sink, Wanted, format_of,
};
use tempfile::SpooledTempFile;
use zip::ZipWriter;
use zip::write::SimpleFileOptions;

/// An answer that is larger than this waits in a temporary file.
const IN_MEMORY_BYTES: usize = 4 << 20;

/// Lists the entries about a subject, which is given as `kind:id`, as an id or as a name. A
/// sensor's history includes the entries about its commands. The evidence may be an extract or a
/// receipt.
pub fn history(inquiry: Inquiry<'_>, subject: &str) -> Result<History, Refused> {
    history_of_all(inquiry, &[subject])
}

/// Like [`history`], with the entries about several subjects in one list.
pub fn history_of_all(inquiry: Inquiry<'_>, subjects: &[&str]) -> Result<History, Refused> {
    views::history(inquiry, subjects, SpooledTempFile::new(IN_MEMORY_BYTES))
}

/// Shows the state of a subject at one moment, and the entries that led to it. The evidence must be
/// a whole ledger.
pub fn explain(inquiry: Inquiry<'_>, subject: &str, at: At) -> Result<Explanation, Refused> {
    explain_all(inquiry, &[subject], at)
}

/// Like [`explain`], for several subjects.
pub fn explain_all(
    inquiry: Inquiry<'_>,
    subjects: &[&str],
    at: At,
) -> Result<Explanation, Refused> {
    views::explain(inquiry, subjects, at, SpooledTempFile::new(IN_MEMORY_BYTES))
}

/// Replays a whole ledger and, if it is valid, writes an extract as `out`. That is a new zip if it
/// ends in `.zip`, and otherwise a new or empty folder. The output of commands is left out unless `output` is set.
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
    let is_empty = check_unused(out).map_err(|error| unwritable(&error))?;
    let written = |outcome: io::Result<Cut>| {
        Ok(outcome.map_err(|error| error.downcast().unwrap_or_else(|error| unwritable(&error)))?)
    };
    if !is_empty && format_of(&out.to_string_lossy(), None, &[FOLDER, "zip"])? == Some("zip") {
        let unfinished = NewFile::create(out, 0o600).map_err(|error| unwritable(&error))?;
        return written(write_zip(ExtractPlan::new(inquiry, wanted)?, contents, unfinished));
    }
    let unfinished = new_folder(out).map_err(|error| unwritable(&error))?;

    let plan = ExtractPlan::new(inquiry, wanted)?;
    let mut folder = Folder { path: unfinished.path(), file: None };
    let write = || -> io::Result<Cut> {
        let cut = plan.write(contents, &mut folder)?;
        folder.close()?;
        unfinished.finish()?;
        Ok(cut)
    };
    written(write())
}

/// Starts a private folder that gets the name `out` only when it is finished. `out` must be new or
/// empty.
pub fn new_folder(out: &Path) -> io::Result<NewFolder> {
    check_unused(out)?;
    NewFolder::create(&out.canonicalize().or_else(|_| std::path::absolute(out))?, 0o700)
}

/// Fails if anything is at `out` but an empty folder, and returns whether there is such a folder.
fn check_unused(out: &Path) -> io::Result<bool> {
    let is_empty = fs::read_dir(out).is_ok_and(|mut items| items.next().is_none());
    if out.symlink_metadata().is_ok() && !is_empty {
        return Err(io::Error::other("it exists already; move it away, or choose another --out"));
    }
    Ok(is_empty)
}

fn write_zip(plan: ExtractPlan<'_>, contents: Contents, unfinished: NewFile) -> io::Result<Cut> {
    let mut zip = Zip(ZipWriter::new(BufWriter::new(unfinished.file().try_clone()?)));
    let cut = plan.write(contents, &mut zip)?;
    zip.0.finish()?.flush()?;
    unfinished.finish().map(|()| cut)
}

struct Zip(ZipWriter<BufWriter<File>>);

impl Sink for Zip {
    fn file(&mut self, name: &str) -> io::Result<&mut dyn Write> {
        // Only a file of entries can pass 4 GiB.
        self.0
            .start_file(name, SimpleFileOptions::default().large_file(name.ends_with(".jsonl")))?;
        Ok(&mut self.0)
    }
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
