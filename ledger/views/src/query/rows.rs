//! Lists entries as sentences. The list waits in scratch space until the evidence is known to be
//! valid.

use std::collections::BTreeSet;
use std::fmt;
use std::io::{self, BufRead, BufReader, BufWriter, Read, Seek, Write};
use std::sync::{Mutex, PoisonError};

use serde::ser::{Error as _, SerializeSeq};
use serde::{Deserialize, Serialize, Serializer};
use sigledger_core::{Actor, Entry, State, Subject, Timestamp};
use sigledger_replay::{Failure, Kind};

use crate::subjects::Hit;
use crate::{Attribution, Meant, Names, describe};

/// Empty space in which the rows of an answer wait, such as a temporary file or a
/// `Cursor<Vec<u8>>`. The rows can be as many as the ledger's entries, so the caller chooses where
/// they go.
pub trait Scratch: Read + Write + Seek + Send + fmt::Debug + 'static {}

impl<T: Read + Write + Seek + Send + fmt::Debug + 'static> Scratch for T {}

/// One entry of a list, with its sentence.
#[derive(Clone, Debug, Serialize, Deserialize)]
struct Row {
    /// The entry's index.
    index: u64,
    /// The entry's time.
    at: Timestamp,
    /// The entry's type.
    #[serde(rename = "type")]
    kind: String,
    /// The entry's subject, and for a command the sensor whose history this is.
    #[serde(flatten)]
    about: Hit,
    /// The entry's actor.
    actor: Actor,
    /// The actor's name.
    by: String,
    /// What the actor did.
    sentence: String,
    /// Who signed the entry.
    #[serde(flatten)]
    signed: Attribution,
}

/// A list of entries of any length. Its `Display` form has two lines for each.
#[derive(Debug)]
pub struct Rows {
    spool: Mutex<Box<dyn Scratch>>,
    /// If this is set, only the rows about these subjects and their commands are shown.
    only: Option<BTreeSet<Subject>>,
}

/// Writes rows to scratch space, and remembers the first error.
pub(super) struct Spool(io::Result<BufWriter<Box<dyn Scratch>>>);

impl Spool {
    pub(super) fn new(scratch: impl Scratch) -> Self {
        Self(Ok(BufWriter::new(Box::new(scratch))))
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
            about: Hit { subject: body.subject.clone(), sensor },
            actor: body.actor.clone(),
            by: names.actor(state, &body.actor),
            sentence: describe(entry, state, names),
            signed: Attribution::of(body, state, names),
        };
        if let Err(error) = writeln!(file, "{}", serde_json::json!(row)) {
            self.0 = Err(error);
        }
    }

    pub(super) fn finish(self, only: Option<BTreeSet<Subject>>) -> Result<Rows, Failure> {
        let spool = self.0.and_then(|file| Ok(file.into_inner()?)).map_err(|error| {
            let message =
                format!("cannot keep the answer in a temporary file: {error}; set TMPDIR");
            Failure::new(Kind::Unreadable, message)
        })?;
        Ok(Rows { spool: Mutex::new(spool), only })
    }
}

impl Rows {
    /// Calls `each` with the rows, oldest first.
    fn each(&self, mut each: impl FnMut(Row) -> io::Result<()>) -> io::Result<()> {
        let mut spool = self.spool.lock().unwrap_or_else(PoisonError::into_inner);
        spool.rewind()?;
        for line in BufReader::new(&mut *spool).lines() {
            let row: Row = serde_json::from_str(&line?)?;
            if self.only.as_ref().is_none_or(|only| row.about.is_about(only)) {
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
        let written = self.each(|Row { index, at, by, sentence, signed, .. }| {
            let comma = if signed.assurance.is_some() { ", " } else { "" };
            writeln!(f, "{index:>7}  {at}  by {by}{comma}{signed}\n{:9}{sentence}", "")
                .map_err(io::Error::other)
        });
        written.map_err(|_| fmt::Error)
    }
}

/// Names a subject in the title of an answer, such as `web-1 (sensor:4f2a...)`.
pub(super) fn titled(Meant { subject, name, identities }: &Meant) -> String {
    let others: Vec<_> = identities.iter().map(Subject::as_str).collect();
    let also = if others.is_empty() { "" } else { ", also " };
    let ids = format!("{subject}{also}{}", others.join(", "));
    name.as_ref().map_or_else(|| ids.clone(), |name| format!("{name} ({ids})"))
}

/// Returns the first of the subjects that a question is about.
pub(super) fn first(subjects: &[Meant]) -> Result<Meant, Failure> {
    subjects.first().cloned().ok_or_else(|| Failure::usage("Give a subject."))
}
