//! The part of the state that holds the vendor key and licenses.

use std::sync::Arc;

use imbl::OrdSet;
use serde::{Deserialize, Serialize};

use super::{Phase, ROLE_IS_LICENSED, Terms};
use crate::access::Role;
use crate::rules::Violation;
use crate::{PublicKey, Timestamp};

/// The vendor's key and the license in force.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Licensing {
    pub(super) vendor_key: Option<PublicKey>,
    pub(super) terms: Option<Arc<Terms>>,
    /// The latest phase of the current license that a `license.lapsed` has recorded.
    pub(super) recorded: Phase,
    /// The ids of superseded licenses. They are in lower case, because case does not matter in a
    /// UUID.
    pub(super) superseded: OrdSet<String>,
}

impl Licensing {
    /// The vendor's key. If none is pinned, no license is needed.
    pub fn vendor_key(&self) -> Option<PublicKey> {
        self.vendor_key
    }

    /// The license in force, which may have expired.
    pub fn terms(&self) -> Option<&Terms> {
        self.terms.as_deref()
    }

    /// The latest phase of the license in force that an entry has recorded.
    pub fn recorded_phase(&self) -> Phase {
        self.recorded
    }

    /// The phase that the license has reached at `at`, if no entry has recorded it yet.
    pub fn unrecorded_lapse(&self, at: Timestamp) -> Option<Phase> {
        Some(self.terms()?.phase_at(at)).filter(|phase| *phase > self.recorded)
    }

    pub(crate) fn check_grant(&self, role: Role) -> Result<(), Violation> {
        match self.terms() {
            Some(terms) if !terms.allows(role) => {
                let allowed: Vec<_> = Role::ALL
                    .into_iter()
                    .filter(|role| terms.allows(*role))
                    .map(Role::name)
                    .collect();
                Err(ROLE_IS_LICENSED.broken(format!("one of {}", allowed.join(", ")), role))
            }
            _ => Ok(()),
        }
    }
}

impl Licensing {
    /// Handles a clock correction to `at`, so that a lapse which was recorded too early can be
    /// recorded again.
    pub(crate) fn handle_clock_correction(&mut self, at: Timestamp) {
        self.recorded =
            self.recorded.min(self.terms().map_or(Phase::Valid, |terms| terms.phase_at(at)));
    }
}
