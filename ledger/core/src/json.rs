//! JSON with one meaning: strict parsing, and RFC 8785 canonical form.

mod decimal;

use std::fmt;

use serde::de::{self, DeserializeOwned, DeserializeSeed, MapAccess, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize};
use serde_json::{Map, Value};

use crate::FormatError;
use crate::error::quote;

/// The largest magnitude of a number: every integer up to it is exact as a double.
pub const MAX_NUMBER: u64 = (1 << 53) - 1;

/// How deep arrays and objects may nest.
pub(crate) const MAX_DEPTH: usize = 64;

/// Parses JSON, refusing what parsers disagree on: a duplicate key, a lone surrogate, a number
/// beyond [`MAX_NUMBER`], and nesting beyond 64 levels.
pub fn parse(bytes: &[u8]) -> Result<Value, FormatError> {
    match serde_json::from_slice::<Json>(bytes) {
        Ok(Json(value)) => Ok(value),
        Err(error) => {
            // The parser's message for half of a surrogate pair is unclear, so replace it.
            let problem = error
                .to_string()
                .replace("unexpected end of hex escape", "lone surrogate in hex escape");
            Err(FormatError::new("JSON", problem))
        }
    }
}

/// Parses JSON that someone has sent to be signed. Beyond what [`parse`] refuses, it refuses a
/// number whose decimal value [`canonical`] would change.
pub fn parse_input(bytes: &[u8]) -> Result<Value, FormatError> {
    let value = parse(bytes)?;
    decimal::check_numbers(bytes).map(|()| value)
}

/// Parses strictly into a type. The error names the field at fault.
pub fn read<T: DeserializeOwned>(bytes: &[u8]) -> Result<T, FormatError> {
    typed(&parse(bytes)?)
}

/// Reads a parsed object as a type. The error names the field at fault.
pub fn typed<T: DeserializeOwned>(value: &Value) -> Result<T, FormatError> {
    if !value.is_object() {
        return Err(FormatError::new("JSON", "expected an object"));
    }
    // Tracking the path is slow, so it is done only to explain a failure.
    T::deserialize(value)
        .or_else(|_| serde_path_to_error::deserialize(value))
        .map_err(|error| FormatError::new("JSON", error))
}

/// The RFC 8785 form of a value.
pub fn canonical(value: &Value) -> String {
    // Only a float that is not finite can fail, and a `Value` holds none.
    if is_plain(value, 0) { serde_json::to_string(value) } else { serde_jcs::to_string(value) }
        .unwrap_or_default()
}

/// Whether the fast path applies: `serde_json` writes the canonical form of this value, and
/// [`parse`] accepts it when it is nested `depth` deep. `serde_json` is several times faster than
/// the RFC 8785 writer, and differs from it only in floats and in the order of keys that are not
/// ASCII.
pub(crate) fn is_plain(value: &Value, depth: usize) -> bool {
    let inside = |value| is_plain(value, depth + 1);
    match value {
        Value::Number(number) => {
            number.as_i64().is_some_and(|integer| integer.unsigned_abs() <= MAX_NUMBER)
        }
        Value::Array(_) | Value::Object(_) if depth >= MAX_DEPTH => false,
        Value::Array(items) => items.iter().all(inside),
        Value::Object(fields) => {
            fields.keys().is_sorted()
                && fields.iter().all(|(key, field)| key.is_ascii() && inside(field))
        }
        _ => true,
    }
}

/// Any JSON value, read strictly. Use it wherever users choose the keys: `serde_json::Value` gives
/// one key a special meaning, and keeps the last of two equal keys.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[serde(transparent)]
pub struct Json(pub Value);

impl<'de> Deserialize<'de> for Json {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        Strict { depth: 0 }.deserialize(from).map(Self)
    }
}

/// Reads a type that has one spelling: no unknown field, no `null` for an absent one, no array
/// for an object.
pub(crate) fn exact<T: DeserializeOwned + Serialize>(value: &Value) -> Result<T, FormatError> {
    exact_unless(value, |_, _| false)
}

