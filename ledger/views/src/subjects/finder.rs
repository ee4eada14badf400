//! Works out which subject a user means by an id or a name.

use std::collections::BTreeMap;

use sigledger_core::{Subject, Timestamp};
use sigledger_replay::{Failure, ReplayedEntry};

use crate::Names;

/// The most candidates that the message about an ambiguous name lists.
const LISTED: usize = 20;

/// Watches a replay for a subject given as `kind:id`, id, name or `kind:name`.
pub(crate) struct Finder<'a> {
    text: &'a str,
    /// Each subject that the text may mean, with whether it matched by id, and the time of its
    /// first entry.
    found: BTreeMap<Subject, (bool, Timestamp)>,
}

impl<'a> Finder<'a> {
    pub(crate) fn new(text: &'a str) -> Self {
        Self { text: text.trim(), found: BTreeMap::new() }
    }

    /// Looks at the next entry, and returns whether its subject matches the text.
    pub(crate) fn see(&mut self, seen: ReplayedEntry<'_>, names: &Names<'_>) -> bool {
        self.consider(&seen.entry.body().subject, seen, names)
    }

    /// Returns whether `subject` matches the text. The entry is about that subject, or names it.
    pub(super) fn consider(
        &mut self,
        subject: &Subject,
        seen: ReplayedEntry<'_>,
        names: &Names<'_>,
    ) -> bool {
        let body = seen.entry.body();
        // A name comes with a subject's first entry, and never changes.
        if body.follows.is_none() || seen.state.is_none() {
            let bare =
                self.text.strip_prefix(subject.kind()).and_then(|rest| rest.strip_prefix(':'));
            let is = |word: &str| word == self.text || Some(word) == bare;
            let by_id = is(subject.id().as_str());
            if by_id || names.name(seen.state, subject).is_some_and(|name| is(name.as_str())) {
                self.found.entry(subject.clone()).or_insert((by_id, body.at));
            }
        }
        self.found.contains_key(subject)
    }

    /// Returns the subjects that have matched the text so far.
    pub(crate) fn found(&self) -> impl Iterator<Item = &Subject> {
        self.found.keys()
    }

    /// Returns the one subject that is meant. Among subjects of one kind, a match by id wins over a
    /// match by name. Any other tie is an error.
    pub(crate) fn finish(self) -> Result<Subject, Failure> {
        let by_id = self.found.iter().filter(|(_, (by_id, _))| *by_id);
        let kinds: Vec<_> = by_id.map(|(subject, _)| subject.kind()).collect();
        let stays = |(subject, (by_id, _)): &(&Subject, &(bool, _))| {
            *by_id || !kinds.contains(&subject.kind())
        };
        let text = self.text;
        match &self.found.iter().filter(stays).collect::<Vec<_>>()[..] {
            [(subject, _)] => Ok((*subject).clone()),
            [] => Err(Failure::usage(format_args!(
                "The evidence holds, but nothing in it has the id or name {text:?}. `state` lists a \
                 whole ledger's subjects."
            ))),
            several => {
                let listed = several.iter().take(LISTED);
                let ids: Vec<_> =
                    listed.map(|(subject, (_, at))| format!("{subject} (since {at})")).collect();
                let (count, ids) = (several.len(), ids.join(", "));
                Err(Failure::usage(format_args!(
                    "{text:?} is ambiguous: {count} subjects have that name. Give one of {ids}."
                )))
            }
        }
    }
}
