//! Finding all the access that depends on one person or one API key.

use std::collections::{BTreeMap, BTreeSet};

use super::Doubt;
use crate::access::{Credential, Maker, Role};
use crate::fleet::Via;
use crate::{Id, State, Subject, Timestamp, approval, fleet};

/// Something that still gives access, and that a [`Doubt`] applies to.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Dependent {
    /// The API key, token, sensor, command or operator.
    pub subject: Subject,
    /// The kind of access.
    pub kind: DependentKind,
    /// Who created the access.
    pub maker: Option<Maker>,
}

/// The kinds of access that end with their maker.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DependentKind {
    /// An API key.
    ApiKey,
    /// An enrollment token that can still be used.
    Token,
    /// A request to enroll that has no certificate yet.
    Request,
    /// A command that has not been sent to its sensor.
    Command,
    /// Output that an operator has released, and that the sensor still holds.
    Output,
    /// An invitation that is still open.
    Invitation,
    /// The sign-in of an account that has accepted an invitation. If the person in doubt sent the
    /// invitation in their own name, the account is assumed to belong to the invited person alone,
    /// and its sign-in ends only after a compromise.
    Password,
}

/// One thing that somebody has created. It is tracked even if it has ended, because an API key that
/// was revoked long ago may have created one that still works.
struct Made {
    dependent: Dependent,
    /// The API key, sign-in or token that was used to create it.
    parent: Option<Subject>,
    /// The role that is required to create it. A person's own API key has none, because it follows
    /// their role.
    needs: Option<Role>,
    is_live: bool,
}

impl State {
    /// For each doubt, everything that it applies to and that still gives access at `at`. That is
    /// what the person or credential in doubt created, and whatever was created with that in turn.
    ///
    /// The cost grows with the number of keys, tokens, sensors and commands.
    pub fn dependents(&self, doubts: Vec<Doubt>, at: Timestamp) -> Vec<(Doubt, Vec<Dependent>)> {
        if doubts.is_empty() {
            return Vec::new();
        }
        reached(&self.all_made(at), doubts, |_| false)
    }

    /// For each person who has left or lost a role, the access that has outlived them, except what
    /// an admin has explicitly kept. Tokens from before the last recovery are included.
    pub fn leftovers(&self, at: Timestamp) -> Vec<(Doubt, Vec<Dependent>)> {
        let made = self.all_made(at);
        let makers = made.iter().filter_map(|made| {
            let operator = &made.dependent.maker.as_ref()?.operator;
            (self.access.active_role(operator) < made.needs).then_some(operator)
        });
        let makers: BTreeSet<&Id> = makers.collect();
        let doubts = makers.into_iter().map(|operator| self.departure_of(operator)).collect();
        // Nobody reviews this list before it is acted on, so it must not lock a person out of their
        // account.
        let is_kept = |one: &Dependent| {
            one.kind == DependentKind::Password || self.withdrawals.kept.contains(&one.subject)
        };
        let mut found = reached(&made, doubts, is_kept);
        found.retain(|(_, dependents)| !dependents.is_empty());
        // A recovery resets every sign-in and API key, so no token from before it is trusted.
        let predates_recovery = |id: &Id| {
            self.fleet.token(id).is_some_and(|token| Some(token.index) < self.last_recovery())
        };
        let tokens =
            made.into_iter().filter(|made| made.is_live).map(|made| made.dependent).filter(|one| {
                one.kind == DependentKind::Token && predates_recovery(&one.subject.id())
            });
        found.extend(tokens.filter_map(|token| {
            Some((Doubt::SignInReset(token.maker.as_ref()?.operator.clone()), vec![token]))
        }));
        found
    }

    /// The API keys of an operator that still work, and that stop with the account.
    pub fn api_keys_of(&self, operator: &Id, at: Timestamp) -> impl Iterator<Item = Dependent> {
        let owned = self.access.api_keys().filter(move |(_, key)| key.operator == *operator);
        let working = owned.filter(move |(_, key)| !key.revoked && !key.has_expired(at));
        working
            .map(|(id, key)| Made::new(DependentKind::ApiKey, id, &key.maker, None, true).dependent)
    }

    /// The doubts about the operators who left or lost a role in the last entry.
    pub(super) fn departures(&self) -> Vec<Doubt> {
        self.access.departed.iter().map(|operator| self.departure_of(operator)).collect()
    }

    /// The doubt about what an operator made with a higher role than they have now.
    fn departure_of(&self, operator: &Id) -> Doubt {
        Doubt::Departure { operator: operator.clone(), role: self.access.active_role(operator) }
    }

