//! The API's types for ending the access of an operator or an API key, and of all that depends on
//! it.

use serde::{Deserialize, Serialize};
use sigledger_core::access::Role;
use sigledger_core::{Reason, Subject};
use utoipa::{IntoParams, ToSchema};

/// The body of a request to disable an operator, or to revoke an API key.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Revocation {
    /// Why. It goes into the entry, for ever.
    pub reason: Option<Reason>,
    /// Ends everything that it made, and the sign-in of each account that it invited. This also
    /// works on an operator or a key that has been stopped already.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub compromised: bool,
    /// The ids of dependents to spare. It requires the admin role, and each one is an entry.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub keep: Vec<String>,
}

/// The body of a request to reset an operator's second factor, or to remove a provider.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Removal {
    /// Why. It goes into the entry, for ever.
    pub reason: Option<Reason>,
    /// The ids of dependents to spare. Each one is an entry.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub keep: Vec<String>,
}

/// The query of `GET /api/v1/operators/{operator}/dependents`. It names one change at most. With
/// none, the list is of what ends if the operator is disabled.
#[derive(Clone, Debug, Default, Serialize, Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub struct OperatorChange {
    /// List what ends if the operator is given this role.
    pub role: Option<Role>,
    /// List what ends if the operator is invited anew, or has their second factor reset.
    pub sign_in_reset: Option<bool>,
    /// List what ends if the operator is disabled as compromised.
    pub compromised: Option<bool>,
}

/// Something that gives access, and that rests on an operator or an API key.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct DependentView {
    /// Its kind and id, such as `token:3f9a1c0b7d2e4a68`.
    pub subject: Subject,
    /// What it is, in words.
    pub description: String,
    /// Who made it, in words.
    pub made_by: Option<String>,
    /// What the change does to it.
    pub effect: Effect,
}

/// What a change does to a dependent.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Effect {
    /// It ends, unless it is named in `keep`.
    Ends,
    /// It ends, and cannot be kept: an open invitation, or a key that the leaver owns.
    AlwaysEnds,
    /// It stays: the account of another person, who accepted the leaver's invitation.
    Stays,
}
