//! One YAML file of a pack, and the checks that need no other file.

use std::fmt::Display;

use serde::de::IgnoredAny;
use serde::{Deserialize, Serialize};
use sigledger_core::policy::{FileDigest, FileName};
use sigledger_core::{Digest, PublicKey, Signature, text};
use utoipa::ToSchema;

use super::yaml::MAX_FILE_BYTES;

/// One YAML file, with its `.sig`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct File {
    /// The name.
    pub name: FileName,
    /// The exact bytes, in base64.
    #[serde(with = "in_base64")]
    #[schema(value_type = String)]
    pub content: Vec<u8>,
    /// What its `.sig` holds.
    pub sig: Option<Signature>,
}

/// What is wrong with a pack, and in which file.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{file}: {problem}")]
pub struct PackError {
    file: String,
    problem: String,
}

impl PackError {
    /// Makes an error whose file name and problem are escaped and shortened, so that they are safe
    /// to print.
    pub(super) fn new(file: impl Display, problem: impl Display) -> Self {
        let show = |text: String| text::visible(&text).chars().take(400).collect();
        Self { file: show(file.to_string()), problem: show(problem.to_string()) }
    }
}

impl File {
    /// Returns the file's name and the digest of its content.
    pub fn digest(&self) -> FileDigest {
        FileDigest { name: self.name.clone(), digest: Digest::of(&self.content) }
    }

    /// Checks that the file is valid YAML within the limits. It may hold several documents.
    pub fn check_yaml(&self) -> Result<(), PackError> {
        let refuse = |problem: &dyn Display| PackError::new(&self.name, problem);
        if self.content.len() > MAX_FILE_BYTES {
            return Err(refuse(&"it is larger than 1 MiB"));
        }
        let yaml = text::decode(&self.content).map_err(|error| refuse(&error.problem()))?;
        let documents = super::yaml::read::<IgnoredAny>(&yaml);
        documents.map(drop).map_err(|error| refuse(&format!("invalid YAML: {error}")))
    }

    /// Checks that `key` signed these bytes under this name.
    pub fn check_signature(&self, key: PublicKey) -> Result<(), PackError> {
        let Some(sig) = &self.sig else {
            return Err(PackError::new(
                &self.name,
                format!("it is unsigned: {}.sig is missing", self.name),
            ));
        };
        let signed = |bytes: &[u8]| key.verifies(&self.name.context(), bytes, sig);
        if signed(&self.content) {
            return Ok(());
        }
        let otherwise = format!(
            "its signature does not hold: it was changed or renamed, or key {} did not sign it",
            key.id()
        );
        Err(PackError::new(&self.name, self.explain_resave(signed).unwrap_or(&otherwise)))
    }

    /// Returns an explanation if the signature is valid for this text with other line ends or
    /// another encoding, which happens when an editor or Git saves the file again.
    fn explain_resave(&self, signed: impl Fn(&[u8]) -> bool) -> Option<&'static str> {
        let lf = text::decode(&self.content).ok()?;
        let bom = if self.content.starts_with("\u{feff}".as_bytes()) { "\u{feff}" } else { "" };
        let signed_with = |bom: &str| {
            [&lf, &lf.replace('\n', "\r\n")]
                .iter()
                .any(|text| signed(format!("{bom}{text}").as_bytes()))
        };
        if str::from_utf8(&self.content).is_ok() && !self.content.contains(&0) && signed_with(bom) {
            return Some(
                "its line ends changed after it was signed (LF and CRLF differ). Restore them, \
                 and keep Git from converting them with `* -text` in .gitattributes",
            );
        }
        (signed_with("") || signed_with("\u{feff}"))
            .then_some("its encoding or byte order mark changed after it was signed; restore it")
    }
}

mod in_base64 {
    use base64::prelude::{BASE64_STANDARD, Engine};
    use serde::{Deserialize, Deserializer, Serializer, de};

    pub(super) fn serialize<S: Serializer>(bytes: &[u8], to: S) -> Result<S::Ok, S::Error> {
        to.serialize_str(&BASE64_STANDARD.encode(bytes))
    }

    pub(super) fn deserialize<'de, D: Deserializer<'de>>(from: D) -> Result<Vec<u8>, D::Error> {
        BASE64_STANDARD.decode(String::deserialize(from)?).map_err(de::Error::custom)
    }
}
