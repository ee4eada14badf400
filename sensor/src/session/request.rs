//! A request to enroll. `enroll` makes one with a token, and `run` with the identity key in use.

use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use sigledger_api::ClientError;
use sigledger_api::sensor::{self, EnrollRequest, Enrollment, Grant};
use sigledger_core::SecretKey;
use sigledger_core::fleet::EnrollmentRequested;

use super::{Session, refusal_code, retry_after};
use crate::backoff::Backoff;
use crate::identity::grant::{self, Accepted, Expected, Takeover};
use crate::identity::{CertificateKey, Identity, Stage};
use crate::ledger::Conflict;

const FIRST_WAIT: Duration = Duration::from_millis(200);
/// With its jitter, this wait keeps one key within the console's default rate limit.
const LONGEST_WAIT: Duration = Duration::from_secs(10);
/// The range of the time added to the wait that a 429 names, so that many sensors spread out.
const FIRST_SPREAD: Duration = Duration::from_secs(1);
const LONGEST_SPREAD: Duration = Duration::from_secs(120);

pub(crate) struct Request {
    /// The identity that asks. It is saved in the state file if the host has never been enrolled,
    /// and otherwise in `previous/` until it has a certificate.
    identity: Identity,
    /// The key that vouches for the request.
    sponsor: SecretKey,
    takeover: Takeover,
    queued: bool,
    waits: Backoff,
    spread: Backoff,
    pause: Duration,
}

impl Request {
    /// `identity` must have been saved already.
    pub(crate) fn new(identity: Identity, sponsor: SecretKey, takeover: Takeover) -> Self {
        Self {
            identity,
            sponsor,
            takeover,
            queued: false,
            waits: Backoff::new(FIRST_WAIT, LONGEST_WAIT),
            spread: Backoff::new(FIRST_SPREAD, LONGEST_SPREAD),
            pause: Duration::ZERO,
        }
    }

    pub(crate) fn identity(&self) -> &Identity {
        &self.identity
    }

    /// Whether the console has said that the request waits for an operator.
    pub(crate) fn is_queued(&self) -> bool {
        self.queued
    }

    /// Whether the identity that asks is the session's identity in use.
    pub(crate) fn is_in_use(&self, session: &Session<'_>) -> bool {
        self.identity.token == session.state.identity.token
    }

    /// How long to wait before asking again.
    pub(crate) fn pause(&self) -> Duration {
        self.pause
    }

    /// Asks once, and returns whether the identity is now enrolled and in use. Only an
    /// [`Ended`](crate::identity::Ended) error is final.
    pub(crate) fn ask(&mut self, session: &mut Session<'_>) -> Result<bool> {
        let Stage::Requesting { key, .. } = self.identity.stage.clone() else {
            self.identity.stage.check_not_ended()?;
            bail!("this sensor has no request to make");
        };
        let started = Instant::now();
        let answer = session.call(|session| self.send(session, &key));
        // The time for which the console held its answer counts as waiting.
        self.pause = match answer.as_ref().err().and_then(retry_after) {
            Some(least) => least + self.spread.wait(),
            None => self.waits.wait().saturating_sub(started.elapsed()),
        };
        match answer {
            Ok(Some(grant)) => self.install(session, &key, &grant).map(|()| true),
            Ok(None) => {
                self.queued = true;
                Ok(false)
            }
            Err(error) => self.handle_refusal(session, error).map(|()| false),
        }
    }

