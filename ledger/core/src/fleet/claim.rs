//! Claims that a sensor signs with its identity key. Each has a sequence number, so that it cannot
//! be replayed.

use crate::{Claim, Id};

/// A claim that an enrolled sensor signs with its identity key.
pub(crate) trait SensorClaim: Claim {
    /// The sensor that the claim names, and the claim's sequence number.
    fn numbered(&self) -> (&Id, u64);
}
