//! Applies the rules to the entries in order, and keeps what they add up to so far.

use sigledger_core::content::Absences;
use sigledger_core::ledger::{Epoch, KeyRotated, LedgerRecovered};
use sigledger_core::rules::{self, ENTRY_KEY, ENTRY_PREV, Violation};
use sigledger_core::tree::Hash;
use sigledger_core::{DecodeError, Entry, Envelope, PublicKey, State, Vkey};

use super::Plan;
use super::entry::{BlobResults, Decoded, ReadDepth, Stop, first_key};
use super::tree::Tree;
use crate::{Blobs, Failure, Kind, Rechecked, ReplayedEntry, Warning};

/// After this many unreadable blobs no more are requested, since each may cost a server's timeout.
const MAX_UNREADABLE_BLOBS: usize = 16;

/// Applies the rules to one entry after another, until one is refused.
pub(crate) struct RuleChecker {
    /// The state after the entries so far, or the reason why one of them was refused.
    pub(crate) entries: Result<Option<State>, Stop>,
    /// How many entries have been accepted.
    pub(crate) accepted: u64,
    pub(crate) blobs: Blobs,
    pub(crate) absent: Absences,
    pub(crate) rechecked: Rechecked,
    /// The error for the first blob that could not be read. No state depends on a blob, so the
    /// replay goes on.
    pub(crate) blob_error: Option<Failure>,
    /// A copy of the state's warnings, because the state is dropped when an entry is refused.
    pub(crate) warnings: Vec<Warning>,
    /// A copy of the state's key history, because the state is dropped when an entry is refused.
    pub(crate) keys: Vec<Epoch>,
    /// The key that must sign the next entry.
    pub(crate) key: Vkey,
    unreadable_blobs: usize,
    /// The line of the last accepted entry, if a quick replay skipped its signature. It is empty
    /// otherwise.
    unchecked_line: Vec<u8>,
}

