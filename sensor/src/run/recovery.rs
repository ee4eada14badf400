//! What the sensor does when the console refuses its certificate: it recovers the certificate, asks
//! for a new identity, or learns that its identity has ended.

use anyhow::{Context, Result};
use sigledger_api::{ClientError, sensor};
use sigledger_core::text;
use tracing::{error, info};

use super::sensor::{Job, Sensor, random_run};
use crate::identity::grant::Takeover;
use crate::identity::{Ended, Identity};
use crate::ledger::Conflict;
use crate::session::{Request, refusal_code};
use crate::state::Alarm;

impl Sensor<'_> {
    /// Tries to remove the cause of a failed heartbeat.
    pub(super) fn recover(&mut self, mut error: anyhow::Error) -> Result<()> {
        if self.session.folder.halted().is_some() {
            return Err(error);
        }
        if self.needs_recovery(&error) {
            self.reset_cursors();
            // The ledger's current key will sign the grant, and refused heartbeats cannot have told
            // of a new key.
            let recovered = self.session.check_history().and_then(|()| {
                let client = self.session.anonymous()?;
                self.renew(Some(&client))
            });
            match recovered.context("cannot recover") {
                Ok(()) => return self.heartbeat_and_report(),
                Err(refusal) => error = refusal,
            }
        }
        match refusal_code(&error) {
            Some(sensor::SENSOR_REVOKED | sensor::IDENTITY_REPLACED) => {
                self.session.end_identity(error)
            }
            // A console that does not know this certificate may have lost history. Its checkpoint
            // would prove that.
            Some(sensor::CERTIFICATE_UNKNOWN) => self.session.check_history().and(Err(error)),
            Some(why @ (sensor::CERTIFICATE_REPLACED | sensor::RECOVERY_TOO_LATE)) => {
                let session = &mut self.session;
                session.check_history()?;
                if why == sensor::CERTIFICATE_REPLACED {
                    session
                        .prove_replaced()
                        .context("the console did not prove that a copy has renewed")?;
                } else if !session.has_lapsed() {
                    // Its CA may have been retired since the sensor last looked.
                    session.learn_cas(|session| session.anonymous())?;
                    if !session.has_lapsed() {
                        return Err(error.context("the certificate has not lapsed"));
                    }
                }
                error!("{}", text::visible(&format!("{error:#}")));
                self.request_new_identity()
            }
            // A loss of history quarantines every sensor. Behind a proxy, nothing else tells of it.
            Some(sensor::SENSOR_QUARANTINED) if self.session.route.proxy => {
                match self.session.check_history() {
                    Err(conflict) if conflict.is::<Box<Conflict>>() => Err(conflict),
                    _ => Err(error),
                }
            }
            _ => Err(error),
        }
    }

    /// Asks once for the new identity, if there is such a request. The old certificate is never
    /// presented again, so two copies of a sensor cannot take turns with it. An error ends the run.
    pub(super) fn poll_request(&mut self) -> Result<()> {
        let (Some(request), session) = (&mut self.request, &mut self.session) else {
            return Ok(());
        };
        let outcome = session.folder.check_not_halted().and_then(|()| request.ask(session));
        let (pause, waiting) = (request.pause(), Alarm::waiting(request.identity()));
        let outcome = match outcome {
            Err(error) if error.is::<Ended>() => return Err(error),
            // Once the new identity is saved it is in use, even if a later step has failed.
            _ if request.is_in_use(session) => return self.continue_as_new_identity(),
            outcome => outcome.map(drop),
        };
        let cause = outcome.as_ref().err().map(|error| format!(" ({error:#})"));
        self.alarms[Job::Heartbeat as usize] = match self.alarm_for(outcome)? {
            Some(alarm) if alarm.code != "expired" => Some(alarm),
            _ => Some(Alarm::new(&waiting.code, waiting.detail + &cause.unwrap_or_default())),
        };
        self.timer.hold_off(pause);
        self.timer.beat_in(pause);
        self.report(pause);
        Ok(())
    }

    /// Whether this error means that the certificate must be recovered with the identity key.
    fn needs_recovery(&mut self, error: &anyhow::Error) -> bool {
        let session = &mut self.session;
        match error.downcast_ref() {
            Some(ClientError::Unreachable { .. })
                if session.route.proxy || session.has_lapsed() =>
            {
                session.confirm_lapsed()
            }
            // The certificate's entry may have been lost in any loss of history that the sensor has
            // followed.
            _ if refusal_code(error) == Some(sensor::CERTIFICATE_UNKNOWN) => {
                session.state.ledger.lost_from.is_some()
            }
            _ => refusal_code(error) == Some(sensor::CERTIFICATE_EXPIRED),
        }
    }

    /// Resets the cursors, as a restart does, so that everything is fetched again. They may refer
    /// to another record, or to lost history.
    fn reset_cursors(&mut self) {
        (
            self.generation,
            self.handled_policy_cursor,
            self.workers.handled,
            self.unwitnessed_offer,
        ) = (0, 0, 0, None);
    }

    /// Goes on with the request for a new identity that the folder holds, if it holds one.
    pub(super) fn resume_request(&mut self) -> Result<()> {
        let state = &self.session.state;
        let request = |identity| Request::new(identity, state.identity.key.clone(), Takeover::Any);
        self.request = self.session.folder.successor(state)?.map(request);
        Ok(())
    }

    fn request_new_identity(&mut self) -> Result<()> {
        let own = &self.session.state.identity;
        let successor = Identity::new(own.key_id(), own.name.clone(), own.key_type)?;
        self.session.folder.set_aside(&successor)?;
        self.disconnect();
        self.resume_request()
    }

    fn continue_as_new_identity(&mut self) -> Result<()> {
        self.request = None;
        self.session.run = Some(random_run()?);
        self.reset_cursors();
        (self.failed_reports, self.load.stamp) = (0, None);
        let state = &self.session.state;
        info!(
            "enrolled again in entry {}, as sensor {} ({})",
            state.enrolled()?.receipt.index,
            state.identity.id(),
            state.identity.name
        );
        self.beat()
    }
}
