//! The tests of what happened in the period, which are made on each entry during the replay.

use std::collections::HashMap;

use sigledger_core::access::{OperatorCreated, OperatorRoleChanged};
use sigledger_core::approval::{By, CommandDispatched, OutputDelivered};
use sigledger_core::fleet::{CLAIM_GAP, SensorReenrolled, SensorRenewed, TokenCreated};
use sigledger_core::policy::{Custody, PolicySigned};
use sigledger_core::{Actor, Entry, Id, State, Subject, Timestamp};
use sigledger_replay::{Failure, ReplayedEntry};

use super::findings::Outcome::{Fail, Partial, Pass};
use super::findings::{Findings, Outcome, Test, by_age};
use super::fleet::FleetHistory;
use crate::{Names, Window, describe};

/// An entry's index and time.
pub(super) type EntryRef = (u64, Timestamp);

/// Tests each entry of the period, and remembers what the tests of the final state will need.
pub(super) struct Observer<'a> {
    period: Window,
    pub(super) names: Names<'a>,
    pub(super) findings: Findings,
    pub(super) fleet: FleetHistory,
    /// How many entries are in the period. `span` has the first and the last of them.
    pub(super) entries: u64,
    pub(super) span: Option<[EntryRef; 2]>,
    /// For each operator, the latest entry in which they acted or were given a role.
    pub(super) active: HashMap<Id, EntryRef>,
    /// The latest entry of each type about each subject, for the types whose index the state does
    /// not keep.
    pub(super) latest: HashMap<(&'static str, Subject), EntryRef>,
    /// The index of the approval of each enrollment request that is not enrolled yet.
    approved: HashMap<Id, u64>,
    gaps: u64,
    /// The state at the end of the period, if the period has an end.
    at_end: Option<State>,
}

impl<'a> Observer<'a> {
    pub(super) fn new(period: Window, names: Names<'a>) -> Self {
        Self {
            period,
            names,
            findings: Findings::default(),
            fleet: FleetHistory::new(period.from),
            entries: 0,
            span: None,
            active: HashMap::new(),
            latest: HashMap::new(),
            approved: HashMap::new(),
            gaps: 0,
            at_end: None,
        }
    }

    pub(super) fn see(&mut self, ReplayedEntry { entry, state, .. }: ReplayedEntry<'_>) {
        let (Some(state), body) = (state, entry.body()) else { return };
        let gaps = state.warnings().find(|(name, _)| *name == CLAIM_GAP);
        let gaps = gaps.map_or(0, |(_, warned)| warned.count);
        let gap = std::mem::replace(&mut self.gaps, gaps) != gaps;
        match self.period.until {
            Some(until) if body.at >= until => return self.fleet.skip(),
            Some(_) => self.at_end = Some(state.clone()),
            None => {}
        }
        self.fleet.see(entry, state);
        self.remember(entry, state);
        let results = [self.test(entry, state), test_claim(entry, gap)];
        // Once the period has begun, an entry stays in it even if the clock is set back to before
        // its start.
        if self.span.is_some() || self.period.holds(body.at) {
            let place = (body.index, body.at);
            self.entries += 1;
            self.span.get_or_insert([place; 2])[1] = place;
            for (test, outcome, remark) in results.into_iter().flatten() {
                self.findings.note(test, outcome, (body.index, Some(body.at)), || {
                    let actor = self.names.actor(Some(state), &body.actor);
                    format!("{remark}{} (by {actor})", describe(entry, Some(state), &self.names))
                });
            }
        }
    }

    /// Returns the state at the end of the period, and the time at which to judge it. That time is
    /// never later than the last entry.
    pub(super) fn end(&mut self, last: &State) -> Result<(State, Timestamp), Failure> {
        let Some(until) = self.period.until else { return Ok((last.clone(), last.at())) };
        let early = || Failure::usage("the period is before the ledger's first entry");
        let state = self.at_end.take().ok_or_else(early)?;
        Ok((state, Timestamp::from_millis(until.millis().saturating_sub(1)).min(last.at())))
    }

