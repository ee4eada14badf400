//! The one way in which a command appends, with the signatures that the console asks for.

use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::json;
use sigledger_api::ClientError;
use sigledger_api::signing::{ProposalView, SIGNATURE_REQUIRED, Unsigned};
use sigledger_core::signing::{ProposalStatus, SshSignature};
use sigledger_host as host;

use super::check::{self, Fit};
use super::claim::Claim;
use super::key::Key;
use super::render::Extent;
use crate::consent;
use crate::output::remark;
use crate::session::Session;

/// How long a withdrawal may be held up for the sake of a signature.
const OFFER_TIME: Duration = Duration::from_secs(3);

/// What only some requests bring.
#[derive(Default)]
pub(crate) struct Extras<'a> {
    /// What the command has put into the request on the console's word, such as "which requests wait".
    pub(crate) chosen: Option<&'static str>,
    /// The key that the request adds, which must sign it.
    pub(crate) new_key: Option<&'a Key>,
    /// Turns the secret that the console sends into the one that is printed.
    pub(crate) complete_secret: Option<SecretCompleter<'a>>,
}

type SecretCompleter<'a> = &'a dyn Fn(&str) -> Result<String>;

impl Session {
    /// Posts to a route that appends, and signs if the console asks for that.
    pub(crate) fn append<T: DeserializeOwned>(
        &self,
        path: &str,
        body: &impl Serialize,
    ) -> Result<T> {
        self.append_with(path, body, &Extras::default())
    }

    /// Like [`Self::append`], for a request that brings more than its body.
    pub(crate) fn append_with<T: DeserializeOwned>(
        &self,
        path: &str,
        body: &impl Serialize,
        extras: &Extras<'_>,
    ) -> Result<T> {
        let mut once = idempotency_key()?;
        let offered = self.offer(path, body, extras, &mut once);
        let send = || self.client.append(path, body, Some(&once));
        let outcome = offered.unwrap_or_else(send);
        let Some(Unsigned { proposal, secret, .. }) = to_sign(&outcome) else {
            return Ok(outcome?);
        };

        let (claim, fit) = self.checked(path, body, extras, proposal)?;
        let secret = secret.as_deref().map(|secret| match extras.complete_secret {
            Some(complete) => complete(secret),
            None => Ok(secret.to_owned()),
        });
        let secret = secret.transpose()?;
        let extent = if fit == Fit::Exact { Extent::Summary } else { Extent::Whole };
        claim.lines(extent).iter().for_each(remark);
        let mut signatures = Vec::new();
        if !self.signing.options.propose {
            let keys = self.keys_for(&claim, proposal, extras.new_key)?;
            self.confirm(fit)?;
            signatures = sign_with_each(&keys, &claim)?;
        }
        let sent = self.send_signatures(&proposal.id, &signatures)?;
        self.until_done(&proposal.id, sent, secret.as_deref())?;
        // One request gets one signature, so a console cannot collect more by asking again.
        send().map_err(anyhow::Error::new).with_context(|| {
            format!("the proposal {} is done, but its result cannot be read", proposal.id)
        })
    }

    /// Offers to sign a request that may only withdraw trust. It returns the console's answer if
    /// that is final, or asks for a grant's signature. Otherwise the request is to be sent as usual,
    /// which gets the answer of the signed action, or else makes it unsigned.
    fn offer<T: DeserializeOwned>(
        &self,
        path: &str,
        body: &impl Serialize,
        extras: &Extras<'_>,
        once: &mut String,
    ) -> Option<Result<T, ClientError>> {
        if self.signing.options.propose || !check::may_withdraw(path) {
            return None;
        }
        let deadline = Instant::now() + OFFER_TIME;
        let hurried = self.until(deadline);
        let key = hurried.key_to_offer(deadline).ok()??;
        let outcome = hurried.client.post_offering(path, body, once);
        let Some(Unsigned { proposal, .. }) = to_sign(&outcome) else {
            // A second refusal of the caller would be logged as a second attempt.
            let is_final = outcome.as_ref().err().is_none_or(|error| {
                matches!(error, ClientError::Refused(problem) if matches!(problem.status, 401 | 403))
            });
            return is_final.then_some(outcome);
        };
        if proposal.lacking.as_ref().is_some_and(|lacking| lacking.signers > 0) {
            return Some(outcome);
        }
        let mut sign = || {
            let (claim, fit) = hurried.checked(path, body, extras, proposal)?;
            ensure!(fit == Fit::Exact, "the request did not fix the whole claim");
            claim.lines(Extent::Summary).iter().for_each(remark);
            let signature = key.sign(&claim.message, Some(deadline))?;
            if hurried.send_signatures(&proposal.id, &[signature])?.status != ProposalStatus::Done {
                // Under the same key, the console would have the request wait for this proposal.
                *once = idempotency_key()?;
                anyhow::bail!("the signature was not enough");
            }
            Ok(())
        };
        match sign() {
            Ok(()) => remark(format!("Signed with {}.", key.public.fingerprint())),
            Err(error) => remark(format!("warning: going on without a signature: {error:#}")),
        }
        None
    }

    /// Reads the claim in a refusal, and checks that it is what was asked for.
    fn checked(
        &self,
        path: &str,
        body: &impl Serialize,
        extras: &Extras<'_>,
        proposal: &ProposalView,
    ) -> Result<(Claim, Fit)> {
        let check = || {
            let claim = Claim::open(&proposal.id, proposal, &self.signing)?;
            let requester = &claim.terms.requester;
            ensure!(
                Some(requester) == self.signing.requester.as_ref(),
                "its requester is {requester}, which is not your API key"
            );
            claim.check_expiry(host::now())?;
            let caller = || Ok(self.identity()?.operator.id);
            let fit = check::against_request(&claim, path, &json!(body), &caller)?;
            Ok((claim, fit.max(extras.chosen.map_or(Fit::Exact, Fit::Chosen))))
        };
        check().context("nothing was signed, since the console's claim does not fit the request")
    }

    /// Has a person confirm what the request did not fix.
    fn confirm(&self, fit: Fit) -> Result<()> {
        let yes = self.signing.options.yes;
        match fit {
            Fit::Exact => Ok(()),
            Fit::Chosen(what) => {
                remark(format!("The console chose {what}."));
                if yes || self.json { Ok(()) } else { consent::ask_if_at_terminal("Sign?") }
            }
            Fit::Unproved(doubt) => {
                remark(format!("warning: {doubt}."));
                if yes { Ok(()) } else { consent::require("Sign all the same?", "sign it") }
            }
        }
    }
}

/// Signs a claim with each key, and says so.
pub(super) fn sign_with_each(keys: &[Key], claim: &Claim) -> Result<Vec<SshSignature>> {
    let sign = |key: &Key| {
        let signature = key.sign(&claim.message, None).context("nothing was changed")?;
        remark(format!("Signed with {}.", key.public.fingerprint()));
        Ok(signature)
    };
    keys.iter().map(sign).collect()
}

/// What the console asks to have signed, if it has refused for that reason.
fn to_sign<T>(outcome: &Result<T, ClientError>) -> Option<&Unsigned> {
    match outcome {
        Err(ClientError::Refused(problem)) if problem.code == SIGNATURE_REQUIRED => {
            problem.unsigned.as_deref()
        }
        _ => None,
    }
}

fn idempotency_key() -> Result<String> {
    Ok(hex::encode(host::random::<16>()?))
}