impl RuleChecker {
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
            blob_error: None,
            warnings: Vec::new(),
            unreadable_blobs: 0,
            unchecked_line: Vec::new(),
        }
    }

    /// Returns how much of each later entry still needs to be read.
    pub(super) fn depth(&self) -> ReadDepth {
        match self.entries {
            Err(_) => ReadDepth::HashOnly,
            Ok(_) if self.unreadable_blobs >= MAX_UNREADABLE_BLOBS => ReadDepth::WithoutBlobs,
            Ok(_) => ReadDepth::Whole,
        }
    }

    /// Applies the next entry, and returns the counts of its blobs if it is accepted. `tree` holds
    /// the entries before it.
    pub(super) fn step(
        &mut self,
        (line, leaf): (&[u8], Hash),
        decoded: &Result<Decoded, DecodeError>,
        tree: &Tree<'_>,
        observe: &mut dyn FnMut(ReplayedEntry<'_>),
    ) -> Option<Blobs> {
        let recovery_key = self.entries.as_ref().ok()?.as_ref().map(State::recovery_key);
        if recovery_key.is_none() {
            self.key = first_key(line, &self.key);
        }
        // A recovery counts only if the old ledger key named the recovery key. The old key's last
        // signature proves that, because each entry links to those before it. So even a quick
        // replay checks the signature just before a recovery.
        if decoded
            .as_ref()
            .is_ok_and(|decoded| decoded.entry.event().get::<LedgerRecovered>().is_some())
            && let Some(stop) = self.check_skipped_signature()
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
                observe(ReplayedEntry { line, leaf, entry, state: Some(state) });
                note_warnings(&mut self.warnings, state);
                if self.keys.len() != state.keys().len() {
                    (self.keys, self.key) = (state.keys().to_vec(), state.ledger_key().clone());
                }
                let blobs = self.count_blobs(entry, fetched);
                if signer.is_some() { &[] } else { line }.clone_into(&mut self.unchecked_line);
                self.accepted += 1;
                Some(blobs)
            }
            // The rules may have left the state half changed, so it is dropped.
            Err(error) => {
                self.entries = Err(self.diagnose(line, error, recovery_key));
                None
            }
        }
    }

    /// Checks the signature of the last entry, if a quick replay skipped it. Call this when the
    /// root does not match: no later link covers that entry, so it may be the altered one.
    pub(super) fn recheck_last_entry(&mut self) {
        if let Some(stop) = self.check_skipped_signature().filter(|_| self.entries.is_ok()) {
            self.entries = Err(stop);
        }
    }

    fn count_blobs(&mut self, entry: &Entry, fetched: BlobResults) -> Blobs {
        let blobs = fetched.add_to(&mut self.blobs);
        self.absent.see(entry, &fetched.absent);
        self.absent.note_refused(&fetched.refused);
        self.rechecked.count(entry.event(), blobs);
        self.unreadable_blobs += fetched.unreadable.len();
        if let (None, Some(failure)) = (&self.blob_error, fetched.unreadable.into_iter().next()) {
            self.blob_error = Some(failure.at(self.accepted));
        }
        blobs
    }

    /// Works out why an entry was refused. It checks the entry's signature even in a quick replay,
    /// because nothing else in the entry counts unless that is valid.
    fn diagnose(&self, line: &[u8], error: DecodeError, recovery_key: Option<PublicKey>) -> Stop {
        let index = self.accepted;
        // Anyone can make up a recovery and its new key. So the entry is blamed on the ledger only
        // if the recovery key has signed for it.
        let (key, signed) = match (LedgerRecovered::announced_by(line).zip(recovery_key), &error) {
            (Some((new, recovery_key)), error) => {
                let vouched = Envelope::parse(line).is_ok_and(|envelope| {
                    LedgerRecovered::is_vouched(&envelope, self.key.first_origin(), recovery_key)
                });
                let is_newer = matches!(error, DecodeError::Newer(_));
                (if is_newer && !vouched { self.key.clone() } else { new }, vouched)
            }
            (None, _) => (self.key.clone(), true),
        };
        match (Envelope::parse(line).and_then(|envelope| envelope.verify(&key)), error) {
            (Err(violation), _) => Stop::Broken { index, violation, signed: false },
            (Ok(()), DecodeError::Invalid(violation)) => {
                // Either of the two entries at a broken link may be the altered one.
                let earlier =
                    (violation.rule == ENTRY_PREV).then(|| self.check_skipped_signature());
                earlier.flatten().unwrap_or(Stop::Broken { index, violation, signed })
            }
            (Ok(()), newer) => Stop::Newer(Failure::new(Kind::NewerVersion, newer).at(index)),
        }
    }

    /// Checks the signature of the last accepted entry if it was skipped, and returns the stop for
    /// that entry if the signature is invalid.
    fn check_skipped_signature(&self) -> Option<Stop> {
        let index = self.accepted.checked_sub(1).filter(|_| !self.unchecked_line.is_empty())?;
        let violation = Envelope::parse(&self.unchecked_line)
            .and_then(|envelope| envelope.verify(&self.key))
            .err()?;
        Some(Stop::Broken { index, violation, signed: false })
    }
}

/// Applies the rules to an entry, and checks that the key in force is the one that its signature
/// was checked under. `expected` is used only in the message.
fn apply<'a>(
    before: &'a mut Option<State>,
    expected: &Vkey,
    Decoded { entry, signer, .. }: &Decoded,
    tree: &Tree<'_>,
) -> Result<&'a State, Violation> {
    let state = rules::advance(before, entry, || Some(tree.head()))?;
    let index = entry.body().index;
    // The rules compare only the four-byte id of the signing key, so the whole key is compared
    // here. Even a quick replay must have checked the signature of an entry that introduces a key.
    let recovery = entry.event().get::<LedgerRecovered>();
    let in_force = recovery.map_or(state.key_at(index), LedgerRecovered::new_key);
    let brings_key =
        index == 0 || recovery.is_some() || entry.event().get::<KeyRotated>().is_some();
    if signer.as_deref().map_or(brings_key, |signer| signer != in_force) {
        return Err(ENTRY_KEY.broken(expected, in_force));
    }
    Ok(state)
}

/// Updates the copy of the state's warnings, if they have changed.
fn note_warnings(known: &mut Vec<Warning>, state: &State) {
    let counts = known.iter().map(|warning| (&*warning.name, warning.count));
    if !counts.eq(state.warnings().map(|(name, warned)| (name, warned.count))) {
        *known = Warning::all_of(state);
    }
}
