//! The one thread that appends to the ledger.
//!
//! A [`Proposal`] waits in the [`Queue`]. The [`Sequencer`] takes everything that is waiting, judges
//! it in a `Round`, and commits it as one batch. It then publishes the new view through [`Shared`].

mod attachments;
mod commit;
mod proposal;
mod queue;
mod refused;
pub(crate) mod retry;
mod round;
mod shared;
mod signer;

pub use attachments::Attachments;
pub(crate) use commit::Sequencer;
pub(crate) use proposal::Outcome;
pub use proposal::Proposal;
pub use queue::QUEUE_DEPTH;
pub(crate) use queue::Queue;
pub use retry::Retry;
pub(crate) use round::rehearse;
pub use shared::Clock;
pub(crate) use shared::Shared;
