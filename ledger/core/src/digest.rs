//! Hashes that name things, and strict parsers for hex, base64 and decimal text.

use std::fmt;
use std::str::FromStr;

use base64::prelude::{BASE64_STANDARD, Engine};
use sha2::{Digest as _, Sha256};

use crate::FormatError;

macro_rules! hex_digest {
    ($(#[$doc:meta])* $name:ident, $what:literal, $prefix:literal, $hash:expr) => {
        $(#[$doc])*
        #[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub struct $name(pub [u8; 32]);

        impl $name {
            /// Hashes the bytes.
            pub fn of(bytes: &[u8]) -> Self {
                Self($hash(bytes).into())
            }

            /// The 64 hex digits, without a prefix.
            pub fn hex(&self) -> String {
                hex::encode(self.0)
            }

            /// Parses 64 hex digits that have no prefix.
            pub fn from_hex(text: &str) -> Result<Self, FormatError> {
                from_hex($what, "", text).map(Self)
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                let mut digits = [0; 64];
                f.write_str($prefix)?;
                f.write_str(base16ct::lower::encode_str(&self.0, &mut digits).map_err(|_| fmt::Error)?)
            }
        }

        impl FromStr for $name {
            type Err = FormatError;

            fn from_str(text: &str) -> Result<Self, FormatError> {
                from_hex($what, $prefix, text).map(Self)
            }
        }

        written_as_text!($name);
    };
}

hex_digest! {
    /// A digest that a person can recompute, written `sha256:<hex>`.
    Digest, "digest", "sha256:", Sha256::digest
}

hex_digest! {
    /// The address of a blob, written `blake3:<hex>`.
    BlobRef, "blob address", "blake3:", blake3::hash
}

hex_digest! {
    /// The BLAKE3 of an entry's body, which the next entry holds as `prev`.
    Link, "link", "", blake3::hash
}

/// Reads exactly `N` bytes of lower-case hex after `prefix`.
pub(crate) fn from_hex<const N: usize>(
    what: &'static str,
    prefix: &str,
    text: &str,
) -> Result<[u8; N], FormatError> {
    let mut bytes = [0; N];
    let digits = text.strip_prefix(prefix).filter(|digits| digits.len() == 2 * N);
    // This decoder has no branches, so random digits cause no branch mispredictions.
    match digits.map(|digits| base16ct::lower::decode(digits, &mut bytes).is_ok()) {
        Some(true) => Ok(bytes),
        _ => Err(FormatError::expected(what, format!("{prefix}<{} hex digits>", 2 * N), text)),
    }
}

/// Reads exactly `N` bytes of standard, padded base64 with no spare bits.
pub(crate) fn from_base64<const N: usize>(
    what: &'static str,
    text: &str,
) -> Result<[u8; N], FormatError> {
    let bytes = BASE64_STANDARD.decode(text).ok().and_then(|bytes| bytes.try_into().ok());
    bytes.ok_or_else(|| FormatError::expected(what, format!("{N} bytes in base64"), text))
}

/// Reads a decimal number with no sign and no leading zero.
pub(crate) fn from_decimal(what: &'static str, text: &str) -> Result<u64, FormatError> {
    let number = text.parse::<u64>().ok().filter(|_| text == "0" || !text.starts_with(['0', '+']));
    number.ok_or_else(|| FormatError::expected(what, "a plain decimal number", text))
}
