//! Ending the access that depends on a person who has left, or on a credential that is in doubt.
//!
//! The console lists that access in `access.withdrawn`, and then ends each item with the ordinary
//! entry for its kind. All of this happens in the same commit as the entry that caused it.

mod dependents;
mod doubt;
mod ending;
mod events;
mod leftovers;
mod state;

pub use dependents::{Dependent, DependentKind};
pub use doubt::{Cause, Doubt};
pub use events::{AccessCompromised, AccessKept, AccessWithdrawn};
pub(crate) use leftovers::ACCESS_OUTLIVED_MAKER;
pub(crate) use leftovers::note_leftovers;
pub(crate) use state::Withdrawals;

event_types! {
    AccessWithdrawn = "access.withdrawn" about "operator";
    AccessCompromised = "access.compromised" about "operator";
    AccessKept = "access.kept" about "operator";
}
