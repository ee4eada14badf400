//! Policy keys, the packs that they sign, and which sensor runs which pack in which mode.
//!
//! A policy key is *pinned* until its first `policy_key.unpinned`. A sensor's mode starts as
//! `observe`. An assignment is known by its entry's index, and a sensor's *current assignment* is
//! the newest whose target is the sensor or one of its labels.

mod assignment;
mod enforcement;
mod key_entries;
mod keyring;
mod pack;
mod records;
mod report;
mod rules;
mod state;

pub use assignment::PolicyAssigned;
pub use enforcement::EnforcementChanged;
pub use keyring::{EndorsementClaim, PolicyKeyPinned, PolicyKeyUnpinned};
pub use pack::{FileDigest, FileName, MAX_FILES, PackClaim, PackFile, PolicySigned};
pub use records::{Assignment, Custody, Keyring, Mode, Pack, PolicyKey, PolicyState, Target};
pub use report::{AppliedClaim, PolicyApplied, PolicyRejected, RejectedClaim};
pub use rules::*;
pub use state::Policies;

event_types! {
    PolicyKeyPinned = "policy_key.pinned" about "policy_key";
    PolicyKeyUnpinned = "policy_key.unpinned" about "policy_key";
    PolicySigned = "policy.signed" about "policy";
    PolicyAssigned = "policy.assigned" about "policy";
    PolicyApplied = "policy.applied" about "sensor";
    PolicyRejected = "policy.rejected" about "sensor";
    EnforcementChanged = "enforcement.changed" about "sensor";
}
