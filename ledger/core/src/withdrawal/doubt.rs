//! The reasons for ending what one person, or one credential, has made.

use serde::{Deserialize, Serialize};

use crate::access::Role;
use crate::{Id, Reason, Subject};

/// A reason to end what was made by one person, or with one credential.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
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
    pub(super) fn operator(&self) -> Option<&Id> {
        match self {
            Self::Departure { operator, .. }
            | Self::SignInReset(operator)
            | Self::OperatorCompromised(operator) => Some(operator),
            Self::ApiKeyCompromised(_) => None,
        }
    }

    pub(super) fn cause(&self) -> Cause {
        match self {
            Self::Departure { role: None, .. } => Cause::Left,
            Self::Departure { .. } => Cause::Demoted,
            Self::SignInReset(_) => Cause::SignInReset,
            Self::OperatorCompromised(_) | Self::ApiKeyCompromised(_) => Cause::Compromised,
        }
    }

    pub(super) fn is_compromise(&self) -> bool {
        self.cause() == Cause::Compromised
    }

    /// The reason that is recorded in each revocation that this doubt causes.
    pub(super) fn reason(&self) -> Option<Reason> {
        let what_happened = match self.cause() {
            Cause::Left => "who has left",
            Cause::Demoted => "who has lost the role to make it",
            Cause::SignInReset => "whose sign-in was reset",
            Cause::Compromised => "which was compromised",
        };
        format!("it came from {}, {what_happened}", self.subject()).parse().ok()
    }
}
