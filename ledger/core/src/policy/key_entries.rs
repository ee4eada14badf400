//! Following the policy keys from their entries alone, as a sensor does.

use super::Keyring;
use crate::rules::Violation;
use crate::{Entry, PublicKey};

impl Keyring {
    /// Checks and records the next entry about a policy key. An entry of any other type, or a
    /// refused one, changes nothing.
    pub fn follow(
        &mut self,
        entry: &Entry,
        origin: &str,
        recovery_key: PublicKey,
    ) -> Result<(), Violation> {
        let (id, index) = (entry.body().subject.id(), entry.body().index);
        match (entry.event().get(), entry.event().get()) {
            (Some(pinned), _) => self.pin(pinned, &id, index, origin, recovery_key),
            (_, Some(unpinned)) => self.unpin(unpinned, &id, index),
            _ => Ok(()),
        }
    }
}
