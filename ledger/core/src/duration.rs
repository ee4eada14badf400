//! Parsing a length of time.

use std::time::Duration;

use jiff::{Span, SpanRelativeTo};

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
