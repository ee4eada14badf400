//! What the sensor does when it is not let in: it recovers its certificate, or else asks for a new
//! identity, or else learns that it has ended.

use anyhow::{Context, Result};
use sigledger_api::{ClientError, sensor};
use sigledger_core::text;
use tracing::{error, info};

use super::{Sensor, random_run};
use crate::enroll::Request;
use crate::grant::Takeover;
use crate::health::Alarm;
use crate::session::{Place, Session, code};
use crate::state::{Ended, State};

/// A new identity, which the one in use has vouched for.
pub(super) struct Applicant<'a> {
    session: Session<'a>,
    request: Request,
}

impl<'a> Applicant<'a> {
    /// The one that the folder holds, if any. It goes the same way as the identity in use.
    pub(super) fn of(own: &mut Session<'a>) -> Result<Option<Self>> {
        let Some(mut state) = own.folder.previous(&own.state.key_id())? else { return Ok(None) };
        own.share_loss(&state)?;
        state.see_as(&own.state);
        state.route = own.state.route.clone();
        let request = Request::new(own.state.identity.clone(), Takeover::Any);
        Ok(Some(Self { session: Session::new(own.folder, state, Place::Aside), request }))
    }
}

impl Sensor<'_> {
    /// Mends the cause of a failed heartbeat, if the sensor can.
    pub(super) fn come_back(&mut self, mut error: anyhow::Error) -> Result<()> {
        if self.session.folder.halted().is_some() {
            return Err(error);
        }
        if self.has_lapsed(&error) {
            self.forget_news();
            // The grant will be under the key in force, which no heartbeat has been able to tell of.
            let recovered = self.session.check_history().and_then(|()| {
                let client = self.session.anonymous()?;
                self.renew(Some(&client))
            });
            match recovered.context("cannot recover") {
                Ok(()) => return self.check_in(),
                Err(refusal) => error = refusal,
            }
        }
        match code(&error) {
            Some(sensor::SENSOR_REVOKED | sensor::IDENTITY_REPLACED) => self.session.end(error),
            // A console that has lost this certificate's entry has lost history: get that signed.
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
                self.apply()
            }
            _ => Err(error),
        }
    }

    /// Asks once for the new identity, in place of a heartbeat: the old certificate is never shown
    /// again, so two copies cannot take turns at it. An error ends the run.
    pub(super) fn await_operator(&mut self) -> Result<()> {
        let Some(Applicant { session, request }) = &mut self.applicant else { return Ok(()) };
        let outcome = self
            .session
            .folder
            .check_not_halted()
            .and_then(|()| request.ask(session, Some(&mut self.session)));
        let (pause, waiting) = (request.pause(), Alarm::waiting(&session.state));
        let outcome = match outcome {
            Err(error) if error.is::<Ended>() => return Err(error),
            // Once it is saved it is the folder's identity, even if a later step has failed.
            _ if session.state.held().is_some() => return self.succeed(),
            Err(error)
                if matches!(
                    code(&error),
                    Some(sensor::SENSOR_REVOKED | sensor::IDENTITY_REPLACED)
                ) =>
            {
                self.session.end(error)
            }
            outcome => outcome.map(drop),
        };
        let cause = outcome.as_ref().err().map(|error| format!(" ({error:#})"));
        self.alarms[0] = match self.settle(outcome)? {
            Some(alarm) if alarm.code != "expired" => Some(alarm),
            _ => Some(Alarm::new(&waiting.code, waiting.detail + &cause.unwrap_or_default())),
        };
        self.pace.hold_for(pause);
        self.pace.beat_in(pause);
        self.report(pause);
        Ok(())
    }

    /// Whether a recovery is called for.
    fn has_lapsed(&mut self, error: &anyhow::Error) -> bool {
        let session = &mut self.session;
        match error.downcast_ref() {
            Some(ClientError::Unreachable { .. })
                if session.state.route.proxy || session.has_lapsed() =>
            {
                session.finds_lapsed()
            }
            // Its entry may have gone with the last loss, or with any before it.
            _ if code(error) == Some(sensor::CERTIFICATE_UNKNOWN) => {
                session.state.lost_from.is_some()
            }
            _ => code(error) == Some(sensor::CERTIFICATE_EXPIRED),
        }
    }

    /// Has all news asked for again, as a restart does. What was heard so far may be about another
    /// record, or from history that is lost, after which every sensor has to recover.
    fn forget_news(&mut self) {
        (self.generation, self.handled, self.shift.handled, self.awaited) = (0, 0, 0, None);
    }

    fn apply(&mut self) -> Result<()> {
        let own @ State { vkey, ca, route, name, key_type, .. } = &self.session.state;
        let state =
            State::new((vkey.clone(), *ca), route.clone(), own.key_id(), name.clone(), *key_type)?;
        self.session.folder.set_aside(&state)?;
        self.applicant = Applicant::of(&mut self.session)?;
        self.hang_up();
        Ok(())
    }

    /// Goes on as the new identity, which the folder has already.
    fn succeed(&mut self) -> Result<()> {
        let Some(Applicant { session, .. }) = self.applicant.take() else { return Ok(()) };
        self.session = session;
        self.session.run = Some(random_run()?);
        self.forget_news();
        (self.failed_reports, self.watch.stamp) = (0, None);
        let state = &self.session.state;
        info!(
            "enrolled again in entry {}, as sensor {} ({})",
            state.enrolled()?.receipt.index,
            state.id(),
            state.name
        );
        self.beat()
    }
}
