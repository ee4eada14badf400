//! Writes an entry as an event of the Open Cybersecurity Schema Framework 1.8.0, with no profile.

use serde_json::{Value, json};
use sigledger_core::Actor;
use sigledger_core::meaning::{OcsfClass, Severity};

use super::record::Record;

/// The id that the schema uses for a value that it has no id for.
const OTHER: u64 = 99;

pub(super) fn event(record: &Record<'_>) -> Value {
    let ocsf = record.event.info().ocsf;
    let (category, class) = (ocsf.class().category(), ocsf.class().term());
    let (activity_id, activity_caption) = ocsf.term();
    let mut activity_name: &str = activity_caption;
    let mut event = match ocsf.class() {
        // An event from another system fits no class, so its own name is the activity.
        OcsfClass::Base => {
            activity_name = record.data["name"].as_str().unwrap_or_default();
            json!({"unmapped": {"subject": record.subject, "actor": record.actor, "data": record.data}})
        }
        OcsfClass::Authentication => json!({
            "user": {"uid": record.subject, "type_id": 0},
            "service": {"name": "sigledger"},
            "actor": actor(record),
            "unmapped": {"data": record.data},
        }),
        OcsfClass::ApplicationLifecycle => {
            let app =
                json!({"name": "sigledger", "vendor_name": "sigledger", "uid": record.subject});
            json!({"app": app, "unmapped": {"data": record.data}})
        }
        OcsfClass::EntityManagement => {
            let mut fields = json!({"entity": entity(record), "actor": actor(record)});
            if let Some(reason) = record.reason {
                fields["comment"] = reason.into();
            }
            fields
        }
    };
    if record.signed.assurance.is_some() {
        event["unmapped"]["signing"] = json!(record.signed);
    }
    let severity = match record.severity() {
        Severity::Routine => (1, "Informational"),
        Severity::Notable => (2, "Low"),
        Severity::Serious => (3, "Medium"),
    };
    let status = if record.failed() { (2, "Failure") } else { (1, "Success") };
    let terms = [
        ("category_uid", "category_name", category),
        ("class_uid", "class_name", class),
        ("activity_id", "activity_name", (activity_id, activity_name)),
        ("severity_id", "severity", severity),
        ("status_id", "status", status),
    ];
    for (id_key, caption_key, (id, caption)) in terms {
        event[id_key] = id.into();
        event[caption_key] = caption.into();
    }
    event["type_uid"] = (class.0 * 100 + activity_id).into();
    event["type_name"] = format!("{}: {activity_caption}", class.1).into();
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
