//! Entries about the vendor's key and its licenses. Tests refer to a license by a number.

use serde_json::{Value, json};
use sigledger_core::json::canonical;

use super::{ADMIN, CONSOLE, DAY, Ledger, id, secret, with};

pub(crate) fn license_id(number: u8) -> String {
    format!("lic-00000000-0000-4000-8000-{number:012}")
}

pub(crate) fn bundle(signer: &str, payload: Value) -> Value {
    let signature = secret(signer).sign("", canonical(&payload).as_bytes());
    json!({
        "schema_version": 1, "signature_algorithm": "ED25519", "payload": payload,
        "signature": signature,
    })
}

impl Ledger {
    /// Pins the key `vendor`, and imports license 1.
    pub(crate) fn licensed(&mut self, changes: Value) -> &mut Self {
        self.pin_vendor("vendor").import(1, changes)
    }

    pub(crate) fn pin_vendor(&mut self, name: &str) -> &mut Self {
        let data = json!({"key": secret(name).public(), "embedded": false});
        self.add(ADMIN, "license_key.pinned", &format!("license_key:{}", id(name)), data)
    }

    /// Returns the terms of a license for five nodes. It lasts a day from now, with a day of grace.
    pub(crate) fn payload(&self, number: u8) -> Value {
        json!({
            "customer_id": "c", "workspace_id": "w", "license_id": license_id(number),
            "plan": "trial", "max_protected_nodes": 5, "issued_at": self.now,
            "valid_from": self.now, "valid_until": self.after(DAY),
            "grace_until": self.after(2 * DAY),
        })
    }

    pub(crate) fn import(&mut self, number: u8, changes: Value) -> &mut Self {
        self.import_bundle(number, bundle("vendor", with(self.payload(number), changes)))
    }

    pub(crate) fn import_bundle(&mut self, number: u8, bundle: Value) -> &mut Self {
        let subject = format!("license:{}", license_id(number));
        self.add(ADMIN, "license.imported", &subject, json!({"bundle": bundle}))
    }

    pub(crate) fn lapse(&mut self, number: u8, phase: &str) -> &mut Self {
        let subject = format!("license:{}", license_id(number));
        self.add(CONSOLE, "license.lapsed", &subject, json!({"phase": phase}))
    }
}
