//! Finding the JSON numbers that signing would change.
//!
//! Canonical JSON reads a number as the nearest double, and writes the shortest text that gives
//! that double again. `0.1` and `1.50` keep their value that way, but `12345678901234.5678` does
//! not.

use serde_json::Value;

use crate::FormatError;
use crate::error::quote;

/// Every decimal of this many digits survives being read as a double.
const SAFE_DIGITS: usize = f64::DIGITS as usize;

/// Checks that each number in a valid JSON text has the same decimal value in canonical form.
pub(crate) fn check_numbers(mut text: &[u8]) -> Result<(), FormatError> {
    while let Some((first, rest)) = text.split_first() {
        text = match first {
            b'"' => after_string(rest),
            b'0'..=b'9' => {
                let is_part = |byte: &&u8| byte.is_ascii_digit() || b".eE+-".contains(byte);
                let (number, rest) = text.split_at(text.iter().take_while(is_part).count());
                check_number(&String::from_utf8_lossy(number))?;
                rest
            }
            _ => rest,
        };
    }
    Ok(())
}

/// Skips to the end of a string whose opening quotation mark has been read.
fn after_string(mut text: &[u8]) -> &[u8] {
    loop {
        text = match text {
            [b'"', rest @ ..] => return rest,
            [b'\\', _, rest @ ..] | [_, rest @ ..] => rest,
            [] => return text,
        };
    }
}

/// Checks one number, which is given without its sign.
fn check_number(given: &str) -> Result<(), FormatError> {
    if given.len() <= SAFE_DIGITS && !given.contains(['e', 'E']) {
        return Ok(());
    }
    let signed = serde_jcs::to_string(&given.parse::<f64>().map_or(Value::Null, Value::from))
        .unwrap_or_default();
    if normalize(given) == normalize(&signed) {
        return Ok(());
    }
    let problem = format!(
        "the number {} would be rounded to {signed}, so it must be sent as a string",
        quote(given)
    );
    Err(FormatError::new("JSON", problem))
}

/// The significant digits of a number, and the power of ten of the last of them. Zero has no
/// digits. The answer is `None` for an exponent that is too large to count.
fn normalize(number: &str) -> Option<(String, i64)> {
    let (mantissa, exponent) = number.split_once(['e', 'E']).unwrap_or((number, "0"));
    let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
    let digits = [whole, fraction].concat();
    let trimmed = digits.trim_end_matches('0');
    if trimmed.is_empty() {
        return Some((String::new(), 0));
    }
    let shift = whole.len() as i64 - trimmed.len() as i64;
    let power = exponent.parse::<i64>().ok()?.checked_add(shift)?;
    Some((trimmed.trim_start_matches('0').to_owned(), power))
}
