//! Writes an entry as an event of the Open Cybersecurity Schema Framework 1.8.0, with no profile.

use serde_json::{Value, json};
use sigledger_core::Actor;

use super::record::{Record, Severity};

/// An id of the schema, and its caption.
type Term = (u64, &'static str);

const IDENTITY: Term = (3, "Identity & Access Management");
const OTHER: u64 = 99;

pub(super) fn event(record: &Record<'_>) -> Value {
    let (category, class, activity, mut event) = match record.kind {
        // Another system's event could be about anything.
        "event.recorded" => {
            let activity = (OTHER, record.data["name"].as_str().unwrap_or_default());
            let unmapped =
                json!({"subject": record.subject, "actor": record.actor, "data": record.data});
            ((0, "Uncategorized"), (0, "Base Event"), activity, json!({"unmapped": unmapped}))
        }
        "access.refused" | "operator.signed_in" | "operator.signed_out" => {
            let activity = if record.verb() == "signed_out" { (2, "Logoff") } else { (1, "Logon") };
            let own = json!({
                "user": {"uid": record.subject, "type_id": 0},
                "service": {"name": "sigledger"},
                "actor": actor(record),
                "unmapped": {"data": record.data},
            });
            (IDENTITY, (3002, "Authentication"), activity, own)
        }
        "console.started" | "console.stopped" => {
            let activity = if record.verb() == "started" { (3, "Start") } else { (4, "Stop") };
            let app =
                json!({"name": "sigledger", "vendor_name": "sigledger", "uid": record.subject});
            let own = json!({"app": app, "unmapped": {"data": record.data}});
            ((6, "Application Activity"), (6002, "Application Lifecycle"), activity, own)
        }
        _ => {
            let mut own = json!({"entity": entity(record), "actor": actor(record)});
            if let Some(reason) = record.reason {
                own["comment"] = reason.into();
            }
            (IDENTITY, (3004, "Entity Management"), activity(record), own)
        }
    };
    let severity = match record.severity() {
        Severity::Routine => (1, "Informational"),
        Severity::Notable => (2, "Low"),
        Severity::Serious => (3, "Medium"),
    };
    let status = if record.failed() { (2, "Failure") } else { (1, "Success") };
    let terms = [
        ("category_uid", "category_name", category),
        ("class_uid", "class_name", class),
        ("activity_id", "activity_name", activity),
        ("severity_id", "severity", severity),
        ("status_id", "status", status),
    ];
    for (id_key, caption_key, (id, caption)) in terms {
        event[id_key] = id.into();
        event[caption_key] = caption.into();
    }
    let caption = if activity.0 == OTHER { "Other" } else { activity.1 };
    event["type_uid"] = (class.0 * 100 + activity.0).into();
    event["type_name"] = format!("{}: {caption}", class.1).into();
    event["time"] = record.at.millis().into();
    event["message"] = record.message.as_str().into();
    event["metadata"] = json!({
        "version": "1.8.0",
        "product": {"name": "sigledger", "vendor_name": "sigledger"},
        "log_name": record.origin,
        "sequence": record.index,
        "uid": record.leaf_hash,
        "event_code": record.kind,
        "original_time": record.at,
    });
    event
}

fn activity(record: &Record<'_>) -> Term {
    match (record.kind, record.verb()) {
        ("export.created" | "export.commands_counted", _)
        | (_, "delivered" | "read" | "downloaded") => (2, "Read"),
        ("sensor.revoked", _) => (7, "Unenroll"),
        ("sensor.released", _) => (13, "Resume"),
        (_, "created" | "requested" | "signed" | "published" | "imported" | "granted") => {
            (1, "Create")
        }
        (_, "provisioned") => (1, "Create"),
        (_, "deprovisioned" | "withdrawn" | "sign_in_revoked") => (11, "Deactivate"),
        ("provider.removed", _) | (_, "erased") => (4, "Delete"),
        (_, "enrolled" | "reenrolled") => (6, "Enroll"),
        (_, "pinned") => (8, "Enable"),
        (_, "unpinned" | "disabled") => (9, "Disable"),
        (_, "activated" | "certificate_activated") => (10, "Activate"),
        (_, "revoked" | "retired" | "lapsed") => (11, "Deactivate"),
        (_, "quarantined") => (12, "Suspend"),
        _ => (3, "Update"),
    }
}

fn entity(record: &Record<'_>) -> Value {
    let (id, caption) = match record.subject.kind() {
        "sensor" => (1, "Device"),
        "operator" => (2, "User"),
        "policy" => (5, "Policy"),
        kind => (OTHER, kind),
    };
    let name = record
        .subject_name
        .as_ref()
        .map_or(record.subject.id().to_string(), |name| name.to_string());
    json!({"uid": record.subject, "name": name, "type_id": id, "type": caption, "data": record.data})
}

fn actor(record: &Record<'_>) -> Value {
    let (id, caption) = match record.actor {
        Actor::Console => (3, "System"),
        Actor::ApiKey(_) | Actor::Sensor(_) => (4, "Service"),
        _ => (1, "User"),
    };
    json!({"user": {"uid": record.actor, "name": record.actor_name, "type_id": id, "type": caption}})
}
