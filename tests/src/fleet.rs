//! Short forms of an operator's actions, for tests that are about something else.

use serde_json::{Value, json};
use sigledger_api::fleet::{CreatedToken, NewToken, SensorView};
use sigledger_api::log::Search;
use sigledger_core::license::sign_bundle;
use sigledger_core::{Id, Receipt, SecretKey};

use crate::Console;

impl Console {
    /// Creates an enrollment token with these terms.
    pub fn create_token(&self, terms: &NewToken) -> CreatedToken {
        self.api().append("/api/v1/tokens", terms, None).unwrap()
    }

    /// Creates a single-use token whose request waits for an operator's approval.
    pub fn token(&self) -> String {
        self.create_token(&NewToken::default()).token
    }

    /// Creates a token whose requests need no approval.
    pub fn approved_token(&self, uses: u32) -> String {
        let terms =
            NewToken { uses: Some(uses), needs_approval: Some(false), ..NewToken::default() };
        self.create_token(&terms).token
    }

    /// Fetches a sensor as operators see it.
    pub fn sensor(&self, id: &Id) -> SensorView {
        self.api().get(&format!("/api/v1/sensors/{id}"), &()).unwrap()
    }

    /// Applies an action to a sensor: `approve`, `deny`, `renew` or `revoke`.
    pub fn decide(&self, id: &Id, action: &str, reason: Option<&str>) -> Receipt {
        let path = format!("/api/v1/sensors/{id}/{action}");
        self.api().append(&path, &json!({ "reason": reason }), None).unwrap()
    }

    /// Returns the type of each entry about a sensor, oldest first.
    pub fn history(&self, id: &Id) -> Vec<&'static str> {
        let search = Search { subject: Some(format!("sensor:{id}")), ..Search::default() };
        self.search(search).iter().map(|entry| entry.event().name()).collect()
    }

    /// Sets the lifetime of the certificates that are issued from now on.
    pub fn set_certificate_seconds(&self, seconds: u64) {
        let settings = json!({ "certificate_seconds": seconds });
        let _: Value = self.api().append("/api/v1/settings", &settings, None).unwrap();
    }

    /// Imports a one-year license for this many nodes.
    pub fn license(&self, nodes: u64) {
        let (vendor, now) = (SecretKey::from_seed(&[9; 32]), sigledger_host::now());
        let end = now + std::time::Duration::from_secs(365 * 24 * 60 * 60);
        let payload = json!({
            "customer_id": "c", "workspace_id": "w", "plan": "custom", "max_protected_nodes": nodes,
            "license_id": "lic-00000000-0000-4000-8000-000000000001",
            "issued_at": now, "valid_from": now, "valid_until": end, "grace_until": end,
        });
        let post = |path, body: Value| self.api().post::<Value>(path, &body).unwrap();
        post("/api/v1/license/key", json!({ "key": vendor.public() }));
        post("/api/v1/license", sign_bundle(&payload, &vendor));
    }

    /// Records an outside event, which makes the ledger one entry longer.
    pub fn record(&self, name: &str) -> Receipt {
        let event = json!({ "source": "tests", "name": name, "data": {} });
        self.api().append("/api/v1/events", &event, None).unwrap()
    }
}