/// Like [`exact`], but skips the comparison if `is_exact` can tell cheaply that the value has no
/// other spelling.
pub(crate) fn exact_unless<T: DeserializeOwned + Serialize>(
    value: &Value,
    is_exact: fn(&T, &Value) -> bool,
) -> Result<T, FormatError> {
    let read = typed(value)?;
    if is_exact(&read, value) {
        return Ok(read);
    }
    match difference(value, &to_value(&read)) {
        None => Ok(read),
        Some(path) => {
            Err(FormatError::new("JSON", format!("unexpected value at {}", quote(&path))))
        }
    }
}

/// Converts one of this crate's own types. They have string keys and finite numbers, so this cannot
/// fail.
pub(crate) fn to_value(value: &impl Serialize) -> Value {
    serde_json::to_value(value).unwrap_or_default()
}

/// Checks the limits of [`parse`] on a value that will be nested `depth` deep.
pub(crate) fn check_limits(value: &Value, depth: usize) -> Result<(), FormatError> {
    Strict { depth }.deserialize(value).map(drop).map_err(|error| FormatError::new("JSON", error))
}

fn difference(found: &Value, expected: &Value) -> Option<String> {
    match (found, expected) {
        _ if found == expected => None,
        (Value::Object(found), Value::Object(expected)) => found
            .iter()
            .find_map(|(key, value)| match expected.get(key) {
                Some(other) => difference(value, other).map(|rest| format!(".{key}{rest}")),
                None => Some(format!(".{key}")),
            })
            .or_else(|| Some(String::new())),
        _ => Some(String::new()),
    }
}

/// A serde visitor that parses a string as a `T` without copying it.
pub(crate) struct Parsed<T>(pub(crate) std::marker::PhantomData<T>);

impl<T: std::str::FromStr<Err: fmt::Display>> Visitor<'_> for Parsed<T> {
    type Value = T;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a string")
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<T, E> {
        text.parse().map_err(E::custom)
    }
}

#[derive(Clone, Copy)]
struct Strict {
    depth: usize,
}

impl Strict {
    fn inside<E: de::Error>(self) -> Result<Self, E> {
        if self.depth == MAX_DEPTH {
            return Err(E::custom(format_args!("nested more than {MAX_DEPTH} deep")));
        }
        Ok(Self { depth: self.depth + 1 })
    }
}

fn number<E: de::Error>(in_range: bool, value: impl Into<Value>) -> Result<Value, E> {
    if !in_range {
        return Err(E::custom("a number beyond +-(2^53 - 1), which must be sent as a string,"));
    }
    Ok(value.into())
}

impl<'de> DeserializeSeed<'de> for Strict {
    type Value = Value;

    fn deserialize<D: Deserializer<'de>>(self, from: D) -> Result<Value, D::Error> {
        from.deserialize_any(self)
    }
}

