//! Entries in words, kept on disk until the evidence is known to hold.

use std::fmt;
use std::io::{self, BufRead, BufReader, BufWriter, Seek, Write};
use std::sync::{Mutex, PoisonError};

use serde::ser::{Error as _, SerializeSeq};
use serde::{Deserialize, Serialize, Serializer};
use sigledger_core::{Actor, Entry, State, Subject, Timestamp};
use tempfile::SpooledTempFile;

use crate::{Failure, Kind, Names, describe};

/// More than this goes to a temporary file.
const IN_MEMORY_BYTES: usize = 4 << 20;

/// One entry, in words.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub(crate) struct Row {
    /// Its position.
    pub index: u64,
    /// Its time.
    pub at: Timestamp,
    /// Its type.
    #[serde(rename = "type")]
    pub kind: String,
    /// What it is about.
    pub subject: Subject,
    /// In a sensor's history, that sensor, if the subject is one of its commands.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sensor: Option<Subject>,
    /// Its actor.
    pub actor: Actor,
    /// Its actor, by name.
    pub by: String,
    /// What the actor did.
    pub sentence: String,
}

/// A list of entries of any length. Its `Display` form has two lines for each.
#[derive(Debug)]
pub struct Rows {
    spool: Mutex<SpooledTempFile>,
    /// The one subject whose rows count, with those of its commands.
    only: Option<Subject>,
}

pub(super) struct Spool(io::Result<BufWriter<SpooledTempFile>>);

impl Spool {
    pub(super) fn new() -> Self {
        Self(Ok(BufWriter::new(SpooledTempFile::new(IN_MEMORY_BYTES))))
    }

    pub(super) fn push(
        &mut self,
        entry: &Entry,
        sensor: Option<Subject>,
        state: Option<&State>,
        names: &Names<'_>,
    ) {
        let (body, Ok(file)) = (entry.body(), &mut self.0) else { return };
        let row = Row {
            index: body.index,
            at: body.at,
            kind: body.kind.clone(),
            subject: body.subject.clone(),
            sensor,
            actor: body.actor.clone(),
            by: names.actor(state, &body.actor),
            sentence: describe(entry, state, names),
        };
        if let Err(error) = writeln!(file, "{}", serde_json::json!(row)) {
            self.0 = Err(error);
        }
    }

    pub(super) fn finish(self, only: Option<Subject>) -> Result<Rows, Failure> {
        let spool = self.0.and_then(|file| Ok(file.into_inner()?)).map_err(|error| {
            let message =
                format!("cannot keep the answer in a temporary file: {error}; set TMPDIR");
            Failure::new(Kind::Unreadable, message)
        })?;
        Ok(Rows { spool: Mutex::new(spool), only })
    }
}

impl Rows {
    /// Shows `each` the rows, oldest first.
    pub(crate) fn each(&self, mut each: impl FnMut(Row) -> io::Result<()>) -> io::Result<()> {
        let mut spool = self.spool.lock().unwrap_or_else(PoisonError::into_inner);
        spool.rewind()?;
        for line in BufReader::new(&mut *spool).lines() {
            let row: Row = serde_json::from_str(&line?)?;
            if self.only.as_ref().is_none_or(|only| *only == row.subject) || self.only == row.sensor
            {
                each(row)?;
            }
        }
        Ok(())
    }
}

impl Serialize for Rows {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        let mut list = to.serialize_seq(None)?;
        self.each(|row| list.serialize_element(&row).map_err(|e| io::Error::other(e.to_string())))
            .map_err(S::Error::custom)?;
        list.end()
    }
}

impl fmt::Display for Rows {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let written = self.each(|Row { index, at, by, sentence, .. }| {
            writeln!(f, "{index:>7}  {at}  by {by}\n{:9}{sentence}", "").map_err(io::Error::other)
        });
        written.map_err(|_| fmt::Error)
    }
}
