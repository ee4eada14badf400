//! Approvers' links. A link holds a command's id, the digest of its manifest and an expiry,
//! protected by a MAC, so nothing is stored for it. The approver's tool checks the digest, so that
//! one link can never show two different commands.

use sigledger_api::command::Link;
use sigledger_core::approval::{Command, MAX_APPROVAL_TIME};
use sigledger_core::{Id, Timestamp};
use sigledger_runtime::callers::Operator;
use sigledger_runtime::http::{Answer, Refusal};
use sigledger_runtime::{Runtime, names};

use super::views;

/// Makes a link that works for seven days after `from`.
pub(crate) fn make(runtime: &Runtime, command: &Command, from: Timestamp) -> Link {
    let expires_at = from + MAX_APPROVAL_TIME;
    let signed =
        format!("{}-{}-{:x}", command.manifest.command, command.digest.hex(), expires_at.millis());
    Link {
        path: format!("/approve/{signed}-{}", runtime.credentials.hash(&["link", &signed])),
        expires_at,
    }
}

/// Checks a link, and returns the id of its command.
pub(crate) fn open(runtime: &Runtime, link: &str, now: Timestamp) -> Answer<Id> {
    let read = || {
        let (signed, mac) = link.rsplit_once('-')?;
        // `blake3::Hash` compares in constant time.
        (runtime.credentials.hash(&["link", signed]) == blake3::Hash::from_hex(mac).ok()?)
            .then_some(())?;
        let (command, millis) = signed.rsplit_once('-')?;
        let (command, _digest) = command.rsplit_once('-')?;
        Some((command.parse().ok()?, Timestamp::from_millis(u64::from_str_radix(millis, 16).ok()?)))
    };
    match read() {
        Some((command, expires_at)) if now < expires_at => Ok(command),
        Some((_, expired)) => Err(Refusal::forbidden(
            "link_expired",
            format!("The link expired at {expired}. Ask for a new one."),
        )),
        None => {
            Err(Refusal::not_found("This is not a link that this console made. Is it cut short?"))
        }
    }
}

/// Returns a new link for the approvers of a command.
pub(crate) fn fresh(runtime: &Runtime, _: &Operator, command: &str) -> Answer<Link> {
    let (view, now) = runtime.read()?;
    Ok(make(runtime, views::find(&view, &names::one(&view, now, "command", command)?)?, now))
}
