//! The check that every grant is a signed step, and the upkeep that follows each entry.

use std::sync::Arc;

use super::grants::{kind_of, matter_of};
use super::state::{Running, is_person};
use super::{ActionKind, GRANT_IS_SIGNED, Outcome, PROPOSAL_CUT_SHORT};
use crate::rules::Violation;
use crate::{Actor, Body, Link, State};

/// Refuses a grant that is not the next step of the running proposal. `state` is the one before the
/// entry.
pub(crate) fn admit(state: &mut State, body: &Body) -> Result<(), Violation> {
    let by_person = is_person(&body.actor);
    let grant =
        by_person.then(|| kind_of(state, &body.kind, &body.subject, &body.data.0)).flatten();
    if let Some(running) = &state.signing.running {
        if running.allows(body, grant) {
            advance(state, body.index, grant.is_some());
            return Ok(());
        }
        let ends_access = body.actor == Actor::Console
            && (body.kind == "access.withdrawn" || state.withdrawals.is_listed(&body.subject));
        if !ends_access {
            let (made, all) = (running.next, running.claim.steps.len());
            let detail =
                format!("only {made} of the {all} steps of proposal:{} were made", running.id);
            state.warn(PROPOSAL_CUT_SHORT, detail);
            Arc::make_mut(&mut state.signing).running = None;
        }
    }
    if grant.is_none() || state.signing.is_rehearsal {
        return Ok(());
    }
    if state.must_sign(&body.kind) {
        let expected = format!("the signatures of a proposal for exactly this {}", body.kind);
        return Err(GRANT_IS_SIGNED.broken(expected, "none"));
    }
    Arc::make_mut(&mut state.signing).unsigned_grants.insert(body.index);
    Ok(())
}

/// Voids the claims that an entry overtakes, and ends or lowers the keys of those who departed in it.
/// `state` is the one after the entry.
pub(crate) fn note(state: &mut State, body: &Body, link: Link) {
    if matches!(
        body.kind.as_str(),
        "ledger.created"
            | "ledger.recovered"
            | "clock.corrected"
            | "signing.enabled"
            | "signing.quorum_set"
    ) {
        Arc::make_mut(&mut state.signing).after = Some(link);
    }
    if state.signing.enabled.is_some()
        && let Some(matter) = matter_of(&body.kind, &body.subject, &body.data.0)
    {
        Arc::make_mut(&mut state.signing).decisions.insert(matter, link);
    }
    if state.access.departed.is_empty() {
        return;
    }
    let keys = &mut Arc::make_mut(&mut state.signing).keys;
    for (id, mut key) in keys.clone() {
        if key.ended.is_none() && state.access.departed.contains(&key.operator) {
            let changed = Arc::make_mut(&mut key);
            match state.access.active_role(&changed.operator) {
                Some(role) => changed.role = changed.role.min(role),
                None => changed.ended = Some(body.index),
            }
            keys.insert(id, key);
        }
    }
}

impl Running {
    /// Whether the entry is the next step. An earlier step may have turned it into a grant, which its
    /// signers were not judged for.
    fn allows(&self, body: &Body, grant: Option<ActionKind>) -> bool {
        let is_next = self.claim.steps.get(self.next).is_some_and(|step| {
            (step.kind.as_str(), &step.subject, &step.data)
                == (&body.kind, &body.subject, &body.data)
        });
        // While signing is off, a new key has no quorum to meet.
        let is_judged = |kind| self.kinds.contains(&kind) || body.kind == "signing_key.added";
        is_next
            && body.actor == self.claim.requester
            && body.at < self.claim.expires_at
            && grant.is_none_or(is_judged)
    }
}

/// Records that the entry at `index` is the running proposal's next step.
fn advance(state: &mut State, index: u64, is_grant: bool) {
    let signing = Arc::make_mut(&mut state.signing);
    let Some(mut running) = signing.running.take() else { return };
    running.next += 1;
    let left = running.claim.steps.len() - running.next;
    signing.signed_grants += u64::from(is_grant);
    signing.change_proposal(&running.id, |record| {
        record.outcome = Some(Outcome::Done { last: index, left });
    });
    signing.running = (left > 0).then_some(running);
}

impl State {
    /// Whether a grant of this type must be signed.
    pub(super) fn must_sign(&self, kind: &str) -> bool {
        self.signing.enabled.is_some() || matches!(kind, "signing_key.added" | "signing.enabled")
    }
}
