//! Finds the keys that sign a claim.

use std::time::Instant;

use anyhow::{Context, Result, bail, ensure};
use sigledger_api::access::Identity;
use sigledger_api::signing::{ProposalView, SigningKeyView};
use sigledger_core::access::Role;
use sigledger_core::signing::{Lacking, SshKey};

use super::agent;
use super::claim::Claim;
use super::key::Key;
use crate::session::Session;

pub(super) const SIGNING_KEYS: &str = "/api/v1/signing-keys";

const NO_KEY: &str = "nothing was changed: this needs a signature, and no signing key of yours is at \
    hand. Give --signing-key FILE, load your key with ssh-add, or give --propose to leave the action \
    for others to sign. `sigledger signing-key add` registers a key";

impl Session {
    /// Fetches the caller's account.
    pub(crate) fn identity(&self) -> Result<Identity> {
        Ok(self.client.get("/api/v1/whoami", &())?)
    }

    /// Fetches the caller's live signing keys.
    pub(crate) fn own_keys(&self, caller: &Identity) -> Result<Vec<SigningKeyView>> {
        let mut keys: Vec<SigningKeyView> = self.all(SIGNING_KEYS)?;
        keys.retain(|key| key.operator == caller.operator.id && key.ended.is_none());
        // A key that may sign everything comes before a pipeline's.
        keys.sort_by_key(|key| key.only.is_some());
        Ok(keys)
    }

    /// Returns the keys here that should sign: those that the claim adds, and the caller's own if it
    /// counts. It fails if there are none.
    pub(super) fn keys_for(
        &self,
        claim: &Claim,
        proposal: &ProposalView,
        new_key: Option<&Key>,
    ) -> Result<Vec<Key>> {
        let Lacking { signers, requester, new_keys } = proposal.lacking.clone().unwrap_or_default();
        let given = self.signing.given_key(None)?;
        let in_agent = if given.is_some() { Ok(Vec::new()) } else { agent::keys(None) };
        let held = Vec::from_iter(in_agent.iter().flatten().cloned().map(Key::in_agent));
        let at_hand = || new_key.into_iter().chain(&given).chain(&held);
        let find = |public: &SshKey| at_hand().find(|key| key.public == *public && key.can_sign());
        let added = Vec::from_iter(claim.terms.new_keys().map(|(key, _)| key));
        let unsigned = added.iter().filter(|key| new_keys.contains(&key.id()));
        let mut keys = Vec::from_iter(unsigned.filter_map(find).cloned());

        // The key that is added as signing is turned on signs for its owner too.
        let enables = claim.terms.steps.iter().any(|step| step.kind.as_str() == "signing.enabled");
        if (signers > 0 || requester) && (!enables || keys.is_empty()) {
            match given.as_ref().filter(|given| !added.contains(&given.public)) {
                Some(given) => keys.push(given.clone()),
                None => {
                    let caller = self.identity()?;
                    let counts = added.is_empty() || caller.operator.role == Role::Admin;
                    let own = self.own_keys(&caller)?;
                    let own = own.iter().filter(|key| added.is_empty() || key.only.is_none());
                    keys.extend(own.filter(|_| counts).find_map(|key| find(&key.key)).cloned());
                }
            }
        }
        // Someone else's new key can be proposed with no signature at all.
        if keys.is_empty() && new_key.is_none() {
            ensure!(
                signers > 0 || requester || new_keys.is_empty(),
                "only the new key has yet to sign; give its file with --signing-key"
            );
            in_agent.context(NO_KEY)?;
            bail!(NO_KEY);
        }
        Ok(keys)
    }

    /// Returns a registered key of the caller's that was given, or else one that signs with no touch.
    pub(super) fn key_to_offer(&self, deadline: Instant) -> Result<Option<Key>> {
        let at_hand = match self.signing.given_key(Some(deadline))? {
            Some(given) => vec![given],
            None => {
                let plain = agent::keys(Some(deadline))?.into_iter();
                plain.filter(|key| key.application().is_none()).map(Key::in_agent).collect()
            }
        };
        if at_hand.is_empty() {
            return Ok(None);
        }
        let own = self.own_keys(&self.identity()?)?;
        Ok(at_hand.into_iter().find(|key| own.iter().any(|own| own.key == key.public)))
    }
}
