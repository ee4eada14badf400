//! One identity's dealings with the console: its state, its clients and the console's clock.

mod authorities;
mod ending;
mod keys;
mod tokens;

use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use sigledger_api::sensor::{self, Challenge, Heartbeat, Pulse, Run};
use sigledger_api::{Client, ClientError, ServerCheck, host};
use sigledger_core::ledger::Settings;
use sigledger_core::tree::{Hash, Head};
use sigledger_core::{Id, Name, NoteError, VerifiedCheckpoint};

pub(crate) use self::keys::is_by_other_key;
use self::tokens::Access;
use crate::folder::Locked;
use crate::history;
use crate::skew::Skew;
use crate::state::State;

/// The longest that a console may ask the sensor to stay away.
const LONGEST_HOLD: Duration = Duration::from_secs(10 * 60);

pub(crate) struct Session<'a> {
    pub(crate) folder: &'a Locked<'a>,
    /// Never ahead of the disk: only [`Session::commit`] changes it.
    pub(crate) state: State,
    place: Place,
    /// As last measured. Until then, this machine's clock is taken to be right.
    pub(crate) skew: Skew,
    /// What tells a process that stays from a copy of it.
    pub(crate) run: Option<Run>,
    /// The client for the certificate in `state`, once the PEM files have that certificate too.
    client: Option<Client>,
    access: Option<Access>,
    /// What heartbeats said of the ledger's key when its rotations were last taken in.
    key_cursor: u64,
}

/// Where a session's state is saved.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Place {
    /// It is the folder's identity.
    Current,
    /// It is kept aside, until it has a certificate.
    Aside,
    /// Nowhere: it is only being tried.
    Trial,
}

impl<'a> Session<'a> {
    pub(crate) fn new(folder: &'a Locked<'a>, state: State, place: Place) -> Self {
        let skew = Skew::default();
        Self { folder, state, place, skew, run: None, client: None, access: None, key_cursor: 0 }
    }

    /// Makes a change durable, or does not make it.
    pub(crate) fn commit<T>(&mut self, change: impl FnOnce(&mut State) -> T) -> Result<T> {
        let mut next = self.state.clone();
        let made = change(&mut next);
        match self.place {
            Place::Current => self.folder.save(&next)?,
            Place::Aside => self.folder.set_aside(&next)?,
            Place::Trial => {}
        }
        self.state = next;
        Ok(made)
    }

    /// Makes another state the folder's identity, in one write.
    pub(crate) fn install(&mut self, state: State) -> Result<()> {
        self.folder.save(&state)?;
        (self.state, self.place) = (state, Place::Current);
        self.reconnect();
        self.folder.tidy_for(&self.state)?;
        self.publish()
    }

    /// Has the next call go by what the state says now.
    pub(crate) fn reconnect(&mut self) {
        (self.client, self.access) = (None, None);
    }

    /// A client that proves who the sensor is, once it has a certificate.
    pub(crate) fn client(&mut self) -> Result<Client> {
        let client = match &self.client {
            Some(client) => client.clone(),
            None => {
                self.publish()?;
                self.client.insert(self.state.connect(true)?).clone()
            }
        };
        match self.state.route.uses_tokens() && self.state.held().is_some() {
            true => self.with_token(&client),
            false => Ok(client),
        }
    }

    /// A client that shows no certificate and no token.
    pub(crate) fn anonymous(&self) -> Result<Client> {
        Ok(self.state.connect(false)?)
    }

    /// Gets a nonce, and with it the console's time.
    pub(crate) fn nonce(&mut self, client: &Client) -> Result<Id> {
        let nonce;
        (nonce, self.skew) = challenge(client)?;
        Ok(nonce)
    }

    /// Sends a heartbeat. The answer's checkpoint has yet to be judged.
    pub(crate) fn heartbeat(&mut self) -> Result<Pulse> {
        let beat = |session: &mut Self| match session.beat() {
            Err(error) if session.drop_tokens(&error)? => session.beat(),
            outcome => outcome,
        };
        let pulse = self.reach(beat)?;
        // During an overlap the old key still signs, and only the news tells of the rotation.
        let opened = VerifiedCheckpoint::open(&pulse.checkpoint, &self.state.vkey);
        let rotated =
            pulse.news.key != self.key_cursor || matches!(opened, Err(NoteError::OtherKey { .. }));
        if !rotated || self.folder.halted().is_some() {
            return Ok(pulse);
        }
        let view = |state: &State| (state.vkey.clone(), state.checkpoint.clone());
        let asked_from = view(&self.state);
        self.learn_keys()?;
        self.key_cursor = pulse.news.key;
        // The pulse's proof starts at the checkpoint from which it was asked for, and fits no other.
        if view(&self.state) == asked_from { Ok(pulse) } else { self.reach(beat) }
    }

