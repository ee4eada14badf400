//! The wall clock, lengths of time, and the skew between two clocks.

use std::time::{Duration, SystemTime};

use jiff::{Span, SpanRelativeTo};
use sigledger_core::Timestamp;

/// Reads the wall clock.
pub fn now() -> Timestamp {
    Timestamp::from_millis(0) + SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default()
}

/// Reads a length of time such as `15m`, `1h30m`, `30d` or `500ms`.
pub fn parse_duration(text: &str) -> Result<Duration, String> {
    let span = text.trim().parse::<Span>().ok();
    span.and_then(|span| span.to_duration(SpanRelativeTo::days_are_24_hours()).ok())
        .and_then(|duration| Duration::try_from(duration).ok())
        .filter(|duration| !duration.is_zero())
        .ok_or_else(|| {
            "expected a length of time with its unit, such as 90s, 15m, 12h or 30d".into()
        })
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn durations_need_a_unit_of_fixed_length() {
        for (text, seconds) in
            [("15m", 900), ("1h30m", 5400), ("30d", 2_592_000), ("2 weeks", 1_209_600)]
        {
            assert_eq!(parse_duration(text), Ok(Duration::from_secs(seconds)));
        }
        for bad in ["15", "", "0s", "-1h", "1 month", "soon"] {
            assert!(parse_duration(bad).is_err(), "{bad}");
        }
    }
}
