//! The one function that says whether an entry may follow a state, and the rules that hold for
//! entries of every type. Each domain has the rules of its own types.

use std::fmt::Display;

use crate::access::{self, Principal};
use crate::ledger::{self, ClockCorrected, LedgerCreated, LedgerRecovered};
use crate::tree::Head;
use crate::{
    Entry, Id, PublicKey, State, Subject, Timestamp, approval, fleet, license, policy, text,
    withdrawal,
};

rules! {
    ENTRY_SIZE = "entry-size": "An entry is at most 65,535 bytes.";
    ENTRY_CANONICAL = "entry-canonical": "An entry is strict JSON in RFC 8785 canonical form.";
    ENTRY_FORMAT = "entry-format": "An entry has the fields of its format version, and no others.";
    ENTRY_KEY = "entry-key": "An entry names the ledger key that is in force.";
    ENTRY_SIGNATURE = "entry-signature": "The ledger key signed the entry's body.";
    ENTRY_INDEX = "entry-index": "An entry's index is its position.";
    ENTRY_PREV = "entry-prev": "An entry links to the body of the entry before it.";
    ENTRY_FOLLOWS = "entry-follows": "An entry names the last entry about its subject.";
    ENTRY_TIME = "entry-time": "An entry is never dated before the entry before it, except clock.corrected, which always is.";
    EVENT_DATA = "event-data": "An entry's data has the fields of its type, and no others.";
    SUBJECT_FITS_TYPE = "subject-fits-type": "An entry's subject is of the kind that its type is about.";
    SUBJECT_IS_NEW = "subject-is-new": "Nothing is created twice.";
    SUBJECT_EXISTS = "subject-exists": "Whatever an entry acts on or refers to was created before it.";
    ID_FROM_FINGERPRINT = "id-from-fingerprint": "The id of a CA, token, sensor, policy key, vendor key or code-signing key is the start of its fingerprint.";
    KEY_IS_STRONG = "key-is-strong": "A key that enters the ledger is a canonical Ed25519 point of large order.";
    KEYS_ARE_SEPARATE = "keys-are-separate": "Ledger keys, the recovery key, the vendor key, policy keys, code-signing keys, tokens and identity keys are all different.";
    EXPIRY_IN_FUTURE = "expiry-in-future": "Nothing is created already expired.";
    STATEMENT_SIGNATURE = "statement-signature": "A statement's key signed its claim.";
    STATEMENT_ORIGIN = "statement-origin": "A claim names this ledger.";
    STATEMENT_SIGNER = "statement-signer": "A statement is by the key that has the say.";
    STATEMENT_FITS_ENTRY = "statement-fits-entry": "A claim names the things that its entry is about.";
    BLOB_ADDRESS = "blob-address": "A blob's BLAKE3 is its address.";
}

/// The name and meaning of every warning: something that is allowed, and that an auditor must know.
pub const WARNINGS: &[(&str, &str)] = &[
    (
        fleet::CLAIM_GAP,
        "A sensor's claims skip a number: it signed something that is not in the ledger, or dropped policy reports that had piled up.",
    ),
    (
        ledger::CLOCK_CORRECTED,
        "An admin set the ledger's time back. Entries before that may be dated too late.",
    ),
    (
        ledger::HISTORY_ABANDONED,
        "Entries were lost, and the recovery key let the ledger go on from before them, under a new origin. The verdict is undecided unless this one is allowed.",
    ),
    (
        ledger::LEDGER_RECOVERED,
        "The recovery key replaced a lost ledger key. Ask its holder whether they did, and why.",
    ),
    (
        policy::UNSIGNED_POLICY,
        "A sensor loaded policy files that have no signature, as its host allows.",
    ),
    (
        approval::NO_APPROVER,
        "A command was sent to run, or its output left, on an operator's word alone, as its host allows.",
    ),
    (
        withdrawal::ACCESS_OUTLIVED_MAKER,
        "An API key, token, request or command still gave access after the person who made it had left or lost the role to make it. An admin may have kept it on purpose.",
    ),
];

