//! The enrollment token, and its encoding as one string.

use std::str::FromStr;

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use sigledger_core::{Digest, FormatError, Id, SecretKey, Vkey, text};
use zeroize::Zeroizing;

const PREFIX: &str = "slt1_";
const CHECKSUM_BYTES: usize = 4;

/// Everything that a new sensor needs to find its console, recognize it, and be admitted.
///
/// A token is written as `slt1_` followed by unpadded URL-safe base64 of these parts: the seed, the
/// CA's fingerprint, the URLs separated by spaces, a newline, and the vkey. A token that is bound
/// to a sensor then has another newline and that sensor's id. Last come the first four bytes of the
/// SHA-256 of all the earlier parts.
#[derive(Clone, Debug)]
pub struct EnrollmentToken {
    /// The secret key that signs the request to enroll.
    pub key: SecretKey,
    /// Each console's sensor listener, as `https://host:port`.
    pub urls: Vec<String>,
    /// The fingerprint of the CA that the console's certificate must come from.
    pub ca: Digest,
    /// The key that must sign every receipt.
    pub vkey: Vkey,
    /// The sensor whose record the enrolling machine takes over, if the token is bound to one.
    pub sensor: Option<Id>,
}

impl EnrollmentToken {
    /// Encodes the token as one string, which includes the secret key.
    pub fn reveal(&self) -> String {
        let sensor = self.sensor.as_ref().map(|id| format!("\n{id}")).unwrap_or_default();
        let public = format!("{}\n{}{sensor}", self.urls.join(" "), self.vkey);
        let mut bytes = Zeroizing::new([self.key.seed(), &self.ca.0, public.as_bytes()].concat());
        let checksum = Digest::of(&bytes);
        bytes.extend(&checksum.0[..CHECKSUM_BYTES]);
        format!("{PREFIX}{}", BASE64_URL_SAFE_NO_PAD.encode(&*bytes))
    }
}

/// Parses a pasted token, which may be wrapped or quoted. Errors never show any part of it.
impl FromStr for EnrollmentToken {
    type Err = FormatError;

    fn from_str(pasted: &str) -> Result<Self, FormatError> {
        let refuse = |problem| FormatError::new("enrollment token", problem);
        let word = Zeroizing::new(text::word(pasted));
        let encoded = word.strip_prefix(PREFIX).ok_or_else(|| match word.is_empty() {
            true => refuse("it is empty; make one with `sigledger token create`"),
            false => refuse("it does not start with slt1_; make one with `sigledger token create`"),
        })?;
        let read = || {
            let bytes = Zeroizing::new(BASE64_URL_SAFE_NO_PAD.decode(encoded).ok()?);
            let (bytes, checksum) = bytes.split_last_chunk::<CHECKSUM_BYTES>()?;
            Digest::of(bytes).0.starts_with(checksum).then_some(())?;
            let (seed, rest) = bytes.split_first_chunk()?;
            let (ca, public) = rest.split_first_chunk()?;
            let mut lines = std::str::from_utf8(public).ok()?.splitn(3, '\n');
            let urls = lines.next()?.split(' ').map(str::to_owned).collect();
            let vkey = lines.next()?.parse().ok()?;
            let sensor = lines.next().map(str::parse).transpose().ok()?;
            Some(Self { key: SecretKey::from_seed(seed), urls, ca: Digest(*ca), vkey, sensor })
        };
        read().ok_or_else(|| refuse("it is cut short or mistyped; copy the whole of it again"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn token() -> String {
        let key = SecretKey::from_seed(&[1; 32]);
        let vkey = Vkey::new("example.com/l", SecretKey::from_seed(&[2; 32]).public()).unwrap();
        let (urls, sensor) = (vec!["https://c:8443".into(), "https://d".into()], "s".parse().ok());
        EnrollmentToken { key, urls, ca: Digest([3; 32]), vkey, sensor }.reveal()
    }

    #[test]
    fn a_token_survives_wrapping_and_quotes() {
        let token = token();
        let pasted = format!("  \"{}\r\n  {}\"\n", &token[..76], &token[76..]);
        assert_eq!(pasted.parse::<EnrollmentToken>().unwrap().reveal(), token);
    }

    #[test]
    fn a_cut_or_mistyped_token_is_refused_without_being_shown() {
        let token = token();
        for at in PREFIX.len()..token.len() {
            let other = if &token[at..=at] == "A" { "B" } else { "A" };
            for bad in [token[..at].to_owned(), [&token[..at], other, &token[at + 1..]].concat()] {
                let error = bad.parse::<EnrollmentToken>().unwrap_err().to_string();
                assert!(error.contains("cut short or mistyped") && !error.contains(&token[5..15]));
            }
        }
    }
}
