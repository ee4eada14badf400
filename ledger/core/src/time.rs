//! Timestamps, as entries record them.

use std::fmt;
use std::ops::{Add, Sub};
use std::str::FromStr;
use std::time::Duration;

use jiff::civil::{DateTime, datetime};

use crate::FormatError;

/// A moment in UTC from 1970 to 9998, in milliseconds, written `2026-12-21T09:44:41.123Z`.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Timestamp(u64);

impl Timestamp {
    /// The last moment of the year 9998.
    pub const MAX: Self = Self(253_370_764_799_999);

    /// Makes a timestamp from milliseconds since 1970. Larger values are clamped to [`Self::MAX`].
    pub fn from_millis(millis: u64) -> Self {
        Self(millis).min(Self::MAX)
    }

    /// Reads any RFC 3339 time. A fraction is cut to milliseconds, second 60 is second 59, and a
    /// time out of range is the nearest in range.
    pub(crate) fn from_rfc3339(text: &str) -> Result<Self, FormatError> {
        let read = || {
            let shape: String = text
                .chars()
                .map(|c| if c.is_ascii_digit() { '0' } else { c.to_ascii_uppercase() })
                .collect();
            let rest = shape.strip_prefix("0000-00-00T00:00:00")?;
            let zone = rest.strip_prefix(".0").map_or(rest, |rest| rest.trim_start_matches('0'));
            let (local, offset) = text.split_at_checked(text.len().checked_sub(zone.len())?)?;
            let ahead_minutes = match zone {
                "Z" => 0,
                "+00:00" | "-00:00" => {
                    let (hours, minutes) =
                        (offset[1..3].parse::<i64>().ok()?, offset[4..].parse::<i64>().ok()?);
                    let sign = if zone.starts_with('-') { -1 } else { 1 };
                    (hours < 24 && minutes < 60).then_some(sign * (hours * 60 + minutes))?
                }
                _ => return None,
            };
            let local: DateTime = local[..local.len().min(23)].parse().ok()?;
            let millis = local.duration_since(datetime(1970, 1, 1, 0, 0, 0, 0)).as_millis();
            Some(Self::from_millis(
                (millis - i128::from(ahead_minutes) * 60_000).try_into().unwrap_or(0),
            ))
        };
        read().ok_or_else(|| {
            FormatError::expected("time", "RFC 3339, such as 2026-12-21T09:44:41Z", text)
        })
    }

    /// Milliseconds since 1970.
    pub fn millis(self) -> u64 {
        self.0
    }

    /// How long after `earlier` this is; zero if it is not after it.
    pub fn since(self, earlier: Self) -> Duration {
        Duration::from_millis(self.0.saturating_sub(earlier.0))
    }
}

impl Add<Duration> for Timestamp {
    type Output = Self;

    fn add(self, span: Duration) -> Self {
        Self::from_millis(self.0.saturating_add(span.as_millis().try_into().unwrap_or(u64::MAX)))
    }
}

impl Sub<Duration> for Timestamp {
    type Output = Self;

    fn sub(self, span: Duration) -> Self {
        Self(self.0.saturating_sub(span.as_millis().try_into().unwrap_or(u64::MAX)))
    }
}

impl fmt::Display for Timestamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let moment = jiff::Timestamp::from_millisecond(self.0.cast_signed());
        write!(f, "{:.3}", moment.map_err(|_| fmt::Error)?)
    }
}

impl FromStr for Timestamp {
    type Err = FormatError;

    fn from_str(text: &str) -> Result<Self, FormatError> {
        const SHAPE: &[u8] = b"0000-00-00T00:00:00.000Z";
        let shape = text.bytes().map(|byte| if byte.is_ascii_digit() { b'0' } else { byte });
        // The parser would read second 60 as second 59.
        let fits = shape.eq(SHAPE.iter().copied()) && &text[17..19] != "60";
        fits.then(|| text.parse::<jiff::Timestamp>().ok())
            .flatten()
            .and_then(|moment| u64::try_from(moment.as_millisecond()).ok())
            .map(Self)
            .filter(|moment| *moment <= Self::MAX)
            .ok_or_else(|| FormatError::expected("time", "the form 2026-12-21T09:44:41.123Z", text))
    }
}

written_as_text!(Timestamp);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_one_spelling_parses() {
        for good in
            ["1970-01-01T00:00:00.000Z", "2028-02-29T23:59:59.120Z", "9998-12-31T23:59:59.999Z"]
        {
            assert_eq!(good.parse::<Timestamp>().unwrap().to_string(), good);
        }
        for bad in [
            "2026-12-21T09:44:41Z",
            "2026-12-21T09:44:41.1230Z",
            "2026-12-21t09:44:41.123z",
            "2026-12-21T09:44:41.123+00:00",
            "2026-02-29T00:00:00.000Z",
            "2016-12-31T23:59:60.000Z",
            "2016-12-31T24:00:00.000Z",
            "2016-12-31T23:60:00.000Z",
            "2016-12-31T23:59:61.000Z",
            "1969-12-31T23:59:59.999Z",
            "9999-01-01T00:00:00.000Z",
        ] {
            assert!(bad.parse::<Timestamp>().is_err(), "{bad}");
        }
    }

    #[test]
    fn rfc_3339_takes_any_offset_and_fraction_and_nothing_looser() {
        for (text, moment) in [
            ("2026-12-21T09:44:41Z", "2026-12-21T09:44:41.000Z"),
            ("2026-12-21t09:44:41.5z", "2026-12-21T09:44:41.500Z"),
            ("2026-12-21T00:14:41.1239999999-09:30", "2026-12-21T09:44:41.123Z"),
            ("2016-12-31T23:59:60+00:00", "2016-12-31T23:59:59.000Z"),
            ("9999-12-31T23:59:59Z", "9998-12-31T23:59:59.999Z"),
            ("0001-01-01T00:00:00Z", "1970-01-01T00:00:00.000Z"),
        ] {
            assert_eq!(Timestamp::from_rfc3339(text).unwrap().to_string(), moment);
        }
        for bad in [
            "2026-12-21",
            "2026-12-21T09:44:41",
            "2026-12-21T09:44Z",
            "2026-12-21T09:44:41.Z",
            "2026-02-30T00:00:00Z",
            "2026-12-21T09:44:41+24:00",
            "2026-12-21T09:44:41+\u{e9}0:00",
        ] {
            assert!(Timestamp::from_rfc3339(bad).is_err(), "{bad}");
        }
    }

    #[test]
    fn arithmetic_stops_at_the_ends() {
        assert_eq!(Timestamp::from_millis(1) + Duration::MAX, Timestamp::MAX);
        assert_eq!((Timestamp::from_millis(1) - Duration::MAX).millis(), 0);
    }
}
