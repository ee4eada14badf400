//! Keeps a signing key that has ended from approving. Only a host can unpin a key, so its pins stay.

use super::Signed;
use crate::fleet::{self, Sensor};
use crate::rules::Violation;
use crate::signing::SIGNING_KEY_IS_LIVE;
use crate::text::listed;
use crate::{Id, State};

/// The most sensors that a sentence names.
const MAX_NAMED: usize = 10;

impl State {
    /// The sensors that are not revoked, and whose hosts pin the key with this id. It looks at every
    /// host.
    pub fn sensors_pinning<'a>(
        &'a self,
        key: &'a Id,
    ) -> impl Iterator<Item = (&'a Id, &'a Sensor)> {
        let hosts = self.approvals.hosts.iter();
        let pinning = hosts.filter(move |(_, host)| host.approvers.contains_key(key));
        let sensors = pinning.filter_map(|(id, _)| Some((id, self.fleet.sensor(id)?)));
        sensors.filter(|(_, sensor)| sensor.stage != fleet::Stage::Revoked)
    }

    /// Names the first of [`Self::sensors_pinning`] and counts the rest, if there are any.
    pub fn where_pinned(&self, key: &Id) -> Option<String> {
        let mut sensors = self.sensors_pinning(key).peekable();
        sensors.peek()?;
        let names = listed(sensors.by_ref().take(MAX_NAMED).map(|(_, sensor)| &sensor.name));
        Some(match sensors.count() {
            0 => names,
            more => format!("{names} and {more} more"),
        })
    }

    /// Checks that an approver's key is not a signing key that has ended.
    pub(super) fn check_not_ended(&self, approver: &Id) -> Result<(), Violation> {
        if !self.signing.has_ended(approver) {
            return Ok(());
        }
        let expected = format!("the approver {approver} not to be a signing key that has ended");
        Err(SIGNING_KEY_IS_LIVE.broken(expected, "that it has").saying(
            "This signing key has ended, so it can no longer approve or release. Sign with another key that the host has pinned.",
        ))
    }

    /// Leaves out the approvals, releases or signatures of a pre-approval that rest on a signing key
    /// which has ended.
    pub(crate) fn without_ended_keys(&self, signed: &[Signed]) -> Vec<Signed> {
        let has_ended = |key: &Id| self.signing.has_ended(key);
        let is_void = |signed: &Signed| match &signed.approver {
            Some(approver) => has_ended(approver),
            None => self.signing.signers_of(signed.index).iter().any(|by| has_ended(&by.key)),
        };
        signed.iter().filter(|signed| !is_void(signed)).cloned().collect()
    }
}