impl<'de> Visitor<'de> for Strict {
    type Value = Value;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a JSON value")
    }

    fn visit_unit<E>(self) -> Result<Value, E> {
        Ok(Value::Null)
    }

    fn visit_bool<E>(self, value: bool) -> Result<Value, E> {
        Ok(value.into())
    }

    fn visit_str<E>(self, value: &str) -> Result<Value, E> {
        Ok(value.into())
    }

    fn visit_u64<E: de::Error>(self, value: u64) -> Result<Value, E> {
        number(value <= MAX_NUMBER, value)
    }

    fn visit_i64<E: de::Error>(self, value: i64) -> Result<Value, E> {
        number(value.unsigned_abs() <= MAX_NUMBER, value)
    }

    fn visit_f64<E: de::Error>(self, value: f64) -> Result<Value, E> {
        number(value.abs() <= MAX_NUMBER as f64, value)
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<Value, A::Error> {
        let inside = self.inside()?;
        let mut array = Vec::new();
        while let Some(item) = items.next_element_seed(inside)? {
            array.push(item);
        }
        Ok(Value::Array(array))
    }

    fn visit_map<A: MapAccess<'de>>(self, mut fields: A) -> Result<Value, A::Error> {
        let inside = self.inside()?;
        let mut object = Map::new();
        while let Some(key) = fields.next_key::<String>()? {
            if object.contains_key(&key) {
                return Err(de::Error::custom(format_args!("duplicate key {}", quote(&key))));
            }
            object.insert(key, fields.next_value_seed(inside)?);
        }
        Ok(Value::Object(object))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn refusal(text: &str) -> String {
        parse(text.as_bytes()).unwrap_err().to_string()
    }

    #[test]
    fn ambiguous_input_is_refused_by_name() {
        assert!(refusal(r#"{"a":{"b":1,"\u0062":2}}"#).contains("duplicate key \"b\""));
        for lone in [r#""\ud800""#, r#""\udc00""#, r#""\ud800x""#, r#"{"\ud800\u0041":1}"#] {
            assert!(refusal(lone).contains("surrogate"), "{lone}");
        }
        for big in ["9007199254740992", "-9007199254740992", "9007199254740992.0", "1e30", "-1E16"]
        {
            assert!(refusal(big).contains("2^53"), "{big}");
        }
        assert!(refusal("123456789012345678901234567890").contains("2^53"));
        assert!(refusal("1e400").contains("out of range"));
    }

    #[test]
    fn input_is_refused_only_for_a_number_whose_value_would_change() {
        let kept = "0.1 1.50 -0.0 1E2 1200e-5 0e99999999999999999999 5e-324 9007199254740991 \
                    0.30000000000000004 12345678901234.568 1.00000000000000000000 0.00000012";
        for number in kept.split(' ') {
            assert!(parse_input(number.as_bytes()).is_ok(), "{number}");
        }
        let changed = "12345678901234.5678 -0.10000000000000001 1e-400 3e-324 \
                       1e-99999999999999999999 9007199254740990.5 1.00000000000000000001";
        for number in changed.split(' ') {
            let text = format!(r#"{{"a\\":[true,{number}]}}"#);
            assert!(parse(text.as_bytes()).is_ok(), "{text}");
            assert!(parse_input(text.as_bytes()).unwrap_err().problem().contains("as a string"));
            assert!(parse_input(format!(r#"{{"{number}":"\"{number}"}}"#).as_bytes()).is_ok());
        }
    }

    #[test]
    fn limits_are_inclusive() {
        let nested = |depth| "[".repeat(depth) + &"]".repeat(depth);
        assert!(parse(nested(MAX_DEPTH).as_bytes()).is_ok());
        assert!(refusal(&nested(MAX_DEPTH + 1)).contains("nested"));
        let edge = parse(b"[9007199254740991,-9007199254740991,9.007199254740991e15,-0]").unwrap();
        assert_eq!(canonical(&edge), "[9007199254740991,-9007199254740991,9007199254740991,0]");
    }

    #[test]
    fn the_fast_way_writes_what_the_reference_does() {
        let all = String::from_iter(('\0'..='\u{2fff}').chain(['\u{ffff}', '\u{10ffff}']));
        let keys = all.chars().take(128).flat_map(|c| [format!("a{c}"), format!("{c}")]);
        let fields = Map::from_iter(keys.chain([String::new()]).map(|key| (key, Value::Null)));
        let value = serde_json::json!([all, fields, 0, -1, MAX_NUMBER, true, {}, []]);
        assert!(is_plain(&value, 0));
        assert_eq!(canonical(&value), serde_jcs::to_string(&value).unwrap());
        for other in ["1.0", "-0", "[1e2]", r#"{"\uffff":1,"\ud800\udc00":2}"#] {
            assert!(!is_plain(&parse(other.as_bytes()).unwrap(), 0), "{other}");
        }
    }

    #[test]
    fn the_key_that_serde_json_reserves_is_an_ordinary_key() {
        let text = r#"{"$serde_json::private::RawValue":"[1]"}"#;
        let Json(value) = read(text.as_bytes()).unwrap();
        assert_eq!(canonical(&value), text);
    }

    #[test]
    fn exact_types_have_one_spelling() {
        #[derive(Debug, Serialize, Deserialize)]
        struct Data {
            #[serde(skip_serializing_if = "Option::is_none")]
            a: Option<u8>,
        }
        let spelt = |text: &str| exact::<Data>(&parse(text.as_bytes()).unwrap());
        assert!(spelt("{}").is_ok() && spelt(r#"{"a":1}"#).is_ok());
        assert!(spelt(r#"{"a":null}"#).unwrap_err().to_string().contains(".a"));
        assert!(spelt(r#"{"b":1}"#).unwrap_err().to_string().contains(".b"));
        assert!(spelt("[1]").is_err());
    }
}