/// Judges an entry against the state just before it, which is `None` for the first, and returns
/// the state after it. The console calls this before it appends and the verifier as it replays.
///
/// `head_before` gives the size and root of the entries before this one. It is called only for a
/// recovery, which must name them, and which is refused if it returns `None`.
///
/// The state is taken by value so that a refused entry leaves no trace: keep a clone to continue
/// after a refusal. The caller checks the ledger key's signature, with [`crate::Envelope::verify`].
pub fn apply(
    mut before: Option<State>,
    entry: &Entry,
    head_before: impl FnOnce() -> Option<Head>,
) -> Result<State, Violation> {
    advance(&mut before, entry, head_before)?;
    before.ok_or_else(|| misplaced(entry))
}

/// Does the work of [`apply`] in place, which saves moving the state. After a refusal the state may
/// be half changed, and must be thrown away.
pub fn advance<'a>(
    before: &'a mut Option<State>,
    entry: &Entry,
    head_before: impl FnOnce() -> Option<Head>,
) -> Result<&'a State, Violation> {
    // The rest is not generic, so that it is compiled once, in this crate.
    judge(before, entry, entry.event().get::<LedgerRecovered>().and_then(|_| head_before()))
}

fn judge<'a>(
    before: &'a mut Option<State>,
    entry: &Entry,
    head_before: Option<Head>,
) -> Result<&'a State, Violation> {
    let (body, event) = (entry.body(), entry.event());
    ENTRY_INDEX.same(before.as_ref().map_or(0, State::size), body.index)?;
    ENTRY_PREV.same(Maybe(before.as_ref().map(State::link)), Maybe(body.prev))?;
    let state = match (before, event.get::<LedgerCreated>()) {
        (before @ None, Some(genesis)) => before.insert(State::before(genesis, body.at)),
        (Some(state), None) => state,
        _ => return Err(misplaced(entry)),
    };
    let signer = event.get().map_or(state.ledger_key(), LedgerRecovered::new_key);
    ENTRY_KEY.same(signer.id(), body.key)?;
    match (body.at < state.at, event.get::<ClockCorrected>().is_some()) {
        (true, false) => return Err(ENTRY_TIME.broken(format!("{} or later", state.at), body.at)),
        (false, true) => {
            return Err(ENTRY_TIME.broken(format!("a time before {}", state.at), body.at));
        }
        _ => {}
    }
    ENTRY_FOLLOWS.same(Maybe(state.last_about(&body.subject)), Maybe(body.follows))?;
    let transition = event.transition();
    ledger::check_subject(event.subject_kind(), transition.subject(), &body.subject)?;

    let step = Step {
        principal: access::authorize(state, transition.authority(state), body)?,
        index: body.index,
        at: body.at,
        id: body.subject.id(),
        subject: &body.subject,
        actor: &body.actor,
        follows: body.follows,
        head_before,
    };
    state.access.departed.clear();
    transition.apply(&step, state)?;
    withdrawal::note_leftovers(state, entry);
    if event.blob_reader() > access::Role::Viewer {
        let readers = (event.blob_reader(), body.subject.clone());
        state
            .restricted_blobs
            .extend(event.blobs().into_iter().map(|blob| (blob, readers.clone())));
    }

    state.approvals.count_entry(&body.subject, &step.id);
    state.subjects.insert(body.subject.clone(), body.index);
    (state.size, state.at, state.link) = (body.index + 1, body.at, entry.link());
    Ok(state)
}

fn misplaced(entry: &Entry) -> Violation {
    let found = format!("{} at index {}", entry.body().kind, entry.body().index);
    ledger::GENESIS_FIRST.broken("ledger.created at index 0 alone", found)
}

