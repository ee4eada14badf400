//! Parses the dates, times and durations that people type. All the programs use these functions.

use std::time::Duration;

use jiff::civil::{Date, DateTime, Time};
use jiff::tz::Offset;
use jiff::{Span, ToSpan};
use sigledger_core::{Timestamp, parse_duration};
use sigledger_replay::Failure;

const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];
const DAYS: [&str; 7] =
    ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"];
const EXAMPLES: &str =
    "2026-12-21, 2026-12-21T09:44:41Z, 2026-12-21 09:44 +01:00, 21 Dec 2026 or 2026-12";

/// The stretch of time that a typed date stands for: a whole month, day, minute, second or
/// millisecond.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Period {
    /// The first moment of the period.
    pub start: Timestamp,
    /// The first moment after the period.
    pub end: Timestamp,
}

/// Reads a date, with or without a time of day. The zone is UTC unless the text gives an offset. A
/// date that could be read in two ways is refused.
pub fn read_time(text: &str) -> Result<Period, Failure> {
    read(text).map_err(|problem| Failure::usage(format_args!("the date {text:?} {problem}")))
}

/// Reads a time as [`absolute_time`] and [`read_time`] do. A date stands for its first moment.
pub fn read_time_or_ago(text: &str, now: Timestamp) -> Result<Timestamp, String> {
    let text = absolute_time(text, now).map_err(|failure| failure.to_string())?;
    read_time(&text)
        .map(|period| period.start)
        .map_err(|failure| format!("{failure}. A time ago, such as 2h, works too"))
}

/// Rewrites a time that is relative to `now` as a date that [`read_time`] reads. Such a time is a
/// length, as in `2h` or `2 hours ago`, one of `now`, `today` and `yesterday`, or a time of day
/// alone, which is today's. Days are in UTC. Any other text is returned unchanged and unchecked.
pub fn absolute_time(text: &str, now: Timestamp) -> Result<String, Failure> {
    let day_of = |moment: Timestamp| format!("{:.10}", moment.to_string());
    let (typed, lower_case) = (text.trim(), text.trim().to_ascii_lowercase());
    let is_hour = |hour: &str| hour.len() <= 2 && hour.parse::<u8>().is_ok();
    let is_time_of_day = typed.split_once(':').is_some_and(|(hour, _)| is_hour(hour));
    let before_ago = lower_case.strip_suffix(" ago").map(|length| &typed[..length.len()]);
    let length = match (lower_case.as_str(), before_ago) {
        ("now", _) => Duration::ZERO,
        ("today", _) => return Ok(day_of(now)),
        ("yesterday", _) => return Ok(day_of(now - Duration::from_secs(24 * 60 * 60))),
        (_, Some(length)) => parse_duration(length).map_err(|why| {
            Failure::usage(format_args!("the time {text:?} cannot be read: {why}"))
        })?,
        _ if is_time_of_day => return Ok(format!("{} {typed}", day_of(now))),
        _ => match parse_duration(typed) {
            // Text with a colon is never a length, though it could pass for hours and minutes.
            Ok(length) if !typed.contains(':') => length,
            _ => return Ok(text.to_owned()),
        },
    };
    Ok((now - length).to_string())
}

fn read(text: &str) -> Result<Period, String> {
    let unknown = || format!("cannot be read; write it like {EXAMPLES}");
    let text = text
        .trim()
        .trim_matches(['"', '\''])
        .to_lowercase()
        .replace(['\u{2010}', '\u{2011}', '\u{2013}', '\u{2212}'], "-");
    let (date, clock) = match text.find(':') {
        Some(colon) => {
            let date = text[..colon].trim_end_matches(|c: char| c.is_ascii_digit());
            let bare =
                date.strip_suffix('t').filter(|bare| bare.ends_with(|c: char| c.is_ascii_digit()));
            (bare.unwrap_or(date), Some(&text[date.len()..]))
        }
        None => (&*text, None),
    };
    let (day, is_month) = read_date(date)?.ok_or_else(unknown)?;
    let (time, length, offset) = match (clock, is_month) {
        (Some(clock), false) => read_clock(clock)?.ok_or_else(unknown)?,
        (Some(_), true) => return Err(unknown()),
        (None, _) => (Time::midnight(), if is_month { 1.month() } else { 1.day() }, Offset::UTC),
    };
    let moment = |local: DateTime| {
        let millis = offset.to_timestamp(local).ok()?.as_millisecond();
        Some(Timestamp::from_millis(millis.try_into().unwrap_or(0)))
    };
    let start = day.to_datetime(time);
    let (start, end) =
        moment(start).zip(start.checked_add(length).ok().and_then(moment)).ok_or_else(unknown)?;
    Ok(Period { start, end })
}

