//! Ids, and the short texts that people give to things.

use std::fmt;
use std::str::FromStr;

use crate::text::is_hidden;
use crate::{Digest, FormatError};

checked_text! {
    /// The id of a subject or an actor, without its kind.
    Id, "id", "1 to 128 of the characters A-Z a-z 0-9 . _ -", is_id
}

checked_text! {
    /// The thing whose trust an entry changes, written `kind:id`.
    Subject, "subject", "kind:id",
    |text| text.split_once(':').is_some_and(|(kind, id)| is_id(kind) && is_id(id))
}

checked_text! {
    /// One short line that is safe to show: no control, bidirectional or zero-width character.
    Name, "name", "1 to 255 bytes with no control character and no space at either end",
    |text| (1..=255).contains(&text.len()) && text.trim_matches(' ') == text
        && !text.chars().any(is_hidden)
}

checked_text! {
    /// Why someone acted, in their own words. It may hold any character: escape it to show it.
    Reason, "reason", "1 to 2000 bytes", |text| (1..=2000).contains(&text.len())
}

pub(crate) fn is_id(text: &str) -> bool {
    (1..=128).contains(&text.len())
        && text.bytes().all(|b| b.is_ascii_alphanumeric() || b"._-".contains(&b))
}

/// Makes an id from the first 16 hex digits of a fingerprint.
impl From<Digest> for Id {
    fn from(fingerprint: Digest) -> Self {
        Self(fingerprint.hex()[..16].into())
    }
}

impl Subject {
    /// The subject `ledger:self`, which stands for the ledger itself.
    pub fn ledger() -> Self {
        Self("ledger:self".into())
    }

    pub(crate) fn new(kind: &'static str, id: &Id) -> Self {
        Self(format!("{kind}:{id}").into())
    }

    /// The part before the colon.
    pub fn kind(&self) -> &str {
        self.0.split_once(':').map_or("", |(kind, _)| kind)
    }

    /// The part after the colon.
    pub fn id(&self) -> Id {
        Id(self.0.split_once(':').map_or("", |(_, id)| id).into())
    }
}

/// Who caused an event.
#[derive(Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Actor {
    /// The console acting by itself, written `system:console`.
    Console,
    /// A person whom the console authenticated.
    Operator(Id),
    /// The holder of an API key that the console authenticated.
    ApiKey(Id),
    /// A sensor, which also signs a statement of its own.
    Sensor(Id),
    /// The holder of an approver key.
    Approver(Id),
}

impl fmt::Display for Actor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Console => f.write_str("system:console"),
            Self::Operator(id) => write!(f, "operator:{id}"),
            Self::ApiKey(id) => write!(f, "api_key:{id}"),
            Self::Sensor(id) => write!(f, "sensor:{id}"),
            Self::Approver(id) => write!(f, "approver:{id}"),
        }
    }
}

impl FromStr for Actor {
    type Err = FormatError;

    fn from_str(text: &str) -> Result<Self, FormatError> {
        match text.split_once(':') {
            Some(("system", "console")) => Ok(Self::Console),
            Some(("operator", id)) => id.parse().map(Self::Operator),
            Some(("api_key", id)) => id.parse().map(Self::ApiKey),
            Some(("sensor", id)) => id.parse().map(Self::Sensor),
            Some(("approver", id)) => id.parse().map(Self::Approver),
            _ => {
                let kinds = "system:console, or operator, api_key, sensor or approver with an id";
                Err(FormatError::expected("actor", kinds, text))
            }
        }
    }
}

written_as_text!(Actor);
