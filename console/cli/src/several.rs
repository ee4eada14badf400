//! Changes that take several subjects.

use std::fmt::Display;
use std::ops::Range;

use anyhow::{Context, Result};
use serde::Serialize;
use serde_json::json;
use sigledger_api::fleet::Appended;
use sigledger_api::lookup::ReceiptQuery;
use sigledger_api::{ClientError, Page};
use sigledger_core::Receipt;

use crate::output::{self, Closed, joined};
use crate::session::{PAGE, Session};
use crate::signing::Waiting;
use crate::values::Target;

impl Session {
    /// Takes `action` on all of these items of `list` in one commit, or on none of them. `done` is
    /// given the subjects as they were typed, and says what has been done.
    pub(super) fn change_all(
        &self,
        (list, action): (&str, &str),
        subjects: &[Target],
        body: &impl Serialize,
        done: impl FnOnce(String) -> String,
    ) -> Result<()> {
        let done = done(joined(subjects).unwrap_or_default());
        if let [subject] = subjects {
            return self.change(&subject.path(list, action), body, done);
        }
        let mut body = json!(body);
        body["subjects"] = json!(subjects);
        let path = list.replacen("/api/v1/", "/api/v1/bulk/", 1) + action;
        self.print_appended(&self.append_all(&path, &body)?, done)
    }

    /// Calls a route that appends several entries in one commit.
    pub(super) fn append_all(&self, path: &str, body: &impl Serialize) -> Result<Appended> {
        // A refusal that has a context already may have come after the change.
        self.append(path, body).map_err(|error| {
            match error.chain().next().and_then(|first| first.downcast_ref()) {
                Some(ClientError::Refused(problem))
                    if problem.status < 500 && !problem.detail.contains("Nothing was changed") =>
                {
                    let mut problem = problem.clone();
                    problem.detail += " Nothing was changed.";
                    ClientError::Refused(problem).into()
                }
                _ => error,
            }
        })
    }

    /// Prints `done` with the index of the last entry, or as JSON one receipt a line.
    pub(super) fn print_appended(&self, appended: &Appended, done: impl Display) -> Result<()> {
        let Appended { entries, receipt } = appended;
        if !self.json {
            let up_to = if *entries > 1 { "up to " } else { "" };
            return output::line(format!("{done} ({up_to}entry {}).", receipt.index));
        }
        let first = receipt.index.saturating_sub(entries.saturating_sub(1));
        self.receipts(first..receipt.index, |receipt| output::json(&receipt)).with_context(
            || {
                format!(
                    "the change was made, up to entry {}, but its receipts were not all printed",
                    receipt.index
                )
            },
        )?;
        output::json(receipt)
    }

    /// Fetches the receipts of these entries a page at a time, and passes each to `each`.
    pub(super) fn receipts(
        &self,
        mut entries: Range<u64>,
        mut each: impl FnMut(Receipt) -> Result<()>,
    ) -> Result<()> {
        while !entries.is_empty() {
            let limit = Some(entries.clone().take(PAGE).count());
            let query = ReceiptQuery { cursor: Some(entries.start), limit };
            let page: Page<Receipt> = self.client.get("/api/v1/receipts", &query)?;
            anyhow::ensure!(!page.items.is_empty(), "the console has no entry {}", entries.start);
            entries.start += page.items.len() as u64;
            page.items.into_iter().try_for_each(&mut each)?;
        }
        Ok(())
    }
}

/// Makes a change that needs a commit of its own for each subject, and skips repeats. It stops at
/// the first failure, and then says which subjects were done and which were not tried. A change that
/// waits for signatures is no failure, so each subject gets its proposal.
pub(super) fn one_by_one<T: Display + PartialEq>(
    subjects: &[T],
    mut change: impl FnMut(&T) -> Result<()>,
) -> Result<()> {
    if let [subject] = subjects {
        return change(subject);
    }
    let mut waiting = Vec::new();
    for (at, subject) in subjects.iter().enumerate() {
        let (earlier, later) = (&subjects[..at], &subjects[at + 1..]);
        if earlier.contains(subject) {
            continue;
        }
        match change(subject) {
            Err(error) if error.is::<Waiting>() => waiting.push(subject),
            // The remaining changes must still be made if standard output has been closed.
            Err(error) if !error.is::<Closed>() => {
                let done = joined(earlier.iter().filter(|one| !waiting.contains(one)));
                let [done, left] = [done, joined(later)].map(|some| some.unwrap_or("none".into()));
                let stop = format!("stopped at {subject} (done: {done}; not tried: {left})");
                return Err(error.context(stop));
            }
            _ => {}
        }
    }
    if waiting.is_empty() { Ok(()) } else { Err(Waiting.into()) }
}
