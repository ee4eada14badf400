//! The wall clock, and the skew between two clocks.

use std::time::SystemTime;

use sigledger_core::Timestamp;

/// Reads the wall clock.
pub fn now() -> Timestamp {
    Timestamp::from_millis(0) + SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default()
}

/// Returns how far `clock` is ahead of `reference`, to the nearest second. It is negative if
/// `clock` is behind.
pub fn skew_seconds(clock: Timestamp, reference: Timestamp) -> i64 {
    (clock.millis().cast_signed() - reference.millis().cast_signed() + 500).div_euclid(1000)
}

/// Describes a skew in words that go before another clock's name: `15m 2s ahead of`, or `30s
/// behind`.
pub fn describe_skew(seconds: i64) -> String {
    let size = jiff::SignedDuration::from_secs(seconds.saturating_abs());
    format!("{size:#} {}", if seconds < 0 { "behind" } else { "ahead of" })
}
