//! Ending the access that depends on a person who has left, or on a credential that is in doubt.
//!
//! The console lists that access in `access.withdrawn`, and then ends each item with the ordinary
//! entry for its kind. All of this happens in the same commit as the entry that caused it.
//!
//! The state records the *maker* of each API key, token, command and invitation, and of each
//! approval or release by an operator. The maker is the acting operator, with the API key that they
//! used. An entry's `of` *fits* if it is the entry's subject, is an operator or an API key (both
//! `subject-fits-type`), and exists.
//!
//! The console may write `api_key.revoked`, `token.revoked`, `enrollment.denied`, `sensor.revoked`,
//! `command.rejected`, `output.withheld` and `operator.sign_in_revoked` about a listed subject.
//! Only the checks of the actor's role and ownership are then skipped.
//!
//! An operator *departs* in an entry that disables or deprovisions them, or lowers their role.
//! Whatever they made and could no longer make is then in doubt. So is anything made with an API
//! key, sign-in or token that is in doubt.
//!
//! | What | Role needed to make it | It gives access while |
//! |---|---|---|
//! | An API key for another operator | `admin` | It is neither revoked nor expired, and its owner is active. |
//! | An invitation | `admin` | It is open. |
//! | A sign-in, from an invitation that was made with someone else's doubtful key or sign-in | | The account has a password or an open invitation. |
//! | A token | `operator` | It can be used. |
//! | A request to enroll, through its token or approval | `operator` | It is `pending` or `approved`. |
//! | A command, through its request or an operator's approval | `operator` | It is waiting, and has not expired. |
//! | An operator's release of output | `operator` | The sensor holds the output. |
//!
//! A departure gives the warning `access-outlived-maker` if any of these still gives access, unless
//! the entries right after it end them all. Those entries are the console's `access.withdrawn`, and
//! its entries about the listed subjects.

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
