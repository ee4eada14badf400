//! The protocol by which several consoles share one ledger in one database.
//!
//! [`Cluster`] is the whole interface of a running ledger to this module, and a lone console has
//! none. A command that has a shareable store to itself calls only [`check_roll`].
//!
//! The database orders the commits: each batch names the head that it extends, and fails on any
//! other. On top of that, the protocol has three parts:
//!
//! - **Following** (`member`). Before a console commits or answers, it replays what the others have
//!   committed, checking every signature and rule.
//! - **Freshness** (`freshness`). A console counts as current only for a few seconds after the
//!   database last confirmed its head.
//! - **The roll call** (`roll_call`). After a restart or failover of the database, no console signs
//!   until the others have confirmed that nothing was lost.
//!
//! [`state::MemberState`] lists the states that a console goes through.

mod freshness;
mod member;
mod roll_call;
mod state;

pub(crate) use member::Cluster;
pub use roll_call::check_roll;
