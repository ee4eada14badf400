//! The OpenAPI document: what the handlers declare, plus what holds for them all.

use std::sync::Arc;

use axum::{Extension, Json};
use serde_json::{Value, json};
use sigledger_api::Problem;
use sigledger_api::signing::Unsigned;
use sigledger_core::access::Role;
use sigledger_core::policy::Mode;
use sigledger_runtime::pages::prefix::Prefix;
use utoipa::PartialSchema;
use utoipa::openapi::OpenApi;

/// What each parameter of a path means, unless its handler says so itself.
const PATH_PARAMETERS: [(&str, &str); 16] = [
    ("alert", "The alert's id."),
    ("ca", "The CA's id."),
    ("channel", "The channel's name."),
    ("command", "The command's id."),
    ("index", "The entry's index in the ledger, counted from 0."),
    ("key", "The key's id or name."),
    ("level", "The tile's level in the tree. Level 0 has the hashes of the entries."),
    ("link", "The last part of the link that the approver was given."),
    ("operator", "The operator's id or name."),
    ("policy", "The policy's name."),
    ("provider", "The provider's id."),
    ("sensor", "The sensor's id or name."),
    ("size", "The number of entries that the checkpoint covers."),
    ("template", "The template's name."),
    ("token", "The token's id or name."),
    ("version", "The version's number."),
];

/// The operations that can give trust, and so can need signatures.
const GRANTS: &[&str] = &[
    "activate_ca",
    "add_channel",
    "add_signing_key",
    "approve_command",
    "approve_sensor",
    "approve_sensors",
    "assign_policy",
    "assign_policy_to_several",
    "change_channel",
    "change_enforcement",
    "change_enforcements",
    "change_label_enforcement",
    "change_settings",
    "correct_clock",
    "create_api_key",
    "create_ca",
    "create_operator",
    "create_own_api_key",
    "create_provider",
    "create_token",
    "enable_signing",
    "erase_blobs",
    "import_license",
    "invite_operator",
    "label_sensor",
    "label_sensors",
    "name_approver",
    "pin_policy_key",
    "pin_vendor_key",
    "publish_pack",
    "release_output",
    "release_recovered_sensors",
    "release_sensor",
    "release_sensors",
    "remove_channel",
    "replace_provider",
    "request_command",
    "rotate_code_key",
    "rotate_ledger_key",
    "rotate_recovery_key",
    "set_operator_role",
    "set_operator_roles",
    "set_signing_quorum",
    "waive_mfa",
];

#[derive(Clone)]
pub(crate) struct Document(pub(crate) Arc<Value>);

pub(crate) fn complete(declared: &OpenApi, prefix: &Prefix) -> Document {
    let mut document = json!(declared);
    document["info"] = json!({
        "title": "sigledger",
        "version": env!("CARGO_PKG_VERSION"),
        "description": "The API for operators and auditors. Each operation's `security` names the \
            lowest role that may call it, by an API key or by a sign-in cookie. \
            Wherever a path takes an id, it takes a name too.",
    });
    if !prefix.as_str().is_empty() {
        document["servers"] = json!([{ "url": prefix.as_str() }]);
    }
    let cookie = prefix.cookie_name("__Host-sigledger_session");
    document["components"]["securitySchemes"] = json!({
        "api_key": { "type": "http", "scheme": "bearer" },
        "cookie": { "type": "apiKey", "in": "cookie", "name": cookie },
    });
    document["components"]["schemas"]["Problem"] = json!(Problem::schema());
    document["components"]["schemas"]["Unsigned"] = json!(Unsigned::schema());
    document["components"]["schemas"]["Role"]["enum"] = json!(Role::ALL);
    document["components"]["schemas"]["Mode"]["enum"] = json!(Mode::ALL);
    describe_tags(&mut document["components"]["schemas"]);

    let problem = json!({ "application/problem+json": { "schema": { "$ref": "#/components/schemas/Problem" } } });
    let paths = document["paths"].as_object_mut().map(std::mem::take).unwrap_or_default();
    for (path, mut operations) in paths {
        for (method, operation) in operations.as_object_mut().into_iter().flatten() {
            operation["responses"]["default"] = json!({
                "description": "A refusal",
                "content": problem,
            });
            if operation["operationId"].as_str().is_some_and(|id| GRANTS.contains(&id)) {
                operation["responses"]["428"] = json!({
                    "description": "Signatures are needed, and `unsigned` holds the claim",
                    "content": problem,
                });
            }
            let parameters = operation.get_mut("parameters").and_then(Value::as_array_mut);
            for parameter in parameters.into_iter().flatten() {
                let known = PATH_PARAMETERS.iter().find(|(name, _)| parameter["name"] == *name);
                if let Some((_, meaning)) = known
                    && parameter["in"] == "path"
                    && parameter.get("description").is_none()
                {
                    parameter["description"] = json!(meaning);
                }
            }
            if method == "post" && operation["security"][0].get("api_key").is_some() {
                let mut parameters =
                    operation["parameters"].as_array().cloned().unwrap_or_default();
                parameters.push(json!({
                    "name": "Idempotency-Key",
                    "in": "header",
                    "description": "For 24 hours, a repeat with the same key gets the first answer.",
                    "schema": { "type": "string", "minLength": 1, "maxLength": 255 },
                }));
                operation["parameters"] = parameters.into();
            }
        }
        // The router marks a parameter that may hold slashes with a star.
        document["paths"][path.replace("{*", "{")] = operations;
    }
    Document(Arc::new(document))
}

/// Describes the field that tells the variants of an enum apart, which has no doc comment to use.
fn describe_tags(value: &mut Value) {
    match value {
        Value::Object(schema) => {
            let fields = schema.get_mut("properties").and_then(Value::as_object_mut);
            for field in fields.into_iter().flat_map(|fields| fields.values_mut()) {
                let is_tag = field["enum"].as_array().is_some_and(|values| values.len() == 1);
                if is_tag && field.get("description").is_none() {
                    field["description"] = json!("Says which of the options this is.");
                }
            }
            schema.values_mut().for_each(describe_tags);
        }
        Value::Array(items) => items.iter_mut().for_each(describe_tags),
        _ => {}
    }
}

/// This document
#[utoipa::path(get, path = "/api/openapi.json", operation_id = "show_openapi", security(()),
    responses((status = 200, description = "OpenAPI 3.1", body = Object)))]
pub(crate) async fn document(
    Extension(Document(document)): Extension<Document>,
) -> Json<Arc<Value>> {
    Json(document)
}
