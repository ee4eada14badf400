//! Turning drafts into a claim, and a claim back into entries. The rules use none of this.

use std::sync::Arc;

use super::claim::ClaimKind;
use super::grants::kind_of;
use super::state::is_person;
use super::{
    ActionClaim, ActionStep, PROPOSAL_WITHIN_LIMITS, ProposalExtended, ProposalMade,
    ProposalSigned, SshSignature,
};
use crate::json::{self, Json};
use crate::rules::{EVENT_DATA, Violation, existing};
use crate::source::EventRecorded;
use crate::{Actor, Draft, Event, Id, State, Subject, Timestamp};

/// How many bytes of steps go into one entry, which leaves room for the rest of it.
const STEP_BYTES_IN_AN_ENTRY: usize = 60_000;

impl State {
    /// Returns a copy under which grants need no signatures, to try an action before anyone is asked
    /// to sign it. Nothing that is judged against the copy may be appended.
    #[must_use]
    pub fn rehearsing(&self) -> Self {
        let mut state = self.clone();
        Arc::make_mut(&mut state.signing).is_rehearsal = true;
        state
    }

    /// Whether the rules would refuse this draft unless it were signed.
    pub fn needs_signature(&self, draft: &Draft) -> bool {
        let event = draft.event();
        self.must_sign(event.name())
            && is_person(draft.actor())
            // Outside events are the busiest path, and their data need not be copied to tell.
            && event.get::<EventRecorded>().is_none()
            && kind_of(self, event.name(), draft.subject(), &event.data()).is_some()
    }
}

impl ActionClaim {
    /// Drafts the claim for these entries, which must all have one actor, and must come next.
    pub fn new(
        state: &State,
        drafts: &[Draft],
        nonce: Id,
        expires_at: Timestamp,
    ) -> Result<Self, Violation> {
        let empty = || PROPOSAL_WITHIN_LIMITS.broken("at least 1 step", 0);
        Ok(Self {
            kind: ClaimKind::Action,
            ledger: state.key_at(0).clone(),
            after: *existing(state.signing.after.as_ref(), "ledger", &nonce)?,
            requester: drafts.first().ok_or_else(empty)?.actor().clone(),
            nonce,
            expires_at,
            steps: drafts.iter().map(|draft| ActionStep::new(state, draft)).collect(),
        })
    }

    /// The entries that put the claim on the ledger: `proposal.made`, and any `proposal.extended`.
    pub fn propose(&self) -> Vec<Draft> {
        let (mut parts, mut bytes) = (Vec::<Vec<ActionStep>>::new(), 0);
        for step in &self.steps {
            let size = json::canonical(&json::to_value(step)).len() + 1;
            bytes += size;
            match parts.last_mut().filter(|_| bytes <= STEP_BYTES_IN_AN_ENTRY) {
                Some(part) => part.push(step.clone()),
                None => {
                    parts.push(vec![step.clone()]);
                    bytes = size;
                }
            }
        }
        let (id, mut parts) = (self.id(), parts.into_iter());
        let claim = Self { steps: parts.next().unwrap_or_default(), ..self.clone() };
        let events = parts.map(|steps| Event::from(ProposalExtended { steps }));
        let events = [ProposalMade { claim }.into()].into_iter().chain(events);
        events.map(|event| Draft::new(self.requester.clone(), &id, event)).collect()
    }

    /// The entry that records a signature of the claim.
    pub fn signed(&self, state: &State, signature: SshSignature) -> Result<Draft, Violation> {
        let event = ProposalSigned::new(state, self, signature)?;
        Ok(Draft::new(event.actor(), &self.id(), event))
    }

    /// The entries that the claim allows. It fails if a step is not a well-formed entry.
    pub fn drafts(&self) -> Result<Vec<Draft>, Violation> {
        self.steps.iter().map(|step| step.draft(self.requester.clone())).collect()
    }
}

impl ActionStep {
    fn new(state: &State, draft: &Draft) -> Self {
        let event = draft.event();
        let mentioned =
            event.mentions().into_iter().filter_map(|text| text.parse::<Subject>().ok());
        let names = mentioned
            .chain([draft.subject().clone()])
            .filter_map(|subject| state.claimed_name(&subject).map(|name| (subject, name)));
        let step = Self {
            kind: Id(event.name().into()),
            subject: draft.subject().clone(),
            data: Json(event.data()),
            names: names.collect(),
            after: None,
        };
        Self { after: step.last_decision(state), ..step }
    }

    /// The entry that this step allows.
    pub fn draft(&self, actor: Actor) -> Result<Draft, Violation> {
        let event = Event::decode(self.kind.as_str(), &self.data.0)?;
        let draft = match event.transition().subject() {
            Some(_) => Draft::about_ledger(actor, event),
            None => Draft::new(actor, &self.subject.id(), event),
        };
        EVENT_DATA.same(draft.subject(), &self.subject).map(|()| draft)
    }
}
