//! Writes an entry in ArcSight's Common Event Format, version 0.

use sigledger_core::meaning::Severity;

use super::record::{Record, backslashed, cut, one_line, visible_but};

/// The size that CEF's dictionary allows for `msg` and for a flexible string.
const MAX_MESSAGE: usize = 1023;
/// The size that CEF's dictionary allows for a custom string.
const MAX_CUSTOM: usize = 4000;

pub(super) fn line(record: &Record<'_>) -> String {
    let severity = match record.severity() {
        Severity::Routine => 1,
        Severity::Notable => 3,
        Severity::Serious => 6,
    };
    // The header has no text that a user chose, so it needs no escapes.
    let mut line = format!(
        "CEF:0|sigledger|sigledger|{}|{}|{}|{severity}|rt={}",
        sigledger_core::FORMAT,
        record.kind,
        record.kind.replace(['.', '_'], " "),
        record.at.millis(),
    );
    let mut add = |key: &str, value: &str| {
        let value = visible_but(value, &['\r', '\n']);
        let value = backslashed(&value, &['\\', '=']).replace('\r', "\\r").replace('\n', "\\n");
        line.extend([" ", key, "=", &value]);
    };
    add("act", record.verb());
    add("outcome", if record.failed() { "failure" } else { "success" });
    add("suid", &record.actor.to_string());
    add("suser", &record.actor_name);
    add("msg", &cut(&record.message, MAX_MESSAGE));
    if let Some(reason) = record.reason {
        add("reason", reason);
    }
    let (leaf_hash, data) = (record.leaf_hash.to_string(), one_line(record.data));
    let omitted = (data.len() > MAX_CUSTOM).then(|| data.len().to_string());
    let custom = [
        ("subject", Some(record.subject.as_str())),
        ("subject_name", record.subject_name.as_ref().map(|name| name.as_str())),
        ("leaf_hash", Some(&leaf_hash)),
        ("origin", Some(record.origin)),
        ("data", Some(&*data).filter(|_| omitted.is_none())),
        ("data_omitted_bytes", omitted.as_deref()),
    ];
    for (number, (label, value)) in (1..).zip(custom) {
        if let Some(value) = value {
            add(&format!("cs{number}Label"), label);
            add(&format!("cs{number}"), value);
        }
    }
    // The six custom strings are taken, so these go in the flexible ones and in keys of our own.
    let keys = [
        ("flexString1", Some("assurance")),
        ("flexString2", Some("signed_by")),
        ("sigledgerSigningKeys", None),
        ("sigledgerProposal", None),
    ];
    for ((key, label), value) in keys.into_iter().zip(record.signature_fields()) {
        if !value.is_empty() {
            label.into_iter().for_each(|label| add(&format!("{key}Label"), label));
            add(key, &cut(&value, MAX_MESSAGE));
        }
    }
    // The index comes last, because parsers trim the last value.
    add("externalId", &record.index.to_string());
    line
}
