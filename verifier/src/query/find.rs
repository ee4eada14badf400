//! Which subject someone means.

use std::collections::BTreeMap;

use sigledger_core::{Subject, Timestamp};

use super::usage;
use crate::{Failure, Names, Seen};

/// How many of the subjects that share a name are listed.
const LISTED: usize = 20;

/// Watches a replay for a subject given as `kind:id`, id, name or `kind:name`.
pub(crate) struct Finder<'a> {
    text: &'a str,
    /// Each that it may stand for, with whether by id, and the time of its first entry.
    found: BTreeMap<Subject, (bool, Timestamp)>,
}

impl<'a> Finder<'a> {
    pub(crate) fn new(text: &'a str) -> Self {
        Self { text: text.trim(), found: BTreeMap::new() }
    }

    /// Whether the entry is about a subject that may be the one.
    pub(crate) fn see(&mut self, seen: Seen<'_>, names: &Names<'_>) -> bool {
        self.consider(&seen.entry.body().subject, seen, names)
    }

    /// Whether `subject`, which the entry is about or names, may be the one.
    pub(super) fn consider(
        &mut self,
        subject: &Subject,
        seen: Seen<'_>,
        names: &Names<'_>,
    ) -> bool {
        let body = seen.entry.body();
        // A name comes with a subject's first entry, and never changes.
        if body.follows.is_none() || seen.state.is_none() {
            let bare = self.text.strip_prefix(subject.kind()).and_then(|it| it.strip_prefix(':'));
            let is = |word: &str| word == self.text || Some(word) == bare;
            let by_id = is(subject.id().as_str());
            if by_id || names.name(seen.state, subject).is_some_and(|name| is(name.as_str())) {
                self.found.entry(subject.clone()).or_insert((by_id, body.at));
            }
        }
        self.found.contains_key(subject)
    }

    /// The subjects that the text may stand for, among the entries so far.
    pub(crate) fn found(&self) -> impl Iterator<Item = &Subject> {
        self.found.keys()
    }

    /// Within a kind, an id wins over a name. A tie is never guessed at.
    pub(crate) fn finish(self) -> Result<Subject, Failure> {
        let by_id = self.found.iter().filter(|(_, (by_id, _))| *by_id);
        let kinds: Vec<_> = by_id.map(|(subject, _)| subject.kind()).collect();
        let stays =
            |(it, (by_id, _)): &(&Subject, &(bool, _))| *by_id || !kinds.contains(&it.kind());
        let text = self.text;
        match &self.found.iter().filter(stays).collect::<Vec<_>>()[..] {
            [(subject, _)] => Ok((*subject).clone()),
            [] => Err(usage(format_args!(
                "The evidence holds, but nothing in it has the id or name {text:?}. `state` lists a \
                 whole ledger's subjects."
            ))),
            several => {
                let listed = several.iter().take(LISTED);
                let ids: Vec<_> =
                    listed.map(|(it, (_, at))| format!("{it} (since {at})")).collect();
                let (count, ids) = (several.len(), ids.join(", "));
                Err(usage(format_args!(
                    "{text:?} is ambiguous: {count} subjects have that name. Give one of {ids}."
                )))
            }
        }
    }
}
