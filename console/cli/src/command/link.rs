//! Parses an approver's link, which may have been wrapped or quoted by mail or chat.

use std::path::Path;

use anyhow::{Context, Result};
use sigledger_core::{Digest, Id, text};
use sigledger_host as host;

const ROUTE: &str = "/approve/";
const MAC_DIGITS: usize = 64;

pub(super) struct Link {
    /// The console's URL.
    pub(super) url: String,
    pub(super) path: String,
    /// The id of the command that the link is for.
    pub(super) command: Id,
    /// The digest of the command's manifest.
    pub(super) manifest: Digest,
}

impl Link {
    /// Parses a link, or reads it from standard input if `given` is `-`. An error never quotes the
    /// link, because anyone who has the link can read the script.
    pub(super) fn read(given: &str) -> Result<Self> {
        let link = match given {
            "-" => {
                let input = host::read_text(Path::new(given));
                Self::parse(&input.context("cannot read the link from standard input")?)
            }
            _ => Self::parse(given),
        };
        link.context(
            "this is not a whole approval link, which looks like \
             https://CONSOLE/approve/ID-DIGEST-EXPIRY-CODE; was it cut short or changed on the way?",
        )
    }

    fn parse(pasted: &str) -> Option<Self> {
        let word = text::word(pasted);
        let word = word.split(['?', '#']).next()?;
        let word = word.trim_matches(|c: char| !c.is_ascii_alphanumeric());
        let (url, token) = word.rsplit_once(ROUTE)?;
        let (signed, mac) = token.rsplit_once('-')?;
        let (command, expiry) = signed.rsplit_once('-')?;
        let (command, manifest) = command.rsplit_once('-')?;
        let is_hex = |digits: &str| digits.bytes().all(|b| b.is_ascii_hexdigit());
        (mac.len() == MAC_DIGITS && is_hex(mac) && is_hex(expiry)).then_some(())?;
        Some(Self {
            url: url.into(),
            path: format!("{ROUTE}{token}"),
            command: command.parse().ok()?,
            manifest: Digest::from_hex(manifest).ok()?,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_link_survives_mail_and_one_that_is_cut_is_refused() {
        let path = format!("/approve/5d41-{0}-19b-{0}", "a".repeat(64));
        let whole = format!("https://a.example/ledger{path}");
        let folded = format!("{}\r\n  {}\n", &whole[..50], &whole[50..]);
        for pasted in
            [format!("<{whole}>."), format!("\"{whole}/\""), format!("{whole}?a=b"), folded]
        {
            let link = Link::parse(&pasted).unwrap();
            assert_eq!((link.url.as_str(), &link.path), ("https://a.example/ledger", &path));
            assert_eq!(link.command.as_str(), "5d41");
        }
        for bad in [&whole[..whole.len() - 1], "5d41", ""] {
            assert!(Link::parse(bad).is_none(), "{bad}");
        }
    }
}