    fn send(&mut self, session: &mut Session<'_>, key: &CertificateKey) -> Result<Option<Grant>> {
        let client = session.anonymous()?;
        let nonce = session.nonce(&client)?;
        if let Stage::Requesting { sent: false, .. } = self.identity.stage {
            self.save_stage(session, Stage::Requesting { key: key.clone(), sent: true })?;
        }
        let (ledger, Identity { name, key: identity_key, .. }) =
            (&session.state.ledger, &self.identity);
        let signed = EnrollmentRequested::sign(
            ledger.origin(),
            &self.sponsor,
            identity_key,
            name.clone(),
            key.digest()?,
            nonce,
        );
        let request = EnrollRequest {
            csr: key.csr(name.as_str())?,
            statements: signed.statements,
            // The first answer must come at once, so that a person hears what the sensor waits for.
            wait: self.queued,
            seen: ledger.seen_size()?,
        };
        let grant = client.post::<Enrollment>(sensor::ENROLL, &request)?.grant;
        // The token may be older than the ledger's key. This error makes the session look for a
        // newer key, and call again.
        if let Some(Err(error)) = grant.as_ref().map(|grant| grant.receipt.verify(&ledger.vkey)) {
            return Err(error).context(
                "the certificate from the console was not accepted: its receipt does not hold",
            );
        }
        Ok(grant)
    }

    /// Ends whichever identity the console can prove to have ended. It always returns an error.
    fn handle_refusal(&mut self, session: &mut Session<'_>, error: anyhow::Error) -> Result<()> {
        let is_revoked = refusal_code(&error) == Some(sensor::SENSOR_REVOKED);
        if let Some(ClientError::Refused(problem)) = error.downcast_ref()
            && problem.code == sensor::ENROLLMENT_DENIED
        {
            session.prove_denied(&self.identity).context("the console did not prove a denial")?;
            self.save_stage(session, Stage::Denied { why: problem.detail.clone() })?;
        } else if is_revoked {
            match session.prove_end(&self.identity) {
                Ok(stage) => self.save_stage(session, stage)?,
                Err(conflict) if conflict.is::<Box<Conflict>>() => return Err(conflict),
                Err(_) => {}
            }
        }
        self.identity.stage.check_not_ended()?;

        // The refusal may be about the identity in use instead, if that vouched for the request, or
        // if the request would take over its record.
        let may_have_ended = is_revoked || refusal_code(&error) == Some(sensor::IDENTITY_REPLACED);
        match session.state.identity.stage {
            Stage::Enrolled(_) if may_have_ended => session.end_identity(error)?,
            Stage::Revoked { .. } if is_revoked => {}
            _ => return Err(error),
        }
        Ok(session.state.identity.stage.check_not_ended()?)
    }

    fn save_stage(&mut self, session: &mut Session<'_>, stage: Stage) -> Result<()> {
        let identity = self.identity.clone().with_stage(stage);
        match self.is_in_use(session) {
            true => session.commit(|state| state.identity = identity.clone())?,
            false => session.folder.set_aside(&identity)?,
        }
        self.identity = identity;
        Ok(())
    }

    /// Checks the grant and puts the identity in use. After a crash, the request is made again.
    fn install(
        &self,
        session: &mut Session<'_>,
        key: &CertificateKey,
        grant: &Grant,
    ) -> Result<()> {
        let mut state = session.state.clone();
        let expected = Expected::new(&state.ledger, &self.identity, key, self.takeover.clone());
        let Accepted { credentials, checkpoint, record } =
            grant::accept(grant, &expected, state.ledger.seen()?.as_ref())?;
        let mut identity = self.identity.clone().with_stage(Stage::Enrolled(Box::new(credentials)));
        if let Some((id, name)) = record {
            (identity.record, identity.name) = (Some(id), name);
        }
        let mut outgoing = state.set_identity(identity);
        if let Some(outgoing) = outgoing.as_mut().filter(|old| old.credentials().is_some()) {
            let why = format!("the key {} took its place in this folder", self.identity.key_id());
            outgoing.stage = Stage::Replaced { why };
        }

        let (checker, policy) = (state.checker(Some(checkpoint.head())), &mut state.policy);
        if state.identity.record.is_some() {
            policy.refuse_labels_before(grant.receipt.index);
        }
        policy.keys.set_genesis(&checker, &grant.genesis)?;
        policy.keys.extend(&checker, &grant.policy_keys, &mut policy.outbox)?;
        state.ledger.checkpoint = Some(checkpoint.to_string());
        session.install(state, outgoing.as_ref())
    }
}