    fn all_made(&self, at: Timestamp) -> Vec<Made> {
        use DependentKind as Kind;
        let (access, operator) = (&self.access, Some(Role::Operator));
        let mut all = Vec::new();
        for (id, key) in access.api_keys() {
            let is_own = key.maker.as_ref().is_some_and(|maker| maker.operator == key.operator);
            let is_live =
                !key.revoked && !key.has_expired(at) && access.active_role(&key.operator).is_some();
            let needs = (!is_own).then_some(Role::Admin);
            all.push(Made::new(Kind::ApiKey, id, &key.maker, needs, is_live));
        }
        let mut used_tokens = BTreeSet::new();
        for (id, request) in self.fleet.sensors() {
            if !matches!(request.stage, fleet::Stage::Pending | fleet::Stage::Approved) {
                continue;
            }
            all.push(Made::new(Kind::Request, id, &request.approved_by, operator, true));
            if let Via::Token(token) = &request.via {
                used_tokens.insert(token);
                let parent = Some(Subject::new("token", token));
                all.push(Made { parent, ..Made::new(Kind::Request, id, &None, None, true) });
            }
        }
        for (id, token) in self.fleet.tokens() {
            let is_live = token.check_usable(at).is_ok();
            if is_live || used_tokens.contains(id) {
                all.push(Made::new(Kind::Token, id, &token.maker, operator, is_live));
            }
        }
        for (id, command) in self.approvals.commands() {
            let mut add = |kind, maker| all.push(Made::new(kind, id, maker, operator, true));
            match command.stage {
                approval::Stage::Waiting if !command.has_expired(at) => {
                    add(Kind::Command, &command.requested_by);
                    add(Kind::Command, &command.approved_by);
                }
                approval::Stage::Executed if !command.lapsed => {
                    add(Kind::Output, &command.released_by);
                }
                _ => {}
            }
        }
        for (id, account) in access.operators() {
            let factors = &account.factors;
            let is_open = factors.invitation.as_ref().is_some_and(|(_, end)| at < *end);
            let (admin, is_active) = (Some(Role::Admin), account.is_active());
            if is_open {
                let maker = factors.invited_by.last().cloned();
                all.push(Made::new(Kind::Invitation, id, &maker, admin, is_active));
            }
            let is_live = is_active && (is_open || factors.password);
            let accepted = factors.invited_by.len().saturating_sub(is_open.into());
            for maker in factors.invited_by.iter().take(accepted) {
                all.push(Made::new(Kind::Password, id, &Some(maker.clone()), admin, is_live));
            }
        }
        all
    }
}

impl Made {
    fn new(
        kind: DependentKind,
        id: &Id,
        maker: &Option<Maker>,
        needs: Option<Role>,
        is_live: bool,
    ) -> Self {
        let subject_kind = match kind {
            DependentKind::ApiKey => "api_key",
            DependentKind::Token => "token",
            DependentKind::Request => "sensor",
            DependentKind::Command | DependentKind::Output => "command",
            DependentKind::Invitation | DependentKind::Password => "operator",
        };
        let parent = maker.as_ref().and_then(|maker| match &maker.credential {
            Credential::Host => None,
            Credential::SignIn => Some(Subject::new("operator", &maker.operator)),
            Credential::ApiKey(key) => Some(Subject::new("api_key", key)),
        });
        let subject = Subject::new(subject_kind, id);
        Self {
            dependent: Dependent { subject, kind, maker: maker.clone() },
            parent,
            needs,
            is_live,
        }
    }

    /// Whether the doubt is directly about this thing's maker, or about the credential that the
    /// maker used.
    fn is_doubted_by(&self, doubt: &Doubt) -> bool {
        let Some(maker) = &self.dependent.maker else { return false };
        match doubt {
            Doubt::Departure { operator, role } => {
                maker.operator == *operator && *role < self.needs
            }
            Doubt::SignInReset(operator) => {
                maker.operator == *operator && maker.credential == Credential::SignIn
            }
            Doubt::OperatorCompromised(operator) => maker.operator == *operator,
            Doubt::ApiKeyCompromised(key) => maker.api_key() == Some(key),
        }
    }
}

/// Walks from the subject of each doubt to everything that was created with it, and stops at what
/// is kept.
fn reached(
    made: &[Made],
    doubts: Vec<Doubt>,
    is_kept: impl Fn(&Dependent) -> bool,
) -> Vec<(Doubt, Vec<Dependent>)> {
    let mut children = BTreeMap::<&Subject, Vec<&Made>>::new();
    for child in made {
        if let Some(parent) = &child.parent {
            children.entry(parent).or_default().push(child);
        }
    }
    let walk = |doubt: Doubt| {
        let mut waiting: Vec<_> = made.iter().filter(|made| made.is_doubted_by(&doubt)).collect();
        let (mut followed, mut found) = (BTreeSet::from([doubt.subject()]), BTreeMap::new());
        while let Some(Made { dependent, is_live, .. }) = waiting.pop() {
            let (subject, maker) = (&dependent.subject, dependent.maker.as_ref());
            let is_in_own_name =
                maker.is_some_and(|maker| Some(&maker.operator) == doubt.operator());
            let is_colleague = dependent.kind == DependentKind::Password
                && is_in_own_name
                && !doubt.is_compromise();
            if is_colleague || is_kept(dependent) || *subject == doubt.subject() {
                continue;
            }
            // An open invitation has given nobody a sign-in yet.
            if dependent.kind != DependentKind::Invitation && followed.insert(subject.clone()) {
                waiting.extend(children.get(subject).into_iter().flatten());
            }
            if *is_live {
                found.entry(subject).or_insert(dependent);
            }
        }
        (doubt, found.into_values().cloned().collect())
    };
    doubts.into_iter().map(walk).collect()
}
