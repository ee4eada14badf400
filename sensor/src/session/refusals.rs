//! Checks refusals that would end an identity. The sensor gives one up only for a receipt, and
//! never because the console or a proxy merely says so.

use anyhow::{Context, Result, bail, ensure};
use sigledger_api::Client;
use sigledger_api::sensor::{self, Inquiry, PresenceClaim, Revocation};
use sigledger_core::fleet::{EnrollmentDenied, SensorReenrolled, SensorRenewed, SensorRevoked};
use sigledger_core::{Body, Digest, Entry, Statement};

use super::Session;
use crate::identity::{Identity, Stage};
use crate::ledger::Conflict;

impl Session<'_> {
    /// Ends the identity in use, if the console can prove the `refusal` that says it has ended. The
    /// error is a boxed [`Conflict`], or else the refusal with what was wrong with its proof.
    pub(crate) fn end_identity(&mut self, refusal: anyhow::Error) -> Result<()> {
        let identity = self.state.identity.clone();
        let stage =
            self.prove_end(&identity).map_err(|error| match error.is::<Box<Conflict>>() {
                true => error,
                false => {
                    refusal.context(format!("the console did not prove a revocation ({error:#})"))
                }
            })?;
        self.commit(|state| state.identity.stage = stage)?;
        self.publish()
    }

    /// Signs a fresh nonce with the identity key, to authenticate without a certificate.
    pub(crate) fn presence(
        &mut self,
        client: &Client,
        identity: &Identity,
    ) -> Result<Statement<PresenceClaim>> {
        let certificate =
            identity.credentials().map_or(Digest([0; 32]), |own| own.certificate.fingerprint);
        let claim = PresenceClaim { nonce: self.nonce(client)?, certificate };
        Ok(Statement::sign(claim, self.state.ledger.origin(), &identity.key))
    }

    /// Checks the console's claim that a copy of this sensor has renewed its certificate.
    pub(crate) fn prove_replaced(&mut self) -> Result<()> {
        let identity = self.state.identity.clone();
        let entry = self.fetch_cause(&identity)?;
        let pending = identity.renewal.as_ref().map(|renewal| renewal.key.digest()).transpose()?;
        let renewed: Option<&SensorRenewed> = entry.event().get();
        let by_copy = renewed.is_some_and(|renewed| Some(renewed.certificate.key) != pending);
        let later = entry.body().index > identity.enrolled()?.receipt.index;
        ensure!(by_copy && later && self.state.checker(None).is_own(&entry), unrelated(&entry));
        Ok(())
    }

    /// Checks the console's claim that an operator has denied the request of `identity`.
    pub(super) fn prove_denied(&mut self, identity: &Identity) -> Result<()> {
        let entry = self.fetch_cause(identity)?;
        let denied = entry.event().get::<EnrollmentDenied>().is_some();
        ensure!(denied && entry.body().subject.id() == identity.key_id(), unrelated(&entry));
        Ok(())
    }

    /// Checks the console's claim that `identity` was revoked or replaced, and returns its new
    /// stage.
    pub(super) fn prove_end(&mut self, identity: &Identity) -> Result<Stage> {
        let entry = self.fetch_cause(identity)?;
        let (index, event) = (entry.body().index, entry.event());
        let is_own = identity.checker(&self.state.ledger, None).is_own(&entry);
        match (event.get(), event.get()) {
            (Some(SensorRevoked { reason }), _) if is_own => {
                let reason =
                    reason.as_ref().map(|reason| format!(": {reason}")).unwrap_or_default();
                Ok(Stage::Revoked { why: format!("entry {index} records it{reason}") })
            }
            (_, Some(SensorReenrolled { identity_key: key, .. }))
                if is_own
                    && *key != identity.key.public()
                    && index > identity.enrolled()?.receipt.index =>
            {
                let why = format!("in entry {index}, the key {} took over its record", key.id());
                Ok(Stage::Replaced { why })
            }
            _ => bail!(unrelated(&entry)),
        }
    }

    /// Fetches and verifies the entry that the console gives as its reason to refuse `identity`.
    /// The call presents no certificate, because a proxy may refuse that one.
    fn fetch_cause(&mut self, identity: &Identity) -> Result<Entry> {
        self.call(|session| {
            let client = session.anonymous()?;
            let presence = Some(session.presence(&client, identity)?);
            let ledger = &session.state.ledger;
            let request = Inquiry { seen: ledger.seen_size()?, presence };
            let Revocation { receipt, consistency } = client.post(sensor::REVOCATION, &request)?;
            let receipt = receipt.verify(&ledger.vkey).context("its receipt does not hold")?;
            ledger.check_extends(&receipt.checkpoint, &consistency)?;
            Ok(receipt.entry)
        })
    }
}

fn unrelated(entry: &Entry) -> String {
    let Body { kind, subject, index, .. } = entry.body();
    format!("its receipt is for {kind} about {subject}, in entry {index}")
}
