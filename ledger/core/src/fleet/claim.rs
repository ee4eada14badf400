//! Claims that a sensor signs with its identity key, and numbers.

use crate::{Claim, Id};

/// A claim that an enrolled sensor signs with its identity key.
pub trait SensorClaim: Claim {
    /// The sensor that it names, and its number.
    fn numbered(&self) -> (&Id, u64);
}
