//! The API's types for passkeys. WebAuthn's own structures are sent in the JSON forms that WebAuthn
//! Level 3 defines.

use serde::{Deserialize, Serialize};
use serde_json::Value;
use sigledger_core::{Id, Name, Timestamp};
use utoipa::ToSchema;

use crate::access::Confirmation;

/// The body of `POST /api/v1/account/passkeys/challenge`.
#[derive(Clone, Serialize, Deserialize, ToSchema)]
pub struct NewPasskey {
    /// Who is asking.
    #[serde(flatten)]
    pub confirmation: Confirmation,
    /// What to call it.
    pub name: Name,
}

/// A challenge.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct PasskeyOptions {
    /// For `PublicKeyCredential.parseCreationOptionsFromJSON`, or `parseRequestOptionsFromJSON`.
    #[schema(value_type = Object)]
    pub options: Value,
}

/// An authenticator's answer to a challenge.
#[derive(Clone, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct PasskeyAnswer {
    /// What `PublicKeyCredential.toJSON` gives.
    #[schema(value_type = Object)]
    pub credential: Value,
}

/// The body of `POST /api/v1/account/passkeys/{passkey}/rename`.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct PasskeyName {
    /// What to call it from now on.
    pub name: Name,
}

/// An item of a list of passkeys.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct PasskeyView {
    /// The id.
    pub id: Id,
    /// The name, or null if its blob is withheld.
    pub name: Option<Name>,
    /// When it was added.
    pub added_at: Timestamp,
}