/// Reads the date part, and returns the day and whether a whole month is meant. It returns `None`
/// if the text is not a date, and an error if it is an ambiguous or impossible one.
fn read_date(text: &str) -> Result<Option<(Date, bool)>, String> {
    let named = |names: &[&str], word: &str| {
        names.iter().position(|name| word.len() >= 3 && name.starts_with(word))
    };
    let words = text.split(|c: char| c.is_whitespace() || ",./-".contains(c));
    let words =
        words.filter(|word| !["", "at", "of"].contains(word) && named(&DAYS, word).is_none());
    let (mut month, mut numbers) = (None, Vec::new());
    for word in words {
        let digits =
            ["st", "nd", "rd", "th"].iter().find_map(|end| word.strip_suffix(end)).unwrap_or(word);
        match (named(&MONTHS, word), digits.parse::<i32>()) {
            (Some(index), _) if month.is_none() => month = Some(index as i32 + 1),
            (_, Ok(number)) => numbers.push((number, digits.len())),
            _ => return Ok(None),
        }
    }
    let (year, month, day) = match (month, &numbers[..]) {
        (Some(month), &[(year, 4)]) | (None, &[(year, 4), (month, 1..=2)]) => (year, month, None),
        (Some(month), &[(day, 1..=2), (year, 4)] | &[(year, 4), (day, 1..=2)]) => {
            (year, month, Some(day))
        }
        (None, &[(year, 4), (month, 1..=2), (day, 1..=2)]) => (year, month, Some(day)),
        (None, &[(all, 8)]) if (1970..3000).contains(&(all / 10_000)) => {
            (all / 10_000, all / 100 % 100, Some(all % 100))
        }
        (None, &[(first, 1..=2), (second, 1..=2), (year, 4)]) => match (first > 12, second > 12) {
            (false, false) if first != second => {
                return Err(format!(
                    "is ambiguous: write {year}-{second:02}-{first:02} or {year}-{first:02}-{second:02}, year first"
                ));
            }
            (true, _) => (year, second, Some(first)),
            _ => (year, first, Some(second)),
        },
        (Some(_), [_] | [_, _]) | (None, [_, _] | [_, _, _]) => {
            return Err("is ambiguous: write its year with four digits, as in 2026-12-21".into());
        }
        _ => return Ok(None),
    };
    let date = || {
        Date::new(year.try_into().ok()?, month.try_into().ok()?, day.unwrap_or(1).try_into().ok()?)
            .ok()
    };
    Ok(Some((date().ok_or("is not in the calendar")?, day.is_none())))
}

/// Reads the time part, and returns the time of day, its precision and its offset. It returns
/// `None` if the text is not a time, and an error if it names an ambiguous zone.
fn read_clock(text: &str) -> Result<Option<(Time, Span, Offset)>, String> {
    let (digits, rest) = text.split_at(
        text.find(|c: char| !c.is_ascii_digit() && !":.,".contains(c)).unwrap_or(text.len()),
    );
    let rest: String = rest.split_whitespace().collect();
    let half = [("am", 0), ("pm", 12)]
        .into_iter()
        .find_map(|(word, hours)| Some((hours, rest.strip_prefix(word)?)));
    let zone = half.map_or(&*rest, |(_, zone)| zone);
    let zone = ["utc", "gmt", "z"].iter().find_map(|name| zone.strip_prefix(name)).unwrap_or(zone);
    if zone.starts_with(char::is_alphabetic) {
        return Err(format!(
            "is ambiguous: a zone's name, here {}, can mean several offsets; write one, such as +01:00",
            zone.to_uppercase()
        ));
    }
    let read = || {
        let mut time: Time =
            format!("{}{digits}", if digits.find(':')? == 1 { "0" } else { "" }).parse().ok()?;
        if let Some((hours, _)) = half {
            let hour = Some(time.hour()).filter(|hour| (1..=12).contains(hour))? % 12 + hours;
            time = time.with().hour(hour).build().ok()?;
        }
        let length = match (digits.matches(':').count(), digits.contains(['.', ','])) {
            (_, true) => 1.millisecond(),
            (1, _) => 1.minute(),
            _ => 1.second(),
        };
        Some((time, length, read_offset(zone)?))
    };
    Ok(read())
}

