//! The part of the state that holds withdrawals.

use imbl::{OrdMap, OrdSet};
use serde::{Deserialize, Serialize};

use crate::{State, Subject, Warned};

/// What the state remembers of withdrawals.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Withdrawals {
    /// What the console has listed, and has yet to end.
    pub(super) listed: OrdSet<Subject>,
    pub(super) kept: OrdSet<Subject>,
    pub(super) leftovers: Option<Leftovers>,
}

impl Withdrawals {
    pub(crate) fn is_listed(&self, subject: &Subject) -> bool {
        self.listed.contains(subject)
    }
}

impl State {
    /// What the console has listed as withdrawn, and has yet to end.
    pub fn access_being_ended(&self) -> impl Iterator<Item = &Subject> {
        self.withdrawals.listed.iter()
    }

    /// What an admin has spared, though it would have ended with an operator or an API key.
    pub fn access_kept(&self) -> impl Iterator<Item = &Subject> {
        self.withdrawals.kept.iter()
    }
}

/// The access that has not ended yet since an operator last left or lost a role.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Leftovers {
    /// The index of the entry in which someone left or lost a role.
    pub(super) index: u64,
    /// Each thing that still gives access, and the operator that it depends on.
    pub(super) items: OrdMap<Subject, Subject>,
    /// The warning as it was before the entry at `index`.
    pub(super) warned_before: Option<Warned>,
}
