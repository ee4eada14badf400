//! The types with which a sensor gets access when it cannot use its certificate: recovery, access
//! tokens, and the list of CAs.

use serde::{Deserialize, Serialize};
use sigledger_core::tree::Hash;
use sigledger_core::{Claim, Digest, Id, Receipt, Statement};
use utoipa::ToSchema;

use super::RenewRequest;

/// A sensor's claim, signed with its identity key, that it is present now and holds this
/// certificate. It is not logged.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct PresenceClaim {
    /// The console's fresh challenge.
    pub nonce: Id,
    /// The fingerprint of the sensor's certificate, or zeros if it is still a request and has none.
    pub certificate: Digest,
}

impl Claim for PresenceClaim {
    const KIND: &'static str = "sensor.presence";
}

/// Asks to renew a certificate that has expired, or whose CA is retired.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct RecoverRequest {
    /// The renewal.
    pub renewal: RenewRequest,
    /// The proof of the identity key.
    #[schema(value_type = Object)]
    pub presence: Statement<PresenceClaim>,
}

/// Asks for the entry that denied, revoked or replaced this identity.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
pub struct Inquiry {
    /// The size of the newest checkpoint that the sensor has seen.
    pub seen: u64,
    /// The proof of the identity key, from a sensor that presents no certificate.
    #[serde(default)]
    #[schema(value_type = Option<Object>)]
    pub presence: Option<Statement<PresenceClaim>>,
}

/// Asks for an access token. It comes with a DPoP proof by the identity key.
#[derive(Clone, Serialize, Deserialize, ToSchema)]
#[serde(tag = "grant_type", rename_all = "snake_case")]
pub enum TokenRequest {
    /// Shows that the sensor holds the key of a valid certificate, which counts as using that
    /// certificate. It gets a new refresh token too.
    Certificate {
        /// A PKCS#10 request in PEM by that key, whose common name is a fresh nonce.
        csr: String,
    },
    /// Uses a refresh token, whose life then starts again.
    RefreshToken {
        /// The refresh token.
        refresh_token: String,
    },
}

/// The answer to a [`TokenRequest`].
#[derive(Clone, Serialize, Deserialize, ToSchema)]
pub struct Tokens {
    /// The access token, which is sent in `Authorization: DPoP`.
    pub access_token: String,
    /// The type of the token, which is always `DPoP`.
    pub token_type: String,
    /// How many seconds the access token works for.
    pub expires_in: u64,
    /// The token with which the sensor gets its next access token.
    pub refresh_token: String,
}

/// Every CA that the ledger has had, with its proofs. All the receipts have the same checkpoint.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Authorities {
    /// The value of [`super::News::cas`] at this checkpoint.
    pub cursor: u64,
    /// The checkpoint.
    pub checkpoint: String,
    /// The proof that the checkpoint extends the one that the sensor has seen.
    pub consistency: Vec<Hash>,
    /// The CAs. The one that was activated last issues certificates, the console's own too.
    pub cas: Vec<Authority>,
}

/// One CA.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Authority {
    /// The CA's certificate, in PEM.
    pub certificate: String,
    /// The receipt of the CA's `ca.created`.
    pub created: Receipt,
    /// The receipt of the CA's last `ca.activated`.
    pub activated: Option<Receipt>,
    /// The receipt of the CA's `ca.retired`.
    pub retired: Option<Receipt>,
}
