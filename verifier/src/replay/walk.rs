//! The entries in order: what needs the state before each, and what they add up to so far.

use sigledger_core::content::Absences;
use sigledger_core::ledger::{Epoch, KeyRotated, LedgerRecovered};
use sigledger_core::rules::{self, ENTRY_KEY, ENTRY_PREV, Violation};
use sigledger_core::tree::Hash;
use sigledger_core::{DecodeError, Entry, Envelope, PublicKey, State, Vkey};

use super::Plan;
use super::entry::{Decoded, Fetched, Reading, Stop, first_key};
use super::tree::Tree;
use crate::{Blobs, Failure, Kind, Rechecked, Seen, Warning};

/// After this many unreadable blobs no more are asked for, since each may cost a server's timeout.
const MAX_DOUBTS: usize = 16;

pub(crate) struct Walk {
    /// The state after the entries that could be read, or why one of them was refused.
    pub(crate) entries: Result<Option<State>, Stop>,
    /// How many entries held.
    pub(crate) accepted: u64,
    pub(crate) blobs: Blobs,
    pub(crate) absent: Absences,
    pub(crate) rechecked: Rechecked,
    /// The first blob that could not be read. No state depends on a blob, so the walk goes on.
    pub(crate) doubt: Option<Failure>,
    /// Kept apart from the state, which a refused entry takes with it.
    pub(crate) warnings: Vec<Warning>,
    /// Kept apart likewise.
    pub(crate) keys: Vec<Epoch>,
    /// The key that must sign the next entry.
    pub(crate) key: Vkey,
    doubts: usize,
    /// The line of the last entry that held, unless its signature is beyond doubt.
    last: Vec<u8>,
}

impl Walk {
    pub(super) fn new(plan: &Plan<'_>) -> Self {
        let state = plan.resume.map(|resume| &resume.state);
        Self {
            entries: Ok(state.cloned()),
            accepted: state.map_or(0, State::size),
            keys: state.map(|state| state.keys().to_vec()).unwrap_or_default(),
            key: state.map_or(plan.key, State::ledger_key).clone(),
            blobs: Blobs::default(),
            absent: Absences::default(),
            rechecked: Rechecked::default(),
            doubt: None,
            warnings: Vec::new(),
            doubts: 0,
            last: Vec::new(),
        }
    }

    /// How much of the entries to come is still of use.
    pub(super) fn reading(&self) -> Reading {
        match self.entries {
            Err(_) => Reading::HashOnly,
            Ok(_) if self.doubts >= MAX_DOUBTS => Reading::WithoutBlobs,
            Ok(_) => Reading::Whole,
        }
    }

