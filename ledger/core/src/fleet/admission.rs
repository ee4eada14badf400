//! Who may vouch for a machine's request to enroll, and which requests a token approves by itself.

use super::{Fleet, QUEUE_WITHIN_LIMIT, Sensor, Stage, Token, Via};
use crate::rules::{STATEMENT_SIGNER, Violation, existing};
use crate::{Id, Name, PublicKey, State, Timestamp};

/// The maximum number of waiting requests that one sensor's identity key has vouched for.
const MAX_VOUCHED_REQUESTS: u32 = 32;

/// The token or sensor that vouches for a request to enroll, by signing its first statement.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Sponsor<'a> {
    /// An enrollment token.
    Token(&'a Token),
    /// An enrolled sensor's identity key. Either the sensor has come back too late to be renewed,
    /// or it was cloned and the other copy now holds the certificate. Such a request always waits
    /// for an operator.
    Sensor(&'a Id, &'a Sensor),
}

impl Fleet {
    /// The token or sensor that this key currently belongs to.
    pub fn sponsor(&self, key: PublicKey) -> Result<Sponsor<'_>, Violation> {
        if let Some((id, sensor)) = self.identified_by(key) {
            return Ok(Sponsor::Sensor(id, sensor));
        }
        let token = existing(self.token(&key.id()), "token", &key.id())?;
        STATEMENT_SIGNER.same(token.terms.key, key).map(|()| Sponsor::Token(token))
    }

    /// The sensor whose current identity key this is. It may be at any stage except merged.
    pub fn identified_by(&self, key: PublicKey) -> Option<(&Id, &Sensor)> {
        self.record_of(key).filter(|(_, sensor)| sensor.identity_key == key)
    }

    /// The sensor whose identity key this is, or was.
    pub fn record_of(&self, key: PublicKey) -> Option<(&Id, &Sensor)> {
        let (id, asked) = self.sensors.get_key_value(&key.id())?;
        match &asked.merge_into {
            Some(record) if asked.stage == Stage::Merged => Some((record, self.sensor(record)?)),
            _ => Some((id, asked)),
        }
    }

    /// Every sensor that has asked to enroll under a spelling of this name, except those that were
    /// denied or merged.
    pub fn named(&self, name: &Name) -> impl Iterator<Item = (&Id, &Sensor)> + use<'_> {
        self.ever_named(name.as_str())
            .filter(|(_, sensor)| !matches!(sensor.stage, Stage::Denied | Stage::Merged))
    }

    /// If a sensor vouched for this waiting request, checks that it still could. A quarantined
    /// sensor can vouch only for a merge into its own record, because the quarantine then remains.
    pub fn check_still_vouched(
        &self,
        request: &Sensor,
        merge_into: Option<&Id>,
    ) -> Result<(), Violation> {
        let Via::Sensor(id) = &request.via else { return Ok(()) };
        let sponsor =
            if merge_into == Some(id) { self.enrolled_sensor(id) } else { self.trusted(id) };
        sponsor?.check_same_key_since(request.stage_entry)
    }
}

impl State {
    /// Whether this token approves a request under this name without an operator.
    ///
    /// A reusable token does not approve a name that another sensor has, or had until it was
    /// revoked after the token was created. The token's holder can therefore neither pose as that
    /// sensor nor bring it back.
    fn approves(&self, token: &Token, name: &Name) -> bool {
        let contested = || {
            self.fleet.named(name).any(|(_, sensor)| match sensor.stage {
                _ if !self.names_unified && sensor.name != *name => false,
                Stage::Revoked => sensor.stage_entry > token.index,
                _ => true,
            })
        };
        !self.needs_approval(token) && (token.terms.uses == 1 || !contested())
    }

    /// Whether every request with this token waits for an operator. Once signing is on, that is so
    /// for each token from before, which rests on the console's word.
    pub fn needs_approval(&self, token: &Token) -> bool {
        token.terms.needs_approval
            || self.signing.enabled().is_some_and(|since| token.index < since)
    }

    /// Checks that the sponsor may make one more request at `at`, and returns the stage at which
    /// that request starts.
    pub fn admit(
        &self,
        sponsor: Sponsor<'_>,
        name: &Name,
        at: Timestamp,
    ) -> Result<Stage, Violation> {
        match sponsor {
            Sponsor::Token(token) => {
                token.check_usable(at)?;
                if let Some(bound) = &token.terms.sensor {
                    self.fleet.enrolled_sensor(bound)?;
                }
                if self.approves(token, name) {
                    return Ok(Stage::Approved);
                }
            }
            Sponsor::Sensor(id, _) => {
                let waiting = self.fleet.trusted(id)?.returns;
                if waiting >= MAX_VOUCHED_REQUESTS {
                    let expected =
                        format!("fewer than {MAX_VOUCHED_REQUESTS} requests from sensor:{id}");
                    return Err(QUEUE_WITHIN_LIMIT.broken(expected, waiting));
                }
            }
        }
        if self.fleet.waiting >= self.settings.queue_limit {
            let expected = format!("fewer than {} waiting requests", self.settings.queue_limit);
            return Err(QUEUE_WITHIN_LIMIT.broken(expected, self.fleet.waiting));
        }
        Ok(Stage::Pending)
    }
}
