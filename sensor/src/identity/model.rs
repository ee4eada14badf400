//! One identity, and the stages that it goes through.

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};
use sigledger_core::fleet::Certificate;
use sigledger_core::tree::Head;
use sigledger_core::{Id, Name, Receipt, SecretKey, Timestamp};
use zeroize::Zeroizing;

use super::key::{CertificateKey, KeyType, random_key};
use crate::ledger::{KnownLedger, ReceiptChecker};

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Identity {
    /// The id of the token that this identity enrolls with, or of the earlier identity key that
    /// vouched for it. It is not secret, and no two identities in a folder share it.
    pub(crate) token: Id,
    pub(crate) name: Name,
    /// The key that signs this identity's claims. State versions 1 and 2 call it `identity`.
    #[serde(with = "pem", alias = "identity")]
    pub(crate) key: SecretKey,
    /// The id of the earlier sensor whose record this identity has taken over, if any.
    #[serde(default)]
    pub(crate) record: Option<Id>,
    #[serde(default)]
    pub(crate) key_type: KeyType,
    /// The number of the last claim. The request to enroll is claim 1.
    claims: u64,
    pub(crate) stage: Stage,
    /// A renewal that has begun, and that the console may already have logged.
    pub(crate) renewal: Option<Renewal>,
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Stage {
    /// The identity has no certificate yet. Once the request is `sent`, the console may have logged
    /// it, so its name and key can no longer change.
    Requesting {
        key: CertificateKey,
        sent: bool,
    },
    Enrolled(Box<Credentials>),
    Denied {
        why: String,
    },
    Revoked {
        why: String,
    },
    /// Another identity has replaced this one, in the ledger or in this folder.
    Replaced {
        why: String,
    },
}

/// The error for an identity that was denied, revoked or replaced. The sensor exits with status 3.
#[derive(Debug)]
pub(crate) struct Ended {
    /// The word that `status` prints.
    pub(crate) code: &'static str,
    why: String,
}

/// A certificate that the ledger has logged, and its private key.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Credentials {
    pub(crate) key: CertificateKey,
    pub(crate) pem: String,
    pub(crate) ca_pem: String,
    /// The ledger's description of the certificate.
    pub(crate) certificate: Certificate,
    /// The time of the certificate's entry. The certificate's own start time is backdated.
    pub(crate) issued_at: Timestamp,
    pub(crate) receipt: Receipt,
    /// The refresh token, in token mode. It is stored with the certificate so that a new
    /// certificate starts without one, and must be shown to the console.
    #[serde(default)]
    pub(crate) refresh_token: Option<Zeroizing<String>>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Renewal {
    pub(crate) key: CertificateKey,
    pub(crate) seq: u64,
    /// The number of the newest operator's request to renew that the sensor knew of when this
    /// renewal began.
    #[serde(default)]
    pub(crate) generation: u64,
}

impl Identity {
    /// Generates an identity that no console has heard of.
    pub(crate) fn new(token: Id, name: Name, key_type: KeyType) -> Result<Self> {
        Ok(Self {
            token,
            name,
            key: random_key()?,
            record: None,
            key_type,
            claims: 1,
            stage: Stage::Requesting { key: CertificateKey::generate(key_type)?, sent: false },
            renewal: None,
        })
    }

    pub(crate) fn with_stage(self, stage: Stage) -> Self {
        Self { stage, ..self }
    }

    /// The sensor's id in the ledger.
    pub(crate) fn id(&self) -> Id {
        self.record.clone().unwrap_or_else(|| self.key_id())
    }

    pub(crate) fn key_id(&self) -> Id {
        self.key.public().id()
    }

    /// The certificate and its key, while the identity is enrolled.
    pub(crate) fn credentials(&self) -> Option<&Credentials> {
        match &self.stage {
            Stage::Enrolled(credentials) => Some(credentials),
            _ => None,
        }
    }

    /// Like [`Self::credentials`], but with an error that says why there are none.
    pub(crate) fn enrolled(&self) -> Result<&Credentials> {
        self.stage.check_not_ended()?;
        self.credentials()
            .context("this sensor has not finished enrolling; run `sigledger-sensor enroll` first")
    }

    /// Takes the next claim number. Save the state before the claim is sent.
    pub(crate) fn next_claim(&mut self) -> u64 {
        self.claims += 1;
        self.claims
    }

    /// A checker for receipts about this identity. `head` is the checkpoint that they came with, or
    /// `None` for stored receipts.
    pub(crate) fn checker(&self, ledger: &KnownLedger, head: Option<Head>) -> ReceiptChecker {
        ReceiptChecker {
            vkey: ledger.vkey.clone(),
            retired: ledger.retired.clone(),
            recoveries: ledger.recoveries.clone(),
            sensor: self.id(),
            identity: self.record.as_ref().map(|_| self.key_id()),
            token: self.token.clone(),
            head,
        }
    }
}

impl Credentials {
    /// Whether the certificate has expired by `now`, or its CA is known to be retired.
    pub(crate) fn has_lapsed(&self, ledger: &KnownLedger, now: Timestamp) -> bool {
        now >= self.certificate.not_after || ledger.cas.is_retired(&self.certificate.issuer)
    }
}

impl Stage {
    pub(crate) fn check_not_ended(&self) -> Result<(), Ended> {
        let (code, what, why) = match self {
            Self::Denied { why } => ("denied", "this sensor's request was denied", why),
            Self::Revoked { why } => ("revoked", "this sensor was revoked", why),
            Self::Replaced { why } => ("replaced", "this sensor's identity was replaced", why),
            Self::Requesting { .. } | Self::Enrolled(_) => return Ok(()),
        };
        Err(Ended { code, why: format!("{what}: {why}") })
    }
}

impl std::fmt::Display for Ended {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}. To come back, enroll with a new token", self.why.trim_end_matches('.'))
    }
}

impl std::error::Error for Ended {}

/// Serializes a secret key as PEM.
mod pem {
    use serde::{Deserialize, Deserializer, Serializer, de, ser};
    use sigledger_core::SecretKey;
    use zeroize::Zeroizing;

    pub(super) fn serialize<S: Serializer>(key: &SecretKey, to: S) -> Result<S::Ok, S::Error> {
        to.serialize_str(&key.to_pem().map_err(ser::Error::custom)?)
    }

    pub(super) fn deserialize<'de, D: Deserializer<'de>>(from: D) -> Result<SecretKey, D::Error> {
        SecretKey::from_pem(&Zeroizing::<String>::deserialize(from)?).map_err(de::Error::custom)
    }
}
