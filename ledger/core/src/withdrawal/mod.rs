//! Ending the access that rests on a person who has gone, or on a credential that is in doubt.
//!
//! The console lists that access in `access.withdrawn`, and then ends each item with the ordinary
//! entry for its kind, all in the commit that caused it.

mod dependents;
mod leftovers;

use std::collections::BTreeSet;
use std::sync::Arc;

use imbl::OrdSet;
use serde::{Deserialize, Serialize};

pub use dependents::{Dependent, DependentKind};
pub(crate) use leftovers::note_leftovers;

use crate::access::{ApiKeyRevoked, Authority, Role, SignInRevoked};
use crate::approval::{CommandRejected, OutputWithheld};
use crate::fleet::{EnrollmentDenied, SensorRevoked, Stage, TokenRevoked};
use crate::meaning::{OcsfActivity, Severity, WithdrawsTrust};
use crate::rules::{SUBJECT_EXISTS, SUBJECT_FITS_TYPE, Violation};
use crate::text::counted;
use crate::transition::{Meaning, Names, Step, Transition};
use crate::{Actor, Draft, Event, Id, Reason, State, Subject};

event_types! {
    AccessWithdrawn = "access.withdrawn" about "operator";
    AccessCompromised = "access.compromised" about "operator";
    AccessKept = "access.kept" about "operator";
}

/// The warning that something still gave access after its maker had left or lost their role.
pub const ACCESS_OUTLIVED_MAKER: &str = "access-outlived-maker";

/// The most items that one `access.withdrawn` lists, so that it always fits in an entry.
const MAX_LISTED: usize = 256;

/// A reason to end what was made by one person, or with one credential.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Doubt {
    /// An operator has left, or has a lower role than before.
    Departure {
        /// The operator.
        operator: Id,
        /// The role that they have from now on, if any.
        role: Option<Role>,
    },
    /// An admin has reset this operator's password or second factor.
    SignInReset(Id),
    /// Nothing that this operator has made can be trusted.
    OperatorCompromised(Id),
    /// Someone else may have used this API key.
    ApiKeyCompromised(Id),
}

/// Why access was withdrawn, as an entry records it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Cause {
    /// The operator was disabled or deprovisioned.
    Left,
    /// The operator was given a lower role.
    Demoted,
    /// The operator's password or second factor was reset.
    SignInReset,
    /// The operator or the API key was declared compromised.
    Compromised,
}

/// The console lists access that rests on an operator or an API key, and that it ends next.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct AccessWithdrawn {
    /// The operator or API key. It is also the entry's subject.
    pub of: Subject,
    /// What happened to them.
    pub cause: Cause,
    /// What the console may now end, on its own account.
    pub ends: Vec<Subject>,
}

/// An admin declared an operator or an API key compromised, or a key's owner did.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct AccessCompromised {
    /// The operator or API key. It is also the entry's subject.
    pub of: Subject,
    /// Why.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<Reason>,
}

/// An admin spared one item that would have ended with an operator or an API key.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct AccessKept {
    /// The operator or API key. It is also the entry's subject.
    pub of: Subject,
    /// What stays.
    pub item: Subject,
    /// Why.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<Reason>,
}

/// What the state remembers of withdrawals.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Withdrawals {
    /// What the console has listed, and has yet to end.
    listed: OrdSet<Subject>,
    kept: OrdSet<Subject>,
    leftovers: Option<leftovers::Leftovers>,
}

impl Withdrawals {
    pub(crate) fn is_listed(&self, subject: &Subject) -> bool {
        self.listed.contains(subject)
    }
}

impl Doubt {
    /// The operator or API key that is in doubt.
    pub fn subject(&self) -> Subject {
        match self {
            Self::Departure { operator, .. }
            | Self::SignInReset(operator)
            | Self::OperatorCompromised(operator) => Subject::new("operator", operator),
            Self::ApiKeyCompromised(key) => Subject::new("api_key", key),
        }
    }

    /// The operator, unless the doubt is about an API key.
    fn operator(&self) -> Option<&Id> {
        match self {
            Self::Departure { operator, .. }
            | Self::SignInReset(operator)
            | Self::OperatorCompromised(operator) => Some(operator),
            Self::ApiKeyCompromised(_) => None,
        }
    }

    fn cause(&self) -> Cause {
        match self {
            Self::Departure { role: None, .. } => Cause::Left,
            Self::Departure { .. } => Cause::Demoted,
            Self::SignInReset(_) => Cause::SignInReset,
            Self::OperatorCompromised(_) | Self::ApiKeyCompromised(_) => Cause::Compromised,
        }
    }

