//! The sensors' protocol, laid out as an OpenAPI document so that the same comparison applies to
//! it. A sensor in the field may be any number of versions behind its console.

use serde_json::{Value, json};
use sigledger_api::sensor::*;
use sigledger_core::witness::Witnessed;
use utoipa::ToSchema;

pub(crate) fn document() -> Value {
    let mut document = json!({});
    let to = &mut document;
    route::<(), Challenge>(to, NONCE);
    route::<EnrollRequest, Enrollment>(to, ENROLL);
    route::<Heartbeat, Pulse>(to, HEARTBEAT);
    route::<Heartbeat, Pulse>(to, CHECKPOINT);
    route::<RenewRequest, Grant>(to, RENEW);
    route::<RecoverRequest, Grant>(to, RECOVER);
    route::<Heartbeat, Authorities>(to, AUTHORITIES);
    route::<Heartbeat, Rotations>(to, ROTATIONS);
    // This route answers with a list of `Witnessed`.
    route::<Heartbeat, Witnessed>(to, WITNESSED);
    route::<TokenRequest, Tokens>(to, TOKEN);
    route::<(), News>(to, LIVE);
    route::<Inquiry, Revocation>(to, REVOCATION);
    route::<PolicyRequest, PolicyOffer>(to, POLICY);
    route::<Report, Reported>(to, REPORT);
    route::<WorkRequest, Work>(to, WORK);
    route::<Upload, Reported>(to, OUTPUT);
    document["components"]["schemas"]["PresenceClaim"] = schema::<PresenceClaim>(&mut document);
    document
}

fn route<Request: ToSchema, Answer: ToSchema>(document: &mut Value, path: &str) {
    let (request, answer) = (schema::<Request>(document), schema::<Answer>(document));
    document["paths"][path]["post"] = json!({ "requestBody": request, "responses": answer });
}

/// Returns the schema of `T`, and adds the schemas that it refers to to the document.
fn schema<T: ToSchema>(document: &mut Value) -> Value {
    let mut parts = Vec::new();
    T::schemas(&mut parts);
    for (name, part) in parts {
        document["components"]["schemas"][name] = json!(part);
    }
    json!(T::schema())
}
