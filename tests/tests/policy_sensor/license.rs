//! A sensor that the license has no room for.

use std::time::Duration;

use serde_json::{Value, json};
use sigledger_core::license::sign_bundle;
use sigledger_host as host;
use sigledger_tests::{Author, Console, Sensor};

#[test]
fn a_license_refusal_ends_enroll_with_its_cause_and_a_rerun_resumes() {
    let (console, Author(vendor)) = (Console::start(), Author::default());
    let post = |path, body: Value| console.api().append::<Value>(path, &body, None).unwrap();
    post("/api/v1/license/key", json!({ "key": vendor.public() }));
    let (token, sensors) = (console.approved_token(2), [Sensor::default(), Sensor::default()]);
    let mut last = None;
    for (nodes, cause) in [(1, "license_required"), (2, "node_limit_reached")] {
        let sensor = &sensors[nodes - 1];
        sensor
            .enroll(&token, &["--name", cause])
            .wait()
            .fails_with(cause)
            .fails_with("run this again");
        let id = sensor.id();

        let (now, day) = (host::now(), Duration::from_secs(24 * 60 * 60));
        let license = format!("lic-00000000-0000-4000-8000-00000000000{nodes}");
        let terms = json!({
            "customer_id": "c", "workspace_id": "w", "license_id": license, "plan": "custom",
            "max_protected_nodes": nodes, "issued_at": now, "valid_from": now - day,
            "valid_until": now + day, "grace_until": now + day,
            "supersedes_license_id": last.replace(license.clone()),
        });
        post("/api/v1/license", sign_bundle(&terms, &vendor));
        sensor.enroll(&token, &[]).wait().succeeds();
        assert_eq!(sensor.id(), id);
    }
    console.audit();
}
