//! The fast path for reading a body, which nearly every entry takes.
//!
//! A canonical body has its fields in a fixed order with no white space. Every field except `data`
//! has a single spelling that needs no escapes, so only `data` is parsed as JSON and written back
//! for comparison.

use std::str::FromStr;

use crate::digest::from_decimal;
use crate::json::{self, Json};
use crate::{Body, FORMAT};

/// Reads a canonical body. It returns `None` for any other text, and also for canonical bodies that
/// need the slow path: see [`json::is_plain`]. The caller checks that the type is known.
pub(crate) fn read(text: &str) -> Option<Box<Body>> {
    let mut rest = Rest(text);
    let body = Box::new(Body {
        actor: rest.after(r#"{"actor":"#)?.text()?,
        at: rest.after(r#","at":"#)?.text()?,
        data: rest.after(r#","data":"#)?.data()?,
        follows: match rest.after(r#","follows":"#) {
            Some(rest) => Some(rest.number()?),
            None => None,
        },
        index: rest.after(r#","index":"#)?.number()?,
        key: rest.after(r#","key":"#)?.text()?,
        prev: Some(rest.after(r#","prev":"#)?.text()?),
        subject: rest.after(r#","subject":"#)?.text()?,
        kind: rest.after(r#","type":"#)?.text()?,
        v: rest.after(r#","v":"#)?.number()?,
    });
    (body.v == FORMAT && rest.0 == "}").then_some(body)
}

/// The text that has not been read yet.
struct Rest<'a>(&'a str);

impl Rest<'_> {
    // When this is inlined, a constant `mark` is compared in a few instructions.
    #[inline(always)]
    fn after(&mut self, mark: &str) -> Option<&mut Self> {
        self.0 = self.0.strip_prefix(mark)?;
        Some(self)
    }

    fn text<T: FromStr>(&mut self) -> Option<T> {
        let inside = self.0.strip_prefix('"')?;
        let (text, rest) = inside.split_at(inside.bytes().position(|byte| byte == b'"')?);
        self.0 = &rest[1..];
        text.parse().ok()
    }

    fn number(&mut self) -> Option<u64> {
        let (digits, rest) =
            self.0.split_at(self.0.bytes().position(|byte| !byte.is_ascii_digit())?);
        self.0 = rest;
        from_decimal("number", digits).ok().filter(|number| *number <= json::MAX_NUMBER)
    }

    fn data(&mut self) -> Option<Json> {
        let mut values = serde_json::Deserializer::from_str(self.0).into_iter::<Json>();
        let data = values.next()?.ok()?;
        let (given, rest) = self.0.split_at_checked(values.byte_offset())?;
        self.0 = rest;
        let mut written = Vec::with_capacity(given.len());
        serde_json::to_writer(&mut written, &data).ok()?;
        (json::is_plain(&data.0, 2) && written == given.as_bytes()).then_some(data)
    }
}
