//! The difference between this machine's clock and the console's, which decides when a certificate
//! expires.

use std::fmt;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use sigledger_core::Timestamp;
use sigledger_host as host;

/// The milliseconds by which this machine's clock is ahead. A negative number means that it is
/// behind.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Skew(i64);

impl Skew {
    /// Returns the smallest skew that explains an answer which is dated `theirs`, arrived at `now`
    /// and `took` this long. A slow answer is therefore never mistaken for a wrong clock.
    pub(crate) fn measure(theirs: Timestamp, now: Timestamp, took: Duration) -> Self {
        let ours = theirs.clamp(now - took, now);
        Self(ours.millis().cast_signed() - theirs.millis().cast_signed())
    }

    /// The time by the console's clock.
    pub(crate) fn now(self) -> Timestamp {
        Timestamp::from_millis(host::now().millis().saturating_sub_signed(self.0))
    }

    pub(crate) fn seconds(self) -> i64 {
        self.0.saturating_add(self.0.signum() * 500) / 1000
    }

    pub(crate) fn exceeds(self, seconds: u64) -> bool {
        self.seconds().unsigned_abs() > seconds
    }
}

impl fmt::Display for Skew {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let seconds = self.seconds().unsigned_abs();
        let units = [(86_400, "days"), (3600, "hours"), (60, "minutes")];
        let fitting = units.into_iter().find(|(size, _)| seconds >= size * 2);
        let (size, unit) = fitting.unwrap_or((1, "seconds"));
        let (count, side) =
            ((seconds + size / 2) / size, if self.0 < 0 { "behind" } else { "ahead of" });
        write!(f, "this machine's clock is {count} {unit} {side} the console's")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn skew_is_what_the_time_on_the_way_cannot_explain() {
        let at = |seconds: u64| Timestamp::from_millis(seconds * 1000);
        let skew = |theirs| Skew::measure(at(theirs), at(1_000_000), Duration::from_secs(20));
        assert_eq!(
            [999_970, 999_990, 1_000_030].map(|theirs| skew(theirs).seconds()),
            [10, 0, -30]
        );
        assert!(skew(999_081).to_string().contains("15 minutes ahead of"));
        assert!(skew(1_259_200).to_string().contains("3 days behind"));
    }
}
