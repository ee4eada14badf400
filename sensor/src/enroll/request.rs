//! A request to enroll, which `enroll` makes with a token and `run` with its own identity key.

use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use sigledger_api::ClientError;
use sigledger_api::sensor::{self, EnrollRequest, Enrollment, Grant};
use sigledger_core::SecretKey;
use sigledger_core::fleet::EnrollmentRequested;

use crate::backoff::Backoff;
use crate::grant::{self, Accepted, Takeover};
use crate::key::CertificateKey;
use crate::session::{Session, code, hold};
use crate::state::{Stage, State};

const FIRST_WAIT: Duration = Duration::from_millis(200);
/// With its jitter, this keeps one key within the console's default limit.
const LONGEST_WAIT: Duration = Duration::from_secs(10);
/// What is added to the wait that a 429 names, so that a crowd spreads out.
const FIRST_SPREAD: Duration = Duration::from_secs(1);
const LONGEST_SPREAD: Duration = Duration::from_secs(120);

pub(crate) struct Request {
    /// The key that vouches for it.
    sponsor: SecretKey,
    takeover: Takeover,
    queued: bool,
    waits: Backoff,
    spread: Backoff,
    pause: Duration,
}

impl Request {
    pub(crate) fn new(sponsor: SecretKey, takeover: Takeover) -> Self {
        Self {
            sponsor,
            takeover,
            queued: false,
            waits: Backoff::new(FIRST_WAIT, LONGEST_WAIT),
            spread: Backoff::new(FIRST_SPREAD, LONGEST_SPREAD),
            pause: Duration::ZERO,
        }
    }

    pub(crate) fn is_queued(&self) -> bool {
        self.queued
    }

    /// How long to wait before the next ask.
    pub(crate) fn pause(&self) -> Duration {
        self.pause
    }

    /// Asks once, for the session's identity. Says whether that is now enrolled, and has taken the
    /// place of the `earlier` one. Only its own denial or revocation is final; after any other
    /// refusal it can ask again.
    pub(crate) fn ask(
        &mut self,
        session: &mut Session<'_>,
        mut earlier: Option<&mut Session<'_>>,
    ) -> Result<bool> {
        let Stage::Requesting { key, .. } = session.state.stage.clone() else {
            session.state.stage.check_not_ended()?;
            bail!("this sensor has no request to make");
        };
        let started = Instant::now();
        let answer = session.reach(|session| self.send(session, &key));
        // The time that the console held the answer counts as waiting.
        self.pause = match answer.as_ref().err().and_then(hold) {
            Some(least) => least + self.spread.wait(),
            None => self.waits.wait().saturating_sub(started.elapsed()),
        };
        if let Some(earlier) = &mut earlier {
            earlier.share_loss(&session.state)?;
        }
        let earlier = earlier.map(|earlier| &earlier.state);
        match answer {
            Ok(Some(grant)) => self.install(session, &key, &grant, earlier).map(|()| true),
            Ok(None) => {
                self.queued = true;
                Ok(false)
            }
            Err(error) => {
                if let Some(ClientError::Refused(problem)) = error.downcast_ref()
                    && problem.code == sensor::ENROLLMENT_DENIED
                {
                    session.prove_denied().context("the console did not prove a denial")?;
                    session.commit(|state| {
                        state.stage = Stage::Denied { why: problem.detail.clone() }
                    })?;
                } else if code(&error) == Some(sensor::SENSOR_REVOKED) {
                    session.end_if_revoked()?;
                }
                session.state.stage.check_not_ended()?;
                Err(error)
            }
        }
    }

    fn send(&self, session: &mut Session<'_>, key: &CertificateKey) -> Result<Option<Grant>> {
        let client = session.client()?;
        let nonce = session.nonce(&client)?;
        if let Stage::Requesting { sent: false, .. } = session.state.stage {
            session
                .commit(|state| state.stage = Stage::Requesting { key: key.clone(), sent: true })?;
        }
        let State { vkey, identity, name, .. } = &session.state;
        let (origin, digest) = (vkey.first_origin(), key.digest()?);
        let signed =
            EnrollmentRequested::sign(origin, &self.sponsor, identity, name.clone(), digest, nonce);
        let request = EnrollRequest {
            csr: key.csr(name.as_str())?,
            statements: signed.statements,
            // The first answer is wanted at once, so that a person hears what the sensor waits for.
            wait: self.queued,
            seen: session.state.seen_size()?,
        };
        let grant = client.post::<Enrollment>(sensor::ENROLL, &request)?.grant;
        // A token may be older than the ledger's key. This error has the session look for a newer.
        if let Some(Err(error)) = grant.as_ref().map(|grant| grant.receipt.verify(vkey)) {
            return Err(error).context(
                "the certificate from the console was not accepted: its receipt does not hold",
            );
        }
        Ok(grant)
    }

    fn install(
        &self,
        session: &mut Session<'_>,
        key: &CertificateKey,
        grant: &Grant,
        earlier: Option<&State>,
    ) -> Result<()> {
        let mut state = session.state.clone();
        let expected = state.expects(key, self.takeover.clone());
        let Accepted { held, checkpoint, record } =
            grant::accept(grant, &expected, state.seen()?.as_ref())?;
        if let Some((id, name)) = record {
            (state.record, state.name) = (Some(id), name);
        }
        if let Some(earlier) = earlier {
            state.inherit(earlier);
        }
        let (reader, policy) = (state.reader(Some(checkpoint.head())), &mut state.policy);
        if state.record.is_some() {
            policy.label_from(grant.receipt.index);
        }
        policy.keys.begin(&reader, &grant.genesis)?;
        policy.keys.extend(&reader, &grant.policy_keys, &mut policy.outbox)?;
        (state.stage, state.checkpoint) =
            (Stage::Enrolled(Box::new(held)), Some(checkpoint.to_string()));

        // A crash here leaves the earlier identity in place, and the request to be made again.
        if let Some(mut earlier) = earlier.cloned() {
            if earlier.held().is_some() {
                let why = format!("the key {} took its place in this folder", state.key_id());
                earlier.stage = Stage::Replaced { why };
            }
            session.folder.set_aside(&earlier)?;
        }
        session.install(state)
    }
}

/// A console that restarts between the two calls has forgotten the nonce.
pub(super) fn may_pass(error: &anyhow::Error) -> bool {
    error.downcast_ref().is_some_and(ClientError::is_transient)
        || code(error) == Some(sensor::NONCE_INVALID)
}