    fn remember(&mut self, entry: &Entry, state: &State) {
        let (body, event) = (entry.body(), entry.event());
        let place = (body.index, body.at);
        let acting = match &body.actor {
            Actor::Operator(id) => Some(id),
            Actor::ApiKey(id) => state.access().api_key(id).map(|key| &key.operator),
            _ => None,
        };
        self.active.extend(acting.map(|id| (id.clone(), place)));
        if event.get::<OperatorCreated>().is_some() || event.get::<OperatorRoleChanged>().is_some()
        {
            self.active.insert(body.subject.id(), place);
        }
        match event.name() {
            "enrollment.approved" => _ = self.approved.insert(body.subject.id(), body.index),
            "api_key.created"
            | "sensor.auth_changed"
            | "approver.quorum_set"
            | "policy.applied"
            | "sensor.quarantined" => {
                self.latest.insert((event.name(), body.subject.clone()), place);
            }
            _ => {}
        }
    }

    /// Returns the test that an entry is evidence for, its outcome, and a remark to put before the
    /// entry's sentence.
    fn test(&mut self, entry: &Entry, state: &State) -> Option<Sample> {
        let (body, event) = (entry.body(), entry.event());
        let unless = |test, wrong: bool, outcome, remark: &str| match wrong {
            true => (test, outcome, format!("{remark}. ")),
            false => (test, Pass, String::new()),
        };
        let unapproved = |test, by: &By| unless(test, *by == By::Operator, Fail, "No approver");
        Some(match event.name() {
            "token.created" => {
                let (outcome, life) =
                    by_age(body.at, event.get::<TokenCreated>()?.expires_at, [7, 90]);
                unless(Test::Tokens, outcome != Pass, outcome, &format!("Lives for {life}"))
            }
            "sensor.enrolled" | "sensor.reenrolled" => {
                let request = event.get::<SensorReenrolled>().map(|event| event.request.clone());
                match self.approved.remove(&request.unwrap_or_else(|| body.subject.id())) {
                    Some(index) => (Test::Approved, Pass, format!("Approved in entry {index}. ")),
                    None => unless(Test::Approved, true, Partial, "On a token's word alone"),
                }
            }
            "sensor.renewed" => {
                let late = event.get::<SensorRenewed>()?.recovery;
                unless(Test::Certificates, late, Partial, "Its certificate had lapsed")
            }
            "policy.signed" => {
                let signer = event.get::<PolicySigned>()?.statements[0].key().id();
                let is_console_key =
                    state.policies().keyring().get(&signer)?.custody == Custody::Console;
                unless(Test::Signed, is_console_key, Partial, "The console holds the key")
            }
            "policy.applied" => {
                let policy_state = state.policies().state_of(&body.subject.id());
                match runs_console_key(state, policy_state.applied) && !policy_state.unsigned {
                    true => unless(Test::Signed, true, Partial, "The console holds the key"),
                    false => unless(Test::Signed, policy_state.unsigned, Fail, "Unsigned files"),
                }
            }
            "command.dispatched" => {
                unapproved(Test::Commands, &event.get::<CommandDispatched>()?.approval.by)
            }
            "output.delivered" => {
                unapproved(Test::Output, &event.get::<OutputDelivered>()?.release.by)
            }
            "clock.corrected" => (Test::Clock, Partial, String::new()),
            "access.refused" | "alert.acknowledged" | "sensor.quarantined" | "sensor.released"
            | "sensor.revoked" => (Test::Incidents, Pass, String::new()),
            _ => return None,
        })
    }
}

/// Returns whether the pack of the assignment at this index was signed by a key that the console
/// holds.
pub(super) fn runs_console_key(state: &State, assignment: Option<u64>) -> bool {
    let policies = state.policies();
    let pack = assignment
        .and_then(|index| policies.assignment(index))
        .and_then(|assigned| policies.pack(&assigned.policy, assigned.version));
    pack.and_then(|pack| policies.keyring().get(&pack.key))
        .is_some_and(|key| key.custody == Custody::Console)
}

/// A test, an entry's outcome in it, and a remark.
type Sample = (Test, Outcome, String);

/// Tests that no claim of a sensor is missing before this entry. `gap` says whether the rules found
/// a gap here.
fn test_claim(entry: &Entry, gap: bool) -> Option<Sample> {
    match entry.body().actor {
        _ if gap => Some((Test::Claims, Fail, "Claims before this one are missing. ".into())),
        Actor::Sensor(_) => Some((Test::Claims, Pass, String::new())),
        _ => None,
    }
}