fn read_offset(text: &str) -> Option<Offset> {
    let Some((sign, digits)) = text.split_at_checked(1) else {
        return text.is_empty().then_some(Offset::UTC);
    };
    let sign = [("+", 1), ("-", -1)].into_iter().find(|(mark, _)| *mark == sign)?.1;
    let digits = digits.replace(':', "");
    let number = i32::from(digits.parse::<u16>().ok()?);
    let (hours, minutes) =
        if digits.len() <= 2 { (number, 0) } else { (number / 100, number % 100) };
    Offset::from_seconds(sign * (hours * 60 + minutes) * 60)
        .ok()
        .filter(|_| hours < 24 && minutes < 60)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_usual_spellings_give_the_period_that_they_name() {
        const DAY: u64 = 86_400_000;
        let days = [
            "2026-12-21",
            "2026/12/21",
            "20261221",
            "21.12.2026",
            "12/21/2026",
            "21-Dec-2026",
            "Monday, December 21st, 2026",
        ];
        let minutes = [
            "2026-12-21 9:44",
            "2026-12-21T10:44+01",
            "Dec 21, 2026 at 9:44 AM",
            "21 Dec 2026 12:44 am UTC-9",
        ];
        let seconds = [
            "2026-12-21T09:44:00Z",
            "Mon, 21 Dec 2026 04:14:00 -0530",
            " '2026-12-21 09:44:00 GMT' ",
        ];
        for (texts, start, millis) in [
            (&days[..], "2026-12-21T00:00:00.000Z", DAY),
            (&minutes, "2026-12-21T09:44:00.000Z", 60_000),
            (&seconds, "2026-12-21T09:44:00.000Z", 1000),
            (&["2026-12-21T09:44:41.123Z"], "2026-12-21T09:44:41.123Z", 1),
            (&["2026-02", "February 2026"], "2026-02-01T00:00:00.000Z", 28 * DAY),
            (&["2 August 2026", "2026-8-2"], "2026-08-02T00:00:00.000Z", DAY),
            (&["03/03/2026"], "2026-03-03T00:00:00.000Z", DAY),
        ] {
            for text in texts {
                let period = read_time(text).unwrap();
                assert_eq!(
                    (&*period.start.to_string(), period.end.millis() - period.start.millis()),
                    (start, millis),
                    "{text}"
                );
            }
        }
    }

    #[test]
    fn an_ambiguous_or_impossible_date_is_refused_by_name() {
        for (text, why) in [
            ("03/04/2026", "ambiguous: write 2026-04-03 or 2026-03-04"),
            ("21/12/26", "ambiguous"),
            ("21 Dec", "ambiguous"),
            ("2026-12-21 09:44 IST", "ambiguous: a zone's name, here IST"),
            ("2026-02-30", "not in the calendar"),
            ("2026-12-21 25:00", "cannot be read"),
            ("2026-12-21 13:00 pm", "cannot be read"),
            ("2026-12-21 09:44\u{20ac}1", "cannot be read"),
            ("soon", "cannot be read"),
            ("", "cannot be read"),
        ] {
            let message = read_time(text).unwrap_err().message;
            assert!(message.contains(why) && message.contains(text), "{message}");
        }
    }

    #[test]
    fn a_date_reads_the_same_in_every_unambiguous_spelling() {
        for day in ["2026-02-01", "2026-2-1", "2026/02/01", "1 Feb 2026", "February 1, 2026"] {
            assert_eq!(
                read_time_or_ago(day, now()).unwrap().to_string(),
                "2026-02-01T00:00:00.000Z",
                "{day}"
            );
        }
        for time in [
            "2026-02-01T09:30:00.000Z",
            " 2026-02-01 09:30 ",
            "2026-02-01 09:30:00 UTC",
            "2026-02-01T10:30+01:00",
            "2026/02/01 09:30:00",
            "Sun, 01 Feb 2026 04:30:00 -0500",
        ] {
            assert_eq!(
                read_time_or_ago(time, now()).unwrap().to_string(),
                "2026-02-01T09:30:00.000Z",
                "{time}"
            );
        }
    }

    #[test]
    fn a_date_with_two_readings_is_refused() {
        for bad in ["01/02/2026", "01/02/26", "1.2.26", "2026-02-30", "25:00", "2026", ""] {
            assert!(read_time_or_ago(bad, now()).is_err(), "{bad}");
        }
    }

    #[test]
    fn a_length_of_time_counts_back_from_now() {
        for text in ["2h", "2h ago", "2 Hours Ago", "1h60m"] {
            assert_eq!(read_time_or_ago(text, now()), Ok(now() - Duration::from_secs(7200)));
        }
        for (text, date) in [
            ("now", "2026-12-21T09:44:41.123Z"),
            ("Today", "2026-12-21"),
            ("yesterday", "2026-12-20"),
            ("2 weeks", "2026-12-07T09:44:41.123Z"),
            ("41", "41"),
            ("09:00", "2026-12-21 09:00"),
            (" 9:30:15 pm ", "2026-12-21 9:30:15 pm"),
        ] {
            assert_eq!(absolute_time(text, now()).unwrap(), date);
        }
        for (text, fix) in [("1 month ago", "30d"), ("6M ago", "6m"), ("5 ago", "5h")] {
            assert!(read_time_or_ago(text, now()).unwrap_err().contains(fix), "{text}");
        }
    }

    fn now() -> Timestamp {
        "2026-12-21T09:44:41.123Z".parse().unwrap()
    }
}