    /// Returns the count of the entry's blobs, if it held. `tree` has the entries before it.
    pub(super) fn step(
        &mut self,
        (line, leaf): (&[u8], Hash),
        decoded: &Result<Decoded, DecodeError>,
        tree: &Tree<'_>,
        observe: &mut dyn FnMut(Seen<'_>),
    ) -> Option<Blobs> {
        let recovery_key = self.entries.as_ref().ok()?.as_ref().map(State::recovery_key);
        if recovery_key.is_none() {
            self.key = first_key(line, &self.key);
        }
        // Whatever a recovery's keys have signed, it takes the old key to say which the recovery key
        // is. Its last signature does, through the links, so a quick run checks that one.
        if decoded.as_ref().is_ok_and(|it| it.entry.event().get::<LedgerRecovered>().is_some())
            && let Some(stop) = self.altered_last()
        {
            self.entries = Err(stop);
            return None;
        }
        let before = self.entries.as_mut().ok()?;
        let applied = decoded.as_ref().map_err(DecodeError::clone).and_then(|decoded| {
            Ok((apply(before, &self.key, decoded, tree)?, decoded.blobs.clone()?, decoded))
        });
        match applied {
            Ok((state, fetched, Decoded { entry, signer, .. })) => {
                observe(Seen { line, leaf, entry, state: Some(state) });
                note_warnings(&mut self.warnings, state);
                if self.keys.len() != state.keys().len() {
                    (self.keys, self.key) = (state.keys().to_vec(), state.ledger_key().clone());
                }
                let blobs = self.count_blobs(entry, fetched);
                if signer.is_some() { &[] } else { line }.clone_into(&mut self.last);
                self.accepted += 1;
                Some(blobs)
            }
            // The state may be half changed, and goes with it.
            Err(error) => {
                self.entries = Err(self.refusal(line, error, recovery_key));
                None
            }
        }
    }

    /// For a root that does not match. No link covers the last entry, so a quick run checks it now.
    pub(super) fn suspect_last(&mut self) {
        if let Some(stop) = self.altered_last().filter(|_| self.entries.is_ok()) {
            self.entries = Err(stop);
        }
    }

    fn count_blobs(&mut self, entry: &Entry, fetched: Fetched) -> Blobs {
        let blobs = fetched.add_to(&mut self.blobs);
        self.absent.see(entry, &fetched.absent);
        self.absent.note_refused(&fetched.refused);
        self.rechecked.count(entry.event(), blobs);
        self.doubts += fetched.unreadable.len();
        if let (None, Some(failure)) = (&self.doubt, fetched.unreadable.into_iter().next()) {
            self.doubt = Some(failure.at(self.accepted));
        }
        blobs
    }

    /// Checks the signature of a refused entry, even in a quick run: nothing else that the entry
    /// says counts unless that holds.
    fn refusal(&self, line: &[u8], error: DecodeError, recovery_key: Option<PublicKey>) -> Stop {
        let index = self.accepted;
        // Anyone can make up a recovery and its new key, so only the recovery key gives it a voice.
        let (key, signed) = match (LedgerRecovered::announced_by(line).zip(recovery_key), &error) {
            (Some((new, recovery_key)), error) => {
                let vouched = Envelope::parse(line).is_ok_and(|it| {
                    LedgerRecovered::is_vouched(&it, self.key.first_origin(), recovery_key)
                });
                let is_newer = matches!(error, DecodeError::Newer(_));
                (if is_newer && !vouched { self.key.clone() } else { new }, vouched)
            }
            (None, _) => (self.key.clone(), true),
        };
        match (Envelope::parse(line).and_then(|envelope| envelope.verify(&key)), error) {
            (Err(violation), _) => Stop::Broken { index, violation, signed: false },
            (Ok(()), DecodeError::Invalid(violation)) => {
                // Either end of a broken link may be the one that was changed.
                let earlier = (violation.rule == ENTRY_PREV).then(|| self.altered_last());
                earlier.flatten().unwrap_or(Stop::Broken { index, violation, signed })
            }
            (Ok(()), newer) => Stop::Newer(Failure::new(Kind::NewerVersion, newer).at(index)),
        }
    }

    fn altered_last(&self) -> Option<Stop> {
        let index = self.accepted.checked_sub(1).filter(|_| !self.last.is_empty())?;
        let violation = Envelope::parse(&self.last).and_then(|it| it.verify(&self.key)).err()?;
        Some(Stop::Broken { index, violation, signed: false })
    }
}

/// The rules, and the two checks that they leave to their caller. `expected` is for the message.
fn apply<'a>(
    before: &'a mut Option<State>,
    expected: &Vkey,
    Decoded { entry, signer, .. }: &Decoded,
    tree: &Tree<'_>,
) -> Result<&'a State, Violation> {
    let (state, index) = (rules::advance(before, entry)?, entry.body().index);
    // The rules compare only the four-byte id of the key that the signature was checked by. And
    // even a quick run has checked that of each entry that brings in a key.
    let recovery = entry.event().get::<LedgerRecovered>();
    let in_force = recovery.map_or(state.key_at(index), LedgerRecovered::new_key);
    let brings_key =
        index == 0 || recovery.is_some() || entry.event().get::<KeyRotated>().is_some();
    if signer.as_deref().map_or(brings_key, |signer| signer != in_force) {
        return Err(ENTRY_KEY.broken(expected, in_force));
    }
    recovery.map_or(Ok(()), |recovery| recovery.check_continues(tree.head()))?;
    Ok(state)
}

fn note_warnings(known: &mut Vec<Warning>, state: &State) {
    let counts = known.iter().map(|warning| (&*warning.name, warning.count));
    if !counts.eq(state.warnings().map(|(name, warned)| (name, warned.count))) {
        *known = Warning::all_of(state);
    }
}