    /// Makes a call, follows the console to a new CA or key, and names a wrong clock that makes the
    /// call fail. What answers a refused heartbeat must come through here too: heartbeats keep their
    /// connection, and so can be refused for good without meeting the CA that a new one would.
    pub(crate) fn reach<T>(&mut self, mut call: impl FnMut(&mut Self) -> Result<T>) -> Result<T> {
        let mut call = |session: &mut Self| session.rekeying(Self::anonymous, &mut call);
        let outcome = match call(self) {
            Err(error) if let Some(ClientError::OtherLedger { .. }) = error.downcast_ref() => {
                self.follow_rotation(error).and_then(|()| call(self))
            }
            outcome => outcome,
        };
        outcome.map_err(|error| match self.skew_behind(&error) {
            Some(skew) if skew.exceeds(Settings::default().max_skew_seconds) => error.context(skew),
            _ => error,
        })
    }

    /// Moves on to the console's checkpoint, if it extends the last one.
    pub(crate) fn follow(&mut self, checkpoint: &str, consistency: &[Hash]) -> Result<Head> {
        let offered = self.judge(checkpoint, consistency)?;
        if offered.head().size != self.state.seen_size()? {
            self.commit(|state| state.checkpoint = Some(offered.to_string()))?;
        }
        Ok(offered.head())
    }

    /// Checks the console's history, which needs no certificate that the console takes.
    pub(crate) fn check_history(&mut self) -> Result<()> {
        self.reach(|session| {
            let inquiry = session.state.inquiry()?;
            let pulse: Pulse = session.anonymous()?.post(sensor::CHECKPOINT, &inquiry)?;
            session.follow(&pulse.checkpoint, &pulse.consistency).map(drop)
        })
    }

    fn beat(&mut self) -> Result<Pulse> {
        let client = self.client()?;
        if let Some(run) = &mut self.run {
            run.beat += 1;
        }
        let request = Heartbeat {
            halted: self.folder.halted().as_deref().map(one_line).transpose()?,
            seen: self.state.seen_size()?,
            clock: Some(host::now()),
            run: self.run.clone(),
            checkpoint: None,
        };
        let started = Instant::now();
        let pulse: Pulse = client.post(sensor::HEARTBEAT, &request)?;
        self.skew = Skew::measure(pulse.time, host::now(), started.elapsed());
        Ok(pulse)
    }

    fn judge(&self, checkpoint: &str, consistency: &[Hash]) -> Result<VerifiedCheckpoint> {
        let offered = VerifiedCheckpoint::open(checkpoint, &self.state.vkey)
            .context("the console's checkpoint is not signed by the ledger's key")?;
        if let Some(seen) = self.state.seen()? {
            history::judge(&seen, &offered, consistency)?;
        }
        Ok(offered)
    }

    /// The skew, if the error is one that a wrong clock causes. When TLS has failed, the time comes
    /// on nobody's authority, and so it is only ever shown.
    fn skew_behind(&self, error: &anyhow::Error) -> Option<Skew> {
        match error.downcast_ref()? {
            ClientError::Untimely { .. } => Some(challenge(&self.unchecked().ok()?).ok()?.1),
            cause => (cause.code() == Some(sensor::DPOP_INVALID)).then_some(self.skew),
        }
    }

    fn unchecked(&self) -> Result<Client> {
        Ok(Client::sensor_among(&self.state.route.urls, ServerCheck::Unchecked, None)?)
    }

    fn publish(&self) -> Result<()> {
        if self.place == Place::Current { self.folder.publish(&self.state) } else { Ok(()) }
    }
}

/// The problem code, if the console refused a call.
pub(crate) fn code(error: &anyhow::Error) -> Option<&str> {
    error.downcast_ref().and_then(ClientError::code)
}

/// How long to stay away at the least, if the answer was 429. A proxy's gives no time.
pub(crate) fn hold(error: &anyhow::Error) -> Option<Duration> {
    let seconds = match error.downcast_ref()? {
        ClientError::Refused(problem) if problem.status == 429 => problem.retry_after_seconds,
        ClientError::Unexpected { status: 429, .. } => None,
        _ => return None,
    };
    Some(Duration::from_secs(seconds.unwrap_or(1)).min(LONGEST_HOLD))
}

fn challenge(client: &Client) -> Result<(Id, Skew)> {
    let started = Instant::now();
    let Challenge { nonce, time } = client.post(sensor::NONCE, &serde_json::json!({}))?;
    Ok((nonce, Skew::measure(time, host::now(), started.elapsed())))
}

/// The reason for a halt as a heartbeat carries it, whatever a person has made of the file.
fn one_line(why: &str) -> Result<Name> {
    Ok(why.parse().or_else(|_| "halted".parse())?)
}
