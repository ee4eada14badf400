//! Roles, and the permissions of an actor.

use std::collections::BTreeSet;
use std::fmt;
use std::str::FromStr;

use super::{ACTOR_HAS_ROLE, API_KEY_KEEPS_TO_SOURCE};
use crate::fleet::Label;
use crate::rules::Violation;
use crate::{FormatError, Id};

/// What an operator may do. Each role includes all the roles before it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Role {
    /// A viewer reads and exports.
    Viewer,
    /// An analyst also handles alerts.
    Analyst,
    /// A sensor owner also manages the sensors that they own.
    SensorOwner,
    /// An operator also creates tokens, approves requests, manages every sensor, and records
    /// events.
    Operator,
    /// An admin may do everything.
    Admin,
}

impl Role {
    /// Every role, lowest first.
    pub const ALL: [Self; 5] =
        [Self::Viewer, Self::Analyst, Self::SensorOwner, Self::Operator, Self::Admin];

    /// The name in entries and on the command line.
    pub fn name(self) -> &'static str {
        match self {
            Self::Viewer => "viewer",
            Self::Analyst => "analyst",
            Self::SensorOwner => "sensor_owner",
            Self::Operator => "operator",
            Self::Admin => "admin",
        }
    }

    /// The role in a sentence, such as `the sensor owner role`.
    pub(crate) fn in_words(self) -> String {
        format!("the {} role", self.name().replace('_', " "))
    }
}

impl fmt::Display for Role {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

/// Reads a role in any letter case, and with `-` for `_`. An entry still has only one spelling,
/// because its data must serialise to the bytes that it was read from.
impl FromStr for Role {
    type Err = FormatError;

    fn from_str(text: &str) -> Result<Self, FormatError> {
        let name = text.to_ascii_lowercase().replace('-', "_");
        let role = Self::ALL.into_iter().find(|role| role.name() == name);
        let expected = "viewer, analyst, sensor_owner, operator or admin";
        role.ok_or_else(|| FormatError::expected("role", expected, text))
    }
}

written_as_text!(Role);

/// An active operator or API key, with what it may do.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Principal {
    /// The operator, or the key's owner.
    pub operator: Id,
    /// The role in force.
    pub role: Role,
    /// The one source that the key is limited to.
    pub source: Option<Id>,
    /// The labels of the sensors that the operator's groups manage.
    pub labels: BTreeSet<Label>,
}

impl Principal {
    /// Checks that the actor has at least `role`, and is not limited to a source.
    pub fn require(&self, role: Role) -> Result<(), Violation> {
        self.keep_to(None)?;
        self.hold(role)
    }

    /// Checks that the actor may record events for `source`.
    pub fn require_source(&self, source: &Id) -> Result<(), Violation> {
        self.keep_to(Some(source))?;
        self.hold(Role::Operator)
    }

    fn keep_to(&self, source: Option<&Id>) -> Result<(), Violation> {
        match &self.source {
            Some(own) if Some(own) != source => {
                let found = source.map_or("another use".into(), |id| format!("one of source:{id}"));
                Err(API_KEY_KEEPS_TO_SOURCE.broken(format!("an event of source:{own}"), found))
            }
            _ => Ok(()),
        }
    }

    fn hold(&self, role: Role) -> Result<(), Violation> {
        if self.role < role {
            return Err(ACTOR_HAS_ROLE.broken(format!("the role {role}"), self.role).saying(
                "This requires {expected}, and yours is {found}. Ask an admin for that role.",
            ));
        }
        Ok(())
    }
}
