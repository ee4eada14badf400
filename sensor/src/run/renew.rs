//! Renews the certificate, in steps that each survive a crash.

use anyhow::{Result, bail};
use sigledger_api::sensor::{self, Grant, RecoverRequest, RenewRequest};
use sigledger_api::{Client, ClientError};
use sigledger_core::Statement;
use sigledger_core::fleet::{CLAIMS_COUNT_UP, RenewalClaim};
use tracing::info;

use super::sensor::Sensor;
use crate::identity::grant::{self, Accepted, Expected, Takeover};
use crate::identity::{CertificateKey, Renewal, Stage};
use crate::state::State;

impl Sensor<'_> {
    /// Gets a certificate for a new key, or finishes an interrupted renewal. To recover a lapsed
    /// certificate, pass an anonymous client as `recovery`: the identity key alone then
    /// authenticates the request.
    pub(super) fn renew(&mut self, recovery: Option<&Client>) -> Result<()> {
        // A crash before the renewal is saved loses only a key that nobody has heard of.
        let Renewal { key, seq, generation } = match self.session.state.identity.renewal.clone() {
            Some(renewal) => renewal,
            None => self.begin_renewal()?,
        };

        // The renewal overtakes a report that the console would not accept, and that report gets a
        // new number later. The certificate matters more than the gap in the numbers.
        if self.session.state.policy.outbox.seq.is_some()
            || self.session.state.commands.outbox.numbered.is_some()
        {
            self.session.commit(|state| {
                (state.policy.outbox.seq, state.commands.outbox.numbered) = (None, None)
            })?;
        }

        // A crash or a lost reply here leaves the old certificate, which is valid until the new one
        // is used. The next try repeats the claim, and gets the same certificate.
        let state = &self.session.state;
        let claim = RenewalClaim {
            sensor: state.identity.id(),
            seq,
            certificate_key: key.digest()?,
            generation,
        };
        let renewal = RenewRequest {
            csr: key.csr(state.identity.name.as_str())?,
            statement: Statement::sign(claim, state.ledger.origin(), &state.identity.key),
            seen: state.ledger.seen_size()?,
        };
        let answer = match recovery {
            Some(client) => {
                let presence =
                    self.session.presence(client, &self.session.state.identity.clone())?;
                client.post(sensor::RECOVER, &RecoverRequest { renewal, presence })
            }
            None => self.session.client()?.post(sensor::RENEW, &renewal),
        };
        // A folder that was restored from a snapshot has a claim counter that is too low. Each try
        // raises it by one.
        if let Err(ClientError::Refused(problem)) = &answer
            && problem.rule.as_deref() == Some(CLAIMS_COUNT_UP.name)
        {
            self.session.commit(|state| {
                state.identity.renewal = Some(Renewal {
                    key: key.clone(),
                    seq: state.identity.next_claim(),
                    generation,
                });
            })?;
        }
        let grant: Grant = answer?;
        let State { ledger, identity, .. } = &self.session.state;
        let (seen, expected) =
            (ledger.seen()?, Expected::new(ledger, identity, &key, Takeover::Never));
        let Accepted { credentials, checkpoint, .. } =
            grant::accept(&grant, &expected, seen.as_ref())?;
        let mut keys = self.session.state.policy.keys.clone();
        keys.set_genesis(&self.session.state.checker(Some(checkpoint.head())), &grant.genesis)?;

        // A certificate that lapsed before it was collected is skipped, and a new renewal begins.
        let end = credentials.certificate.not_after;
        if credentials.has_lapsed(&self.session.state.ledger, self.session.skew.now()) {
            self.begin_renewal()?;
            bail!(
                "the certificate of entry {} lapsed before it was collected",
                grant.receipt.index
            );
        }

        // One write replaces both the certificate and its key.
        self.session.commit(|state| {
            (state.identity.renewal, state.ledger.checkpoint) =
                (None, Some(checkpoint.to_string()));
            state.identity.stage = Stage::Enrolled(Box::new(credentials));
            state.policy.keys = keys;
        })?;
        self.session.reconnect();
        self.disconnect();
        let done = if recovery.is_some() { "recovered" } else { "renewed" };
        info!("{done} in entry {}; the certificate holds until {end}", grant.receipt.index);
        Ok(())
    }

    fn begin_renewal(&mut self) -> Result<Renewal> {
        let (key, generation) =
            (CertificateKey::generate(self.session.state.identity.key_type)?, self.generation);
        self.session.commit(|state| {
            let renewal = Renewal { key, seq: state.identity.next_claim(), generation };
            state.identity.renewal.insert(renewal).clone()
        })
    }
}