    fn is_compromise(&self) -> bool {
        self.cause() == Cause::Compromised
    }

    /// The reason that each of its revocations gives.
    fn reason(&self) -> Option<Reason> {
        let what_happened = match self.cause() {
            Cause::Left => "who has left",
            Cause::Demoted => "who has lost the role to make it",
            Cause::SignInReset => "whose sign-in was reset",
            Cause::Compromised => "which was compromised",
        };
        format!("it came from {}, {what_happened}", self.subject()).parse().ok()
    }
}

impl State {
    /// The entries that must follow the last one: they end what rests on `doubt`, and on anyone who
    /// left or lost a role in that entry. What is in `keep` is spared.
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

impl Meaning for AccessWithdrawn {
    const SEVERITY: Severity = Severity::Serious;
    const OCSF: OcsfActivity = OcsfActivity::Deactivate;
    const WITHDRAWS_TRUST: WithdrawsTrust = WithdrawsTrust::No;

    fn sentence(&self, names: &Names<'_>) -> String {
        let items = counted(self.ends.len() as u64, "item");
        format!("Began to end {items} that came from {}", names.with_kind(&self.of))
    }
}

impl Transition for AccessWithdrawn {
    fn authority(&self, _: &State) -> Authority {
        Authority::Console
    }

    fn subject(&self) -> Option<&Subject> {
        Some(&self.of)
    }

    fn apply(&self, _: &Step<'_>, state: &mut State) -> Result<(), Violation> {
        check_named(state, &self.of, &self.ends)?;
        Arc::make_mut(&mut state.withdrawals).listed.extend(self.ends.iter().cloned());
        Ok(())
    }

    fn mentions(&self) -> Vec<String> {
        self.ends.iter().map(Subject::to_string).collect()
    }
}

impl Meaning for AccessCompromised {
    const SEVERITY: Severity = Severity::Serious;
    const OCSF: OcsfActivity = OcsfActivity::Update;
    const WITHDRAWS_TRUST: WithdrawsTrust = WithdrawsTrust::Yes;

    fn sentence(&self, names: &Names<'_>) -> String {
        format!("Declared {} compromised", names.with_kind(&self.of))
    }
}

impl Transition for AccessCompromised {
    fn authority(&self, _: &State) -> Authority {
        Authority::Role(Role::Viewer)
    }

    fn subject(&self) -> Option<&Subject> {
        Some(&self.of)
    }

    fn apply(&self, step: &Step<'_>, state: &mut State) -> Result<(), Violation> {
        check_named(state, &self.of, &[])?;
        match state.access.api_key(&step.id).filter(|_| self.of.kind() == "api_key") {
            Some(key) => key.check_revocable_by(step),
            None => step.principal.iter().try_for_each(|actor| actor.require(Role::Admin)),
        }
    }
}

impl Meaning for AccessKept {
    const SEVERITY: Severity = Severity::Notable;
    const OCSF: OcsfActivity = OcsfActivity::Update;
    // This event only accompanies a withdrawal, and grants nothing new.
    const WITHDRAWS_TRUST: WithdrawsTrust = WithdrawsTrust::Yes;

    fn sentence(&self, names: &Names<'_>) -> String {
        let item = names.with_kind(&self.item);
        format!("Kept {item}, which would have ended with {}", names.with_kind(&self.of))
    }
}

impl Transition for AccessKept {
    fn authority(&self, _: &State) -> Authority {
        Authority::Role(Role::Admin)
    }

    fn subject(&self) -> Option<&Subject> {
        Some(&self.of)
    }

    fn apply(&self, _: &Step<'_>, state: &mut State) -> Result<(), Violation> {
        check_named(state, &self.of, std::slice::from_ref(&self.item))?;
        Arc::make_mut(&mut state.withdrawals).kept.insert(self.item.clone());
        Ok(())
    }

    fn mentions(&self) -> Vec<String> {
        vec![self.item.to_string()]
    }
}

/// Checks that `of` is an operator or an API key, and that it and all the items exist.
fn check_named(state: &State, of: &Subject, items: &[Subject]) -> Result<(), Violation> {
    if !matches!(of.kind(), "operator" | "api_key") {
        return Err(SUBJECT_FITS_TYPE.broken("operator or api_key", of.kind()));
    }
    match items.iter().chain([of]).find(|subject| state.last_about(subject).is_none()) {
        Some(unknown) => Err(SUBJECT_EXISTS.broken(format!("an entry about {unknown}"), "none")),
        None => Ok(()),
    }
}
