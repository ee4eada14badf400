//! The fields that every export format gives for an entry, and helpers for escaping them.

use std::borrow::Cow;

use serde::Serialize;
use serde_json::Value;
use sigledger_core::meaning::Severity;
use sigledger_core::text::visible;
use sigledger_core::tree::Hash;
use sigledger_core::{Actor, Digest, Entry, Event, Name, State, Subject, Timestamp};

use crate::{Attribution, Names, SignedBy, describe};

/// An entry as a flat record. Its serialised form is a line of the `jsonl` format.
#[derive(Debug, Serialize)]
pub struct Record<'a> {
    pub(super) index: u64,
    pub(super) at: Timestamp,
    #[serde(rename = "type")]
    pub(super) kind: &'a str,
    pub(super) subject: &'a Subject,
    pub(super) subject_name: Option<Name>,
    pub(super) actor: &'a Actor,
    pub(super) actor_name: String,
    pub(super) message: String,
    pub(super) reason: Option<&'a str>,
    pub(super) data: &'a Value,
    pub(super) leaf_hash: Digest,
    pub(super) origin: &'a str,
    #[serde(flatten)]
    pub(super) signed: Attribution,
    #[serde(skip)]
    pub(super) event: &'a Event,
}

impl<'a> Record<'a> {
    /// Flattens an entry. `state` only supplies names and signers, so it may be the state after the
    /// entry or any later one.
    pub fn new(
        origin: &'a str,
        entry: &'a Entry,
        leaf: Hash,
        state: Option<&State>,
        names: &Names<'_>,
    ) -> Self {
        let body = entry.body();
        let data = &body.data.0;
        Self {
            index: body.index,
            at: body.at,
            kind: &body.kind,
            subject: &body.subject,
            subject_name: names.name(state, &body.subject),
            actor: &body.actor,
            actor_name: names.actor(state, &body.actor),
            message: describe(entry, state, names),
            reason: entry.reason(),
            data,
            leaf_hash: Digest(leaf.0),
            origin,
            signed: Attribution::of(body, state, names),
            event: entry.event(),
        }
    }

    /// Returns `assurance`, `signed_by`, `signing_keys` and `proposal` for the formats that have
    /// only text. A value that does not apply is empty.
    pub(super) fn signature_fields(&self) -> [String; 4] {
        let Attribution { assurance, proposal, signers } = &self.signed;
        let keys = signers.iter().map(|by| by.fingerprint.as_str());
        [
            assurance.map(|backing| backing.name().to_owned()).unwrap_or_default(),
            SignedBy::names(signers),
            Vec::from_iter(keys.filter(|key| !key.is_empty())).join(" "),
            proposal.as_ref().map(|id| format!("proposal:{id}")).unwrap_or_default(),
        ]
    }

    /// Returns the part of the entry's type after the dot.
    pub(super) fn verb(&self) -> &str {
        self.kind.split_once('.').map_or(self.kind, |(_, verb)| verb)
    }

    /// Returns whether the entry records that something was asked for and did not happen.
    pub(super) fn failed(&self) -> bool {
        self.event.info().is_refusal
    }

    pub(super) fn severity(&self) -> Severity {
        self.event.severity()
    }
}

/// Serialises a value as JSON, and escapes every character that a reader could take for a line end
/// or that a terminal would obey.
pub(super) fn one_line(value: &impl Serialize) -> String {
    let json = serde_json::to_string(value).unwrap_or_default();
    let raw = |c: char| c.is_control() || matches!(c, '\u{2028}' | '\u{2029}');
    rewrite(&json, |c| raw(c).then(|| format!("\\u{:04x}", u32::from(c)))).into_owned()
}

/// Escapes the invisible characters of a text, except those in `carried`, which the format can
/// represent.
pub(super) fn visible_but<'t>(text: &'t str, carried: &[char]) -> Cow<'t, str> {
    rewrite(text, |c| match visible(c.encode_utf8(&mut [0; 4])) {
        Cow::Owned(shown) if !carried.contains(&c) => Some(shown),
        _ => None,
    })
}

/// Puts a backslash before each of the `special` characters.
pub(super) fn backslashed<'t>(text: &'t str, special: &[char]) -> Cow<'t, str> {
    rewrite(text, |c| special.contains(&c).then(|| format!("\\{c}")))
}

/// Shortens a text to at most `bytes` bytes, and marks it if anything was cut off.
pub(super) fn cut(text: &str, bytes: usize) -> Cow<'_, str> {
    const MARK: &str = "...[cut]";
    if text.len() <= bytes {
        return text.into();
    }
    format!("{}{MARK}", &text[..text.floor_char_boundary(bytes - MARK.len())]).into()
}

fn rewrite(text: &str, replace: impl Fn(char) -> Option<String>) -> Cow<'_, str> {
    let (mut out, mut copied) = (String::new(), 0);
    for (at, c) in text.char_indices() {
        if let Some(replacement) = replace(c) {
            out.extend([&text[copied..at], &replacement]);
            copied = at + c.len_utf8();
        }
    }
    if copied == 0 { text.into() } else { (out + &text[copied..]).into() }
}
