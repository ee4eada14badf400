//! Drafting the entries that end access which is in doubt.

use std::collections::BTreeSet;

use super::{AccessWithdrawn, Dependent, DependentKind, Doubt};
use crate::access::{ApiKeyRevoked, SignInRevoked};
use crate::approval::{CommandRejected, OutputWithheld};
use crate::fleet::{EnrollmentDenied, SensorRevoked, Stage, TokenRevoked};
use crate::{Actor, Draft, Event, Reason, State, Subject};

/// The maximum number of items in one `access.withdrawn`, chosen so that it always fits in an
/// entry.
const MAX_LISTED: usize = 256;

impl State {
    /// Drafts the entries that must follow the last one. They end the access that depends on
    /// `doubt`, and on anyone who left or lost a role in that entry. The items in `keep` are
    /// spared.
    pub fn withdrawal(&self, doubt: Option<Doubt>, keep: &BTreeSet<Subject>) -> Vec<Draft> {
        let doubts = doubt.into_iter().chain(self.departures()).collect();
        self.entries_that_end(self.dependents(doubts, self.at), keep)
    }

    /// The entries that end each of these dependents once, unless it is in `keep`.
    pub fn entries_that_end(
        &self,
        doubts: impl IntoIterator<Item = (Doubt, Vec<Dependent>)>,
        keep: &BTreeSet<Subject>,
    ) -> Vec<Draft> {
        let (mut drafts, mut ended) = (Vec::new(), BTreeSet::new());
        for (doubt, mut dependents) in doubts {
            dependents.retain(|Dependent { subject, .. }| {
                !keep.contains(subject) && ended.insert(subject.clone())
            });
            for list in dependents.chunks(MAX_LISTED) {
                let ends = list.iter().map(|dependent| dependent.subject.clone()).collect();
                let listing = AccessWithdrawn { of: doubt.subject(), cause: doubt.cause(), ends };
                drafts.push(Draft::about_ledger(Actor::Console, listing));
                drafts.extend(list.iter().map(|dependent| self.ending(dependent, doubt.reason())));
            }
        }
        drafts
    }

    fn ending(&self, dependent: &Dependent, reason: Option<Reason>) -> Draft {
        let id = dependent.subject.id();
        let is_pending = || self.fleet.sensor(&id).is_some_and(|one| one.stage == Stage::Pending);
        let event: Event = match dependent.kind {
            DependentKind::ApiKey => ApiKeyRevoked { reason }.into(),
            DependentKind::Token => TokenRevoked { reason }.into(),
            DependentKind::Request if is_pending() => EnrollmentDenied { reason }.into(),
            DependentKind::Request => SensorRevoked { reason }.into(),
            DependentKind::Command => CommandRejected { statements: None, reason }.into(),
            DependentKind::Output => OutputWithheld { statements: None, reason }.into(),
            DependentKind::Invitation | DependentKind::Password => SignInRevoked { reason }.into(),
        };
        Draft::new(Actor::Console, &id, event)
    }
}
