//! The one function that decides whether an entry may follow a state.

use super::{
    ENTRY_FOLLOWS, ENTRY_INDEX, ENTRY_KEY, ENTRY_PREV, ENTRY_TIME, OrNone, SUBJECT_FITS_TYPE,
    Violation,
};
use crate::access::{self, ACTOR_HAS_ROLE, Authority, CONSOLE_WRITES_FIXED_TYPES, Principal};
use crate::ledger::{self, ClockCorrected, KeyHistory, LedgerCreated, LedgerRecovered};
use crate::transition::Step;
use crate::tree::Head;
use crate::{Actor, Body, Entry, State, Subject, signing, withdrawal};

/// Checks an entry against the state just before it, which is `None` for the first entry, and
/// returns the state after it. The console calls this before it appends, and the verifier as it
/// replays.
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
    ENTRY_PREV.same(OrNone(before.as_ref().map(State::link)), OrNone(body.prev))?;
    let state = match (before, event.get::<LedgerCreated>()) {
        (before @ None, Some(genesis)) => {
            before.insert(State::before(&genesis.origin, KeyHistory::from_first_entry(entry)?))
        }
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
    ENTRY_FOLLOWS.same(OrNone(state.last_about(&body.subject)), OrNone(body.follows))?;
    let transition = event.transition();
    check_subject(event.info().subject_kind, transition.subject(), &body.subject)?;

    let step = Step {
        principal: authorize(state, transition.authority(state), body)?,
        index: body.index,
        at: body.at,
        id: body.subject.id(),
        subject: &body.subject,
        actor: &body.actor,
        follows: body.follows,
        head_before,
    };
    signing::admit(state, body)?;
    state.access.departed.clear();
    transition.apply(&step, state)?;
    signing::note(state, body, entry.link());
    if body.follows.is_none() {
        state.add_spelling(&body.subject)?;
    }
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

/// Checks that an entry's subject is the one that its type, or its own data, requires.
fn check_subject(kind: &str, named: Option<&Subject>, found: &Subject) -> Result<(), Violation> {
    match named {
        Some(named) => SUBJECT_FITS_TYPE.same(named, found),
        None if kind == "ledger" && found.kind() == kind => {
            SUBJECT_FITS_TYPE.same(&Subject::ledger(), found)
        }
        None => SUBJECT_FITS_TYPE.same(kind, found.kind()),
    }
}

/// Checks that the actor has the authority that the entry's type requires. Returns the actor's
/// permissions if it is an operator or an API key that acts in a role.
fn authorize(
    state: &State,
    authority: Authority,
    body: &Body,
) -> Result<Option<Principal>, Violation> {
    // Use the later of the two times, so that an expired key cannot set the clock back to when it
    // was valid.
    let principal = || state.access.principal(&body.actor, body.at.max(state.at));
    let only = |expected: Actor| match &body.actor {
        actor if *actor == expected => Ok(None),
        Actor::Console => Err(CONSOLE_WRITES_FIXED_TYPES.broken(expected, Actor::Console)),
        actor => Err(ACTOR_HAS_ROLE.broken(expected, actor)),
    };
    match authority {
        Authority::Console => only(Actor::Console),
        Authority::Sensor => only(Actor::Sensor(body.subject.id())),
        Authority::Operator => {
            only(Actor::Operator(body.subject.id()))?;
            principal().map(Some)
        }
        Authority::VouchedOrConsole if body.actor == Actor::Console => Ok(None),
        Authority::Vouched | Authority::VouchedOrConsole => {
            only(Actor::Operator(body.subject.id()))
        }
        Authority::Only(actor) => only(actor),
        Authority::Withdrawal(_)
            if body.actor == Actor::Console && state.withdrawals.is_listed(&body.subject) =>
        {
            Ok(None)
        }
        Authority::Role(role) | Authority::Withdrawal(role) => {
            let principal = principal()?;
            principal.require(role).map(|()| Some(principal))
        }
        Authority::Source => {
            let principal = principal()?;
            principal.require_source(&body.subject.id()).map(|()| Some(principal))
        }
    }
}
