//! Records who created something that gives access, so that the access can end when they leave.

use serde::{Deserialize, Serialize};

use crate::{Actor, Id};

/// The person who created an API key, a token, a command, an approval or an invitation.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Maker {
    /// The operator, or the owner of the API key that was used.
    pub operator: Id,
    /// The credential that the operator authenticated with.
    pub credential: Credential,
}

/// The credential that an operator acted with.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Credential {
    /// The operator ran a command on the console's host, for an account that could not sign in.
    Host,
    /// The operator had signed in.
    SignIn,
    /// The operator used the API key with this id.
    ApiKey(Id),
}

impl Maker {
    /// The API key that was used, if one was.
    pub fn api_key(&self) -> Option<&Id> {
        if let Credential::ApiKey(key) = &self.credential { Some(key) } else { None }
    }

    /// The actor of the entry that made the thing.
    pub fn actor(&self) -> Actor {
        self.api_key().cloned().map_or(Actor::Operator(self.operator.clone()), Actor::ApiKey)
    }
}
