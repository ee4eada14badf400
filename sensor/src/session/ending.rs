//! A sensor gives up its identity for a receipt, and never on the console's bare word.

use anyhow::{Context, Result, bail, ensure};
use sigledger_api::Client;
use sigledger_api::sensor::{self, Inquiry, PresenceClaim, Revocation};
use sigledger_core::fleet::{EnrollmentDenied, SensorReenrolled, SensorRenewed, SensorRevoked};
use sigledger_core::{Body, Digest, Entry, Statement};

use super::Session;
use crate::history::{self, Conflict};
use crate::state::Stage;

impl Session<'_> {
    /// Asks for the proof behind a refusal that says this identity has ended, and then ends it. The
    /// error is a boxed [`Conflict`], or else the refusal with what was wrong with its proof.
    pub(crate) fn end(&mut self, refusal: anyhow::Error) -> Result<()> {
        let stage = self.prove_end().map_err(|error| match error.is::<Box<Conflict>>() {
            true => error,
            false => refusal.context(format!("the console did not prove a revocation ({error:#})")),
        })?;
        self.commit(|state| state.stage = stage)?;
        self.publish()
    }

    /// Ends a request that was revoked before it had its certificate. With no proof of that nothing
    /// changes, since the refusal may as well be about its sponsor, or the record that it would take.
    pub(crate) fn end_if_revoked(&mut self) -> Result<()> {
        match self.prove_end() {
            Ok(stage) => self.commit(|state| state.stage = stage),
            Err(error) if error.is::<Box<Conflict>>() => Err(error),
            Err(_) => Ok(()),
        }
    }

    /// The identity key's word that the sensor is here now.
    pub(crate) fn presence(&mut self, client: &Client) -> Result<Statement<PresenceClaim>> {
        let certificate =
            self.state.held().map_or(Digest([0; 32]), |it| it.certificate.fingerprint);
        let claim = PresenceClaim { nonce: self.nonce(client)?, certificate };
        Ok(Statement::sign(claim, self.state.vkey.first_origin(), &self.state.identity))
    }

    /// Checks that a copy has renewed past this certificate, as a refusal has said.
    pub(crate) fn prove_replaced(&mut self) -> Result<()> {
        let entry = self.inquire()?;
        let pending =
            self.state.renewal.as_ref().map(|renewal| renewal.key.digest()).transpose()?;
        let by_copy = entry
            .event()
            .get()
            .is_some_and(|it: &SensorRenewed| Some(it.certificate.key) != pending);
        let later = entry.body().index > self.state.enrolled()?.receipt.index;
        ensure!(by_copy && later && self.state.reader(None).is_own(&entry), unrelated(&entry));
        Ok(())
    }

    /// Checks that an operator has denied this request, as a refusal has said.
    pub(crate) fn prove_denied(&mut self) -> Result<()> {
        let entry = self.inquire()?;
        let denied = entry.event().get::<EnrollmentDenied>().is_some();
        ensure!(denied && entry.body().subject.id() == self.state.key_id(), unrelated(&entry));
        Ok(())
    }

    /// The entry behind a refusal. It shows no certificate, since a proxy may refuse that one.
    fn inquire(&mut self) -> Result<Entry> {
        self.reach(Self::ask_why)
    }

    fn ask_why(&mut self) -> Result<Entry> {
        let client = self.anonymous()?;
        let (presence, state) = (Some(self.presence(&client)?), &self.state);
        let request = Inquiry { seen: state.seen_size()?, presence };
        let Revocation { receipt, consistency } = client.post(sensor::REVOCATION, &request)?;
        let receipt = receipt.verify(&state.vkey).context("its receipt does not hold")?;
        if let Some(seen) = state.seen()? {
            history::judge(&seen, &receipt.checkpoint, &consistency)?;
        }
        Ok(receipt.entry)
    }

    fn prove_end(&mut self) -> Result<Stage> {
        let (entry, state) = (self.inquire()?, &self.state);
        let (body, event) = (entry.body(), entry.event());
        let (own, index) = (state.reader(None).is_own(&entry), body.index);
        match (event.get(), event.get()) {
            (Some(SensorRevoked { reason }), _) if own => {
                let reason =
                    reason.as_ref().map(|reason| format!(": {reason}")).unwrap_or_default();
                Ok(Stage::Revoked { why: format!("entry {index} records it{reason}") })
            }
            (_, Some(SensorReenrolled { identity_key: key, .. }))
                if own
                    && *key != state.identity.public()
                    && index > state.enrolled()?.receipt.index =>
            {
                let why = format!("in entry {index}, the key {} took over its record", key.id());
                Ok(Stage::Replaced { why })
            }
            _ => bail!(unrelated(&entry)),
        }
    }
}

fn unrelated(entry: &Entry) -> String {
    let Body { kind, subject, index, .. } = entry.body();
    format!("its receipt is for {kind} about {subject}, in entry {index}")
}