/// Every rule that this release knows.
pub fn all() -> impl Iterator<Item = &'static Rule> {
    [
        RULES,
        ledger::RULES,
        access::RULES,
        fleet::RULES,
        policy::RULES,
        license::RULES,
        approval::RULES,
    ]
    .into_iter()
    .flatten()
    .copied()
}

/// One thing that must hold.
#[derive(Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Rule {
    /// Its stable name.
    pub name: &'static str,
    /// What it demands, in a sentence.
    pub text: &'static str,
}

impl Rule {
    /// Reports this rule as broken. Both values are made safe to print.
    pub fn broken(&'static self, expected: impl Display, found: impl Display) -> Violation {
        let show = |value: &dyn Display| {
            text::visible(&value.to_string()).chars().take(400).collect::<String>()
        };
        Violation { rule: self, expected: show(&expected), found: show(&found) }
    }

    pub(crate) fn same<T: PartialEq + Display>(
        &'static self,
        expected: T,
        found: T,
    ) -> Result<(), Violation> {
        if expected == found { Ok(()) } else { Err(self.broken(expected, found)) }
    }
}

/// A broken rule.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{}: expected {expected}, found {found}", rule.name)]
#[non_exhaustive]
pub struct Violation {
    /// The rule.
    pub rule: &'static Rule,
    /// What would have kept it.
    pub expected: String,
    /// What was there.
    pub found: String,
}

/// An entry whose place and actor have been checked, as its domain sees it.
pub(crate) struct Step<'a> {
    pub(crate) index: u64,
    pub(crate) at: Timestamp,
    /// The subject's id.
    pub(crate) id: Id,
    /// Present when the actor is an operator or an API key.
    pub(crate) principal: Option<Principal>,
    /// The size and root of the entries before this one. It is present only for a recovery.
    pub(crate) head_before: Option<Head>,
    subject: &'a Subject,
    actor: &'a crate::Actor,
    follows: Option<u64>,
}

impl Step<'_> {
    /// Checks that this is the first entry about its subject.
    pub(crate) fn creates(&self) -> Result<(), Violation> {
        let Some(earlier) = self.follows else { return Ok(()) };
        let expected = format!("no earlier entry about {}", self.subject);
        Err(SUBJECT_IS_NEW.broken(expected, format!("entry {earlier}")))
    }

    pub(crate) fn is_by(&self, actor: &crate::Actor) -> bool {
        self.actor == actor
    }

    /// The API key that the entry was made with, if any.
    pub(crate) fn api_key(&self) -> Option<&Id> {
        if let crate::Actor::ApiKey(key) = self.actor { Some(key) } else { None }
    }

    /// Checks that the actor is an admin, or else exactly this one.
    pub(crate) fn check_admin_or(&self, own: &crate::Actor) -> Result<(), Violation> {
        match &self.principal {
            Some(principal) if self.actor != own => principal.require(access::Role::Admin),
            _ => Ok(()),
        }
    }

    pub(crate) fn expires_later(&self, expires_at: Timestamp) -> Result<(), Violation> {
        if expires_at <= self.at {
            return Err(EXPIRY_IN_FUTURE.broken(format!("a time after {}", self.at), expires_at));
        }
        Ok(())
    }
}

/// Turns a failed look-up into a violation.
pub(crate) fn existing<T>(found: Option<T>, kind: &str, id: &Id) -> Result<T, Violation> {
    found.ok_or_else(|| SUBJECT_EXISTS.broken(format!("an entry that creates {kind}:{id}"), "none"))
}

pub(crate) fn strong(key: &PublicKey) -> Result<(), Violation> {
    key.point().map(drop).ok_or_else(|| KEY_IS_STRONG.broken("a strong key", key))
}

/// Shows an absent value as `none`.
#[derive(PartialEq)]
pub(crate) struct Maybe<T>(pub(crate) Option<T>);

impl<T: Display> Display for Maybe<T> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match &self.0 {
            Some(value) => value.fmt(f),
            None => f.write_str("none"),
        }
    }
}
