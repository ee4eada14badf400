//! Sends signatures, and reports or waits for a proposal that needs more.

use std::error::Error;
use std::time::Duration;
use std::{fmt, thread};

use anyhow::{Result, bail};
use serde_json::json;
use sigledger_api::Client;
use sigledger_api::signing::{NewSignatures, ProposalView};
use sigledger_core::Id;
use sigledger_core::signing::{Lacking, ProposalStatus, SshSignature};
use sigledger_core::text::counted;

use crate::output::{self, joined, remark, time};
use crate::session::Session;

pub(super) const PROPOSALS: &str = "/api/v1/proposals";
const FIRST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(2);

/// The error for an action that has been left as a proposal. It has its own exit status.
#[derive(Debug)]
pub(crate) struct Waiting;

impl Session {
    pub(super) fn proposal(&self, id: &Id) -> Result<ProposalView> {
        Ok(self.client.get(&Client::path(PROPOSALS, id.as_str(), ""), &())?)
    }

    /// Sends signatures of a proposal. With none, a draft becomes a proposal for others to sign.
    pub(super) fn send_signatures(&self, id: &Id, all: &[SshSignature]) -> Result<ProposalView> {
        let signatures = all.iter().map(SshSignature::to_armor).collect();
        let path = Client::path(PROPOSALS, id.as_str(), "/sign");
        Ok(self.client.append(&path, &NewSignatures { signatures }, None)?)
    }

    /// Returns the proposal once it is done. While it waits, this says what it lacks, and fails with
    /// [`Waiting`] unless `--wait` was given. `secret` is what the proposal's request makes.
    pub(super) fn until_done(
        &self,
        id: &Id,
        mut proposal: ProposalView,
        secret: Option<&str>,
    ) -> Result<ProposalView> {
        if proposal.status == ProposalStatus::Waiting {
            self.report_waiting(id, &proposal, secret)?;
        }
        let mut pause = FIRST_PAUSE;
        while proposal.status == ProposalStatus::Waiting {
            thread::sleep(pause);
            pause = LONGEST_PAUSE.min(pause * 2);
            match self.client.get(&Client::path(PROPOSALS, id.as_str(), ""), &()) {
                Ok(newer) => proposal = newer,
                // A proposal outlasts a restart of the console.
                Err(error)
                    if error.is_transient() && sigledger_host::now() < proposal.expires_at => {}
                Err(error) => return Err(error.into()),
            }
        }
        match ending(&proposal) {
            Some(ending) => bail!("the proposal {id} {ending}"),
            None => Ok(proposal),
        }
    }

    /// Prints a new token, API key or invitation code, unless it was printed while it had to wait.
    pub(crate) fn print_secret(&self, secret: &str) -> Result<()> {
        if self.signing.has_shown_secret.replace(true) { Ok(()) } else { output::line(secret) }
    }

    fn report_waiting(&self, id: &Id, proposal: &ProposalView, secret: Option<&str>) -> Result<()> {
        let (waits, lacking) = (self.signing.options.wait, proposal.lacking.clone());
        if self.json && !waits {
            output::json(&json!({ "proposal": proposal, "secret": secret }))?;
        } else if let Some(secret) = secret.filter(|_| !self.json) {
            self.print_secret(secret)?;
            remark("Keep this secret. It is shown only once, and works when the proposal is done.");
        }
        let (lacking, until) = (lacking.unwrap_or_default(), time(proposal.expires_at));
        remark(format!("The proposal {id} waits until {until} for {}.", in_words(&lacking)));
        let key = if lacking.new_keys.is_empty() { "" } else { " --signing-key FILE" };
        remark("Each signer runs:");
        remark(format!("  sigledger proposal sign {id}{key}"));
        if waits { Ok(()) } else { Err(Waiting.into()) }
    }
}

/// Says how a proposal has ended without its action being done, if it has.
pub(super) fn ending(proposal: &ProposalView) -> Option<String> {
    Some(match (proposal.status, &proposal.reason) {
        (ProposalStatus::Waiting | ProposalStatus::Done, _) => return None,
        (ProposalStatus::Rejected, Some(reason)) => format!("was rejected: \"{reason}\""),
        (ProposalStatus::Rejected, None) => "was rejected".to_owned(),
        (ProposalStatus::Expired, _) => "has expired; ask again".to_owned(),
        (ProposalStatus::Overtaken, _) => "was made void by a newer decision on the same matter, a change of quorum or the end of \
             its requester's access; ask again".to_owned(),
        (ProposalStatus::CutShort, _) => "was signed, but only some steps were made".to_owned(),
        (status, _) => format!("has the status {status}"),
    })
}

/// Lists the signatures that a proposal lacks.
pub(super) fn in_words(Lacking { signers, requester, new_keys }: &Lacking) -> String {
    let others = (*signers > 0).then(|| counted((*signers).into(), "more signature"));
    let requester = requester.then(|| "the requester's signature".to_owned());
    let keys = new_keys.iter().map(|key| format!("the signature of the new key {key}"));
    joined(others.into_iter().chain(requester).chain(keys)).unwrap_or_else(|| "a signature".into())
}

impl fmt::Display for Waiting {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a proposal waits for signatures")
    }
}

impl Error for Waiting {}
