//! Statements: claims inside an entry that are signed by someone other than the ledger key.

use serde::de::{DeserializeOwned, Error as _};
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use serde_json::Value;

use crate::json::{self, Json};
use crate::rules::{STATEMENT_ORIGIN, STATEMENT_SIGNATURE, Violation};
use crate::{FormatError, PublicKey, SecretKey, Signature};

const CONTEXT: &str = "sigledger-statement-v1\n";

/// The fields of one kind of claim, apart from `kind` and `origin`.
pub trait Claim: Serialize + DeserializeOwned {
    /// The claim's `kind`.
    const KIND: &'static str;
}

/// A signed claim. Its signature is checked while it is parsed, which a replay does on all cores.
/// [`Statement::open`] uses the stored result.
#[derive(Clone, Debug)]
pub struct Statement<C> {
    written: RawStatement,
    origin: String,
    claim: C,
    is_valid: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct RawStatement {
    claim: Json,
    key: PublicKey,
    sig: Signature,
}

impl RawStatement {
    fn is_valid(&self) -> bool {
        self.key.verifies(CONTEXT, json::canonical(&self.claim.0).as_bytes(), &self.sig)
    }
}

impl<C: Claim> Statement<C> {
    /// Signs a claim for the ledger whose first entry names `origin`.
    pub fn sign(claim: C, origin: &str, key: &SecretKey) -> Self {
        let sig = key.sign(CONTEXT, json::canonical(&Self::fields(&claim, origin)).as_bytes());
        Self::assemble(claim, origin, key.public(), sig)
    }

    /// Joins a claim and a signature that was made elsewhere. [`Self::open`] reports whether the
    /// signature is valid.
    pub fn assemble(claim: C, origin: &str, key: PublicKey, sig: Signature) -> Self {
        let written = RawStatement { claim: Json(Self::fields(&claim, origin)), key, sig };
        Self { is_valid: written.is_valid(), written, origin: origin.to_owned(), claim }
    }

    /// The whole claim, with its `kind` and `origin`.
    pub fn fields(claim: &C, origin: &str) -> Value {
        let mut fields = json::to_value(claim);
        if let Value::Object(fields) = &mut fields {
            fields.insert("kind".into(), C::KIND.into());
            fields.insert("origin".into(), origin.into());
        }
        fields
    }

    /// Reads a whole claim back, and returns it with its origin.
    pub fn read_fields(fields: &Value) -> Result<(C, String), FormatError> {
        let refuse = |problem: &str| FormatError::new("claim", problem);
        let mut fields = fields.as_object().cloned().unwrap_or_default();
        if fields.remove("kind").is_none_or(|kind| kind != C::KIND) {
            return Err(refuse(&format!("expected a claim of kind {}", C::KIND)));
        }
        let Some(Value::String(origin)) = fields.remove("origin") else {
            return Err(refuse("missing field `origin`"));
        };
        Ok((json::exact(&fields.into()).map_err(|error| refuse(error.problem()))?, origin))
    }

    /// The exact bytes to sign, for a signer outside this program such as OpenSSL.
    pub fn message(claim: &C, origin: &str) -> String {
        format!("{CONTEXT}{}", json::canonical(&Self::fields(claim, origin)))
    }

    /// The signature.
    pub fn signature(&self) -> Signature {
        self.written.sig
    }

    /// The key that the statement names as its signer.
    pub fn key(&self) -> PublicKey {
        self.written.key
    }

    /// Returns the claim, if [`Self::key`] signed it for this ledger. The caller checks that it is
    /// the right key.
    pub fn open(&self, origin: &str) -> Result<&C, Violation> {
        if !self.is_valid {
            let expected = format!("a signature of the {} claim by {}", C::KIND, self.key());
            return Err(STATEMENT_SIGNATURE.broken(expected, "one that does not hold"));
        }
        STATEMENT_ORIGIN.same(origin, &self.origin)?;
        Ok(&self.claim)
    }

    /// The claim as written, for showing and indexing. Base no decision on it.
    pub fn unverified(&self) -> &C {
        &self.claim
    }
}

/// The key of a statement of any kind, if that key signed it for this ledger.
pub fn signer_of(statement: &Value, origin: &str) -> Option<PublicKey> {
    let written = RawStatement::deserialize(statement).ok()?;
    (written.claim.0["origin"] == origin && written.is_valid()).then_some(written.key)
}

impl<C> Serialize for Statement<C> {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        self.written.serialize(to)
    }
}

impl<'de, C: Claim> Deserialize<'de> for Statement<C> {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        let written = RawStatement::deserialize(from)?;
        let (claim, origin) = Self::read_fields(&written.claim.0)
            .map_err(|error| D::Error::custom(error.problem()))?;
        Ok(Self { is_valid: written.is_valid(), written, origin, claim })
    }
}
