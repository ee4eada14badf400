//! Shows the fields of an entry, a statement or a proposal's step, each with a label in plain words.

use serde_json::Value;
use sigledger_core::text::{length_of_time, visible};
use sigledger_core::{Subject, Timestamp, json};

use super::links::path_of;
use crate::pages::kit::Text;
use crate::pages::visitor::Visitor;

/// The fields whose contents users name and write. They are shown exactly as they were written.
const USERS_OWN: [&str; 3] = ["data", "patterns", "variables"];

/// The fields whose names are not plain words. The name of a length of time loses its `_seconds`.
const FIELDS: &[(&str, &str)] = &[
    ("abandoned", "lost history"),
    ("after_crash", "after a crash"),
    ("against_policy", "against the policy"),
    ("also", "also sends"),
    ("at", "time"),
    ("auth", "authentication"),
    ("blob", "attachment"),
    ("burst_seconds", "burst period"),
    ("certificate_seconds", "certificate life"),
    ("data_access", "what it reads"),
    ("der", "attachment"),
    ("expires_at", "expires"),
    ("issuer", "issued by"),
    ("max_protected_nodes", "most sensors"),
    ("max_skew_seconds", "clock difference allowed"),
    ("merge_into", "continues as"),
    ("min_severity", "lowest severity"),
    ("nonce", "random value"),
    ("not_after", "valid until"),
    ("not_before", "valid from"),
    ("of", "about"),
    ("offline_seconds", "offline after"),
    ("only", "signs only"),
    ("operator_only", "an operator may approve alone"),
    ("origin", "ledger"),
    ("overlap_until", "old key signs until"),
    ("party", "site"),
    ("preapproval", "pre-approval"),
    ("recovery_seconds", "recovery period"),
    ("requester_counts", "the requester counts"),
    ("root", "root hash"),
    ("seq", "sequence number"),
    ("serial", "serial number"),
    ("side_effects", "what it changes"),
    ("sig", "signature"),
    ("signers", "signatures needed"),
    ("stale_seconds", "stale after"),
    ("stderr", "standard error"),
    ("stdout", "standard output"),
    ("truncated", "output cut short"),
    ("user", "runs as"),
];

/// A subject's kind and name, such as `the sensor web-1`.
pub fn called(visitor: &Visitor, subject: &Subject) -> String {
    let name = visitor.names().title(Some(visitor.view.state()), subject);
    match (subject.kind(), name) {
        ("ledger", _) => "the ledger itself".into(),
        ("access", _) => "refused requests".into(),
        (kind, Some(name)) => format!("{} {name}", words(kind)),
        (kind, None) => format!("{} {}", words(kind), subject.id()),
    }
}

/// A link to a subject, with its kind and name.
pub fn thing(visitor: &Visitor, subject: &Subject) -> Text {
    Text::link(path_of(visitor, subject), called(visitor, subject))
}

/// Lists an object's fields two levels deep, each with its label.
pub fn facts(visitor: &Visitor, object: &Value) -> Vec<(String, Text)> {
    let rows = |(name, value): (&String, &Value)| {
        let mut label = label_of(name);
        if let Some(first) = label.get_mut(..1) {
            first.make_ascii_uppercase();
        }
        let Some(inner) = value.as_object().filter(|inner| !inner.is_empty()) else {
            return vec![(label, shown(visitor, name, value))];
        };
        let row = |(part, value): (&String, &Value)| match USERS_OWN.contains(&name.as_str()) {
            true => (format!("{label}: {}", visible(part)), exact(value)),
            false => (format!("{label}: {}", label_of(part)), shown(visitor, part, value)),
        };
        inner.iter().map(row).collect()
    };
    let all = object.as_object().into_iter().flatten();
    all.filter(|(name, _)| *name != "statements").flat_map(rows).collect()
}

/// Shows the value of the field `name`: a time as a time, and an id as a link with its name.
fn shown(visitor: &Visitor, name: &str, value: &Value) -> Text {
    let text = match (name, value) {
        ("data", _) => return exact(value),
        (_, Value::Bool(is_so)) => return Text::plain(if *is_so { "yes" } else { "no" }),
        (_, Value::Array(items)) if items.is_empty() => return Text::muted("none"),
        (_, Value::Object(parts)) if parts.is_empty() => return Text::muted("none"),
        (_, Value::Array(items)) => {
            let between = if items[0].is_object() { "; " } else { ", " };
            return Text::join(items.iter().map(|item| shown(visitor, name, item)), between);
        }
        (_, Value::Object(parts)) if !USERS_OWN.contains(&name) => {
            let part = |(part, value): (&String, &Value)| {
                Text::muted(label_of(part) + " ") + shown(visitor, part, value)
            };
            return Text::join(parts.iter().map(part), ", ");
        }
        (_, Value::Number(number)) => {
            let seconds = number.as_u64().filter(|_| name.ends_with("_seconds"));
            return Text::plain(seconds.map_or_else(|| number.to_string(), length_of_time));
        }
        ("reason" | "name", Value::String(text)) => return Text::plain(text),
        (
            "auth" | "cause" | "custody" | "method" | "mode" | "outcome" | "role",
            Value::String(word),
        ) => {
            return Text::plain(words(word));
        }
        (_, Value::String(text)) => text,
        _ => return exact(value),
    };
    let kind = match name {
        "owner" | "admin" => "operator",
        "issuer" => "ca",
        "merge_into" | "request" => "sensor",
        name => name,
    };
    let subjects = [format!("{kind}:{text}"), text.clone()].map(|id| id.parse::<Subject>().ok());
    let is_known = |subject: &Subject| visitor.view.state().last_about(subject).is_some();
    match (subjects.into_iter().flatten().find(is_known), text.parse::<Timestamp>()) {
        (Some(subject), _) => thing(visitor, &subject),
        (None, Ok(at)) => Text::time(at),
        (None, Err(_)) => exact(value),
    }
}

fn exact(value: &Value) -> Text {
    Text::code(value.as_str().map_or_else(|| json::canonical(value), str::to_owned))
}

/// The label of a field, in lower case.
fn label_of(name: &str) -> String {
    let known = FIELDS.iter().find(|(known, _)| *known == name);
    known.map_or_else(|| words(name.trim_end_matches("_seconds")), |(_, label)| (*label).into())
}

/// Writes a name such as `api_key` as words.
fn words(name: &str) -> String {
    let word = |word| match word {
        "api" | "ca" | "mfa" | "url" => str::to_uppercase(word),
        "preapproval" => "pre-approval".to_owned(),
        _ => visible(word).into_owned(),
    };
    name.split('_').map(word).collect::<Vec<_>>().join(" ")
}
